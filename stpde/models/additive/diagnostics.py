"""What deserves a second look in a fit: which term, and what to try."""

from collections.abc import Iterator

import numpy as np

from stpde.families import Binomial, Gaussian, NegativeBinomial, Poisson
from stpde.inference.posterior import skewness
from stpde.models.additive.fit import Fit
from stpde.terms.effect import Effect
from stpde.terms.group import Group

COUNTS = (Poisson, NegativeBinomial, Binomial)
COLLAPSED_EDF = 0.05
OVERDISPERSION = 2
SEPARATED_SKEWNESS = 3


def doubts(fit: Fit) -> list[str]:
    if fit.problem.is_exact:
        return []
    return list(dict.fromkeys([*_convergence(fit), *_separation(fit), *_terms(fit), *_family(fit)]))


def doubts_of_whole(fit: Fit) -> list[str]:
    """Those about the data and the family, and not about the terms."""
    of_family = () if isinstance(fit.problem.family, Gaussian) else _family(fit)
    return [] if fit.problem.is_exact else [*_separation(fit), *of_family]


def _convergence(fit: Fit) -> Iterator[str]:
    if fit.shortfall is not None:
        worst = fit.coordinates.free[int(fit.shortfall.argmax())]
        label, name = fit.owner(worst), fit.parameters[worst].name
        yield (
            f"The fit did not converge: the likelihood still rises with the {name} of {label}. "
            f"Fix that parameter, simplify the term, or drop a term that it may be confused with."
        )


def _separation(fit: Fit) -> Iterator[str]:
    if skewness(fit.trial.laplace.mode) > SEPARATED_SKEWNESS:
        sds = {one.label: fit.values_of(k)["sd"] for k, one in enumerate(fit.effects)}
        advice = "Use fewer fixed effects."
        if sds:
            advice = f"Drop {max(sds, key=sds.__getitem__)}, or fix its size with sd=."
        yield (
            "The terms all but separate the zeros, ones or censored rows from the rest, so their "
            f"sizes and errors are unsound. {advice}"
        )


def _terms(fit: Fit) -> Iterator[str]:
    for number, (effect, span) in enumerate(zip(fit.effects, fit.predictor.spans, strict=True)):
        term, edf = effect.term, fit.edfs[number]
        if _is_noise(fit, effect):
            yield f"{effect.label} has a level for every row, as the noise does. Drop it."
        elif edf < COLLAPSED_EDF:
            if not (term.may_vanish or effect.prior.sd.is_fixed):
                yield (
                    f"The variance of {effect.label} collapsed to zero: the data show nothing of "
                    "it beside the other terms. Drop it, or fix its size with sd=."
                )
        else:
            advice = [term.advice(fit.values_of(number), edf), *_at_bounds(fit, span)]
            if text := next(filter(None, advice), None):
                yield f"In {effect.label}, {text}."


def _is_noise(fit: Fit, effect: Effect) -> bool:
    weights = fit.problem.data.response.weights
    return (
        isinstance(fit.problem.family, Gaussian)
        and isinstance(effect.term, Group)
        and not (effect.call.options or np.ptp(weights))
        and effect.term.prior.pattern.size == len(weights)
    )


def _family(fit: Fit) -> Iterator[str]:
    family, (y, weights, _) = fit.problem.family, fit.problem.data.response
    first, residual_df = len(fit.values) - len(fit.family_values), len(y) - fit.edf
    advice = list(_at_bounds(fit, slice(first, len(fit.values))))
    if residual_df < 0.5 and family.link == "identity" and len(fit.family_values):
        advice.append(fit.parameters[first].at_lower)
    for text in filter(None, advice):
        yield f"In the {family.name} family, {text}."
    counts = weights * y
    if isinstance(family, COUNTS) and not np.allclose(counts, counts.round(), rtol=0, atol=0.05):
        yield (
            f"A {family.name} response times its weight should be a whole number, but is not. For "
            "a rate or a share, give its exposure or its trials as the weight. For amounts, try "
            "family='tweedie'."
        )
    if isinstance(family, Poisson):
        mean = family.mean(fit.eta)
        if (ratio := weights @ ((y - mean) ** 2 / mean) / max(residual_df, 1)) > OVERDISPERSION:
            yield (
                f"The counts vary {ratio:.2g} times as much as Poisson counts would, so the "
                "standard errors are too small. Try family='negative_binomial'."
            )


def _at_bounds(fit: Fit, span: slice) -> Iterator[str]:
    for k, side in zip(fit.coordinates.free, fit.at_bound, strict=True):
        if side and span.start <= k < span.stop:
            yield fit.parameters[k].at_lower if side < 0 else fit.parameters[k].at_upper
