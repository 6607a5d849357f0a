"""The steps that every plan shares: further terms, the shore, and transforms."""

import re
from typing import Any

import numpy as np

from stpde.families import Gaussian
from stpde.geometry.ellipse import MOST_AXIS_RATIO
from stpde.models.auto import evidence
from stpde.models.auto.columns import X, Y, covariate
from stpde.models.auto.fitter import Candidate, Fitter, Recipe
from stpde.models.auto.transforms import LOG, ROOT
from stpde.priors.matern import reported_shape

# What a term must gain. More is asked of one that takes a covariate's single slope away.
SHORE_GAIN, COVARIATE_GAIN = 2.0, 6.0
MOST_COVARIATES_TESTED, FEWEST_VALUES = 8, 10
DECISIVE = 20.0  # a lead in the score that makes variants of the loser pointless
DISPENSABLE = 4.0  # what the score may lose, for a model that is safer
SPREAD_GROWS = 3.5  # the normal score at which a transform is tried
SLIGHT_AXIS_RATIO, STRONG_AXIS_RATIO = 1.5, 2.5
SMOOTHNESSES = (1, 2, 3)  # those that are cheap on a mesh
FEWEST_NODES, MOST_NODES, NODES_PER_EDF = 600, 2_400, 12


def field(*axes: str, **options: Any) -> str:
    """Options of None are left out. A `by` is an expression."""
    named = [
        f"{name}={value if name == 'by' else repr(value)}"
        for name, value in options.items()
        if value is not None
    ]
    return f"field({', '.join([X, Y, *axes, *named])})"


def with_options(recipe: Recipe, **options: Any) -> Recipe:
    """In all its fields, in place of any of the same names."""
    stale = re.compile(rf", ({'|'.join(options)})=[^,)]*")
    added = "".join(f", {name}={value!r}" for name, value in options.items())
    return recipe._replace(
        fields=tuple(f"{stale.sub('', one)[:-1]}{added})" for one in recipe.fields)
    )


def across_shore(fitter: Fitter) -> bool | None:
    """The `barrier` of a field that ignores any shore."""
    return None if fitter.mesh is None else False


def leader(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda one: one.score)


def distinct(candidates: list[Candidate]) -> list[Candidate]:
    """Without any that fit as an earlier one does, which would count twice."""
    kept: list[Candidate] = []
    for one in candidates:
        spread = one.member.residuals.std()
        if all(np.std(one.member.fit.eta - it.member.fit.eta) > 0.01 * spread for it in kept):
            kept.append(one)
    return kept


def continuous_covariates(fitter: Fitter) -> list[str]:
    columns = enumerate(fitter.observations.covariates.T)
    names = [covariate(k) for k, column in columns if len(np.unique(column)) >= FEWEST_VALUES]
    return names[:MOST_COVARIATES_TESTED]


def with_further_terms(fitter: Fitter, first: Candidate, tested: list[str]) -> Candidate:
    """With those that the data support, of the shore's effect, curves and the `tested`."""
    needed = dict.fromkeys(
        [f"s({name}, k=8)" for name in continuous_covariates(fitter)], COVARIATE_GAIN
    )
    needed |= dict.fromkeys(tested, COVARIATE_GAIN)
    if fitter.mesh is not None:
        needed[f"shore({X}, {Y})"] = SHORE_GAIN
    terms = [term for term, least in needed.items() if evidence.gain(fitter, first, term) > least]
    found = fitter.tried(first.recipe.plus(terms), first) if terms else []
    return found[0] if found else first


def within_shore(fitter: Fitter, like: Candidate, n_nodes: int | None) -> list[Candidate]:
    """With fields that go round the shore, and grow smoother for as long as that pays."""
    if not evidence.shore_parts_sites(fitter.mesh, fitter.sites[0]):
        return []
    edf = like.member.fit.edfs[0] / max(like.member.fit.effects[0].prior.shape[0], 1)
    doublings = np.ceil(np.log2(max(NODES_PER_EDF * edf / FEWEST_NODES, 1)))
    n_nodes = n_nodes or int(min(FEWEST_NODES * 2**doublings, MOST_NODES))
    found = fitter.tried(with_options(like.recipe, barrier=True, nodes=n_nodes, nu=1), like)
    if not found or found[0].score > like.score + DECISIVE / 2:
        return found
    summed = _with_broad_field(fitter, found[0], like)
    found = smoother(fitter, found[0])
    return summed if summed and summed[0].score < found[-1].score + DISPENSABLE else found + summed


def _with_broad_field(fitter: Fitter, inside: Candidate, across: Candidate) -> list[Candidate]:
    """One that crosses the land, and so carries a regional trend to the head of each inlet."""
    if across.score > inside.score + 5 * DECISIVE:
        return []
    recipe = inside.recipe.plus([field(barrier=False, nu=1.5, anisotropy=False)])
    lasting = across.member.fit.values_of(len(across.recipe.fields) - 1)
    number = len(recipe.fields) + len(recipe.others) - 1
    return fitter.tried(recipe, inside, {(number, name): lasting[name] for name in ("range", "sd")})


def smoother(fitter: Fitter, rough: Candidate, to_beat: float = np.inf) -> list[Candidate]:
    """From one on a mesh with ν = 1, the best ν and the one before it.

    It stops where one step more, as long as the last, would still leave it short of `to_beat`.
    """
    found = [rough]
    for nu in SMOOTHNESSES[1:]:
        other = fitter.tried(with_options(rough.recipe, nu=nu), found[-1])
        if not other or other[0].score >= found[-1].score:
            break
        found = [found[-1], *other]
        if 2 * found[1].score - found[0].score > to_beat:
            break
    return found


def reshaped(fitter: Fitter, like: Candidate) -> list[Candidate]:
    """With no anisotropy, if it may be chance; or with more, if the prior holds it back."""
    axis_ratio = _shape(like)["axis_ratio"]
    if 1.05 < axis_ratio < SLIGHT_AXIS_RATIO:
        return fitter.tried(with_options(like.recipe, anisotropy=False), like)
    if axis_ratio > STRONG_AXIS_RATIO:
        for loose in fitter.tried(like.recipe._replace(is_loose=True), like):
            shape = {name: round(float(value), 1) for name, value in _shape(loose).items()}
            if shape["axis_ratio"] > SLIGHT_AXIS_RATIO * axis_ratio:
                shape["axis_ratio"] = min(shape["axis_ratio"], MOST_AXIS_RATIO)
                (first,) = with_options(Recipe(like.recipe.fields[:1]), **shape).fields
                fields = (first, *like.recipe.fields[1:])
                return fitter.tried(like.recipe._replace(fields=fields), loose)
    return []


def _shape(candidate: Candidate) -> dict[str, float]:
    return reported_shape(candidate.value("a"), candidate.value("b"))


def transformed(fitter: Fitter, like: Candidate) -> list[Candidate]:
    """On the root, and then the log, for as long as the residuals grow with the fit."""
    found: list[Candidate] = []
    if _is_amount(fitter):
        for transform in (ROOT, LOG)[: 1 + (fitter.every_row.y.min() > 0)]:
            last = found[-1] if found else like
            if evidence.spread_grows(last) < SPREAD_GROWS:
                break
            found += fitter.tried(like.recipe._replace(transform=transform), last)
    return found


def _is_amount(fitter: Fitter) -> bool:
    """Whether the responses are measured alike at points, and span enough for a root to bend."""
    data = fitter.every_row
    is_plain = fitter.support.is_pointwise and not (np.ptp(data.weights) or data.offset.any())
    return isinstance(fitter.family, Gaussian) and is_plain and 0 <= 2 * data.y.min() < data.y.max()
