"""A model at one choice of its terms' options, and at given or estimated parameters."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Indices
from stpde.backends.routes import Route, best_route
from stpde.errors import ConvergenceError, InputError
from stpde.families import Gaussian
from stpde.formula import Expression, Formula
from stpde.inference.coordinates import Coordinates
from stpde.inference.estimation import Estimation, Trial
from stpde.inference.newton import Divergence, Likelihood
from stpde.inference.optimiser import MOST_STEPS
from stpde.inference.posterior import Posterior, Target
from stpde.inference.uncertainty import Uncertainty
from stpde.models.additive.problem import Problem, require_covered
from stpde.priors.loading import Design
from stpde.terms.effect import Effect
from stpde.terms.predictor import Predictor
from stpde.terms.rows import Rows

STRIDE = 2  # which makes the optimiser's longest step a factor of about four


class Fit:
    """`values` are each term's parameters in turn, and then the family's.

    The factors are large and follow from the rest, so a copy solves again when it needs them.
    """

    values: Floats
    shortfall: Floats | None = None  # see `Trial`
    counts_parameter_errors = True  # in those of predictions, at one more solve for each

    def __init__(self, problem: Problem, effects: Sequence[Effect], eta: Floats) -> None:
        """`eta` is a first guess."""
        self.problem, self.effects, self.eta = problem, effects, eta
        self.parameters = [one for effect in effects for one in effect.prior.parameters]
        self.parameters += problem.family_parameters
        rows = problem.data.rows
        require_covered(effects, problem.data)
        self.predictor = predictor = Predictor(problem.formula, rows, effects)
        if not (effects or predictor.names):
            raise InputError("The formula has no terms.")
        nullity = sum(effect.prior.prior.nullity for effect in effects)
        problem.require_informative(len(predictor.owners) + nullity)
        # Where the model holds a free constant, centring changes nothing but saves digits.
        centre = float(np.median(problem.start - predictor.offset(rows)))
        self.level = centre if predictor.holds_level else 0.0

    def maximise(self, start: Floats, tolerance: float, most_steps: int = MOST_STEPS) -> None:
        self._take(lambda: self.estimation.maximise(start, tolerance, most_steps))

    def fix(self, values: Floats) -> None:
        """Take these values, with no search."""
        self._take(lambda: self.estimation.at(self.coordinates.of(values)))

    @cached_property
    def route(self) -> Route:
        priors, design = (
            [one.prior for one in self.effects],
            self.predictor.design(self.problem.data.rows),
        )
        family, weights = self.problem.family, self.problem.data.response.weights
        is_even = isinstance(family, Gaussian) and not np.ptp(weights)
        return best_route(priors, design, family.log_concave, is_even)

    @cached_property
    def estimation(self) -> Estimation:
        problem, predictor = self.problem, self.predictor
        rows, response = problem.data
        of_family = np.array([one.start for one in problem.family_parameters])
        offset = predictor.offset(rows) + self.level
        return Estimation(
            self.route.build(),
            Likelihood(problem.family, of_family, response, offset),
            self.coordinates, problem.priors, self.eta,
        )  # fmt: skip

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.parameters, self._ties(), STRIDE)

    @cached_property
    def trial(self) -> Trial:
        self.fix(self.values)
        return self.trial

    @cached_property
    def posterior(self) -> Posterior:
        errors = self.uncertainty.errors if self.counts_parameter_errors else None
        return Posterior(self.trial.laplace.mode, errors)

    @property
    def family_values(self) -> Floats:
        return self.values[len(self.values) - len(self.problem.family_parameters) :]

    def values_of(self, number: int) -> dict[str, float]:
        return self.effects[number].named_values(self.values[self.predictor.spans[number]])

    @cached_property
    def log_likelihood(self) -> float:
        """With a flat prior on the coefficients of the columns as the user wrote them."""
        of_scale = np.log(np.abs(self.predictor.to_coefficients.diagonal())).sum()
        return float(of_scale - self.trial.laplace.score / 2)

    @cached_property
    def edfs(self) -> Floats:
        """Of each term's penalised part: half the derivative of log |H| / |Q| in its log sd."""
        of_sd = [span.start for span in self.predictor.spans]
        gradient = self.trial.laplace.mode.factor.log_determinant_gradient
        return (gradient[of_sd] * self.values[of_sd] / 2).clip(min=0)

    @cached_property
    def edf(self) -> float:
        return float(self.edfs.sum() + self.estimation.backend.n_unpenalised)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """Where nothing could be estimated, every parameter counts as known."""
        is_known = self.at_bound.astype(bool) | self.problem.is_exact
        return Uncertainty(self.estimation, self.trial, is_known)

    @cached_property
    def coefficients(self) -> tuple[Floats, Floats, Floats]:
        """The formula's fixed effects, their covariance, and each one's degrees of freedom."""
        predictor, mode = self.predictor, self.trial.laplace.mode
        to_own = predictor.to_coefficients[: len(predictor.names)]
        estimates = to_own @ mode.smooth.coefficients[: to_own.shape[1]]
        if "Intercept" in predictor.names:
            estimates[0] += self.level
        covariance = to_own @ self.uncertainty.fixed_covariance @ to_own.T
        return estimates, covariance, self.uncertainty.degrees_of_freedom(to_own)

    @cached_property
    def at_bound(self) -> Indices:
        """For each of the optimiser's coordinates: -1 at its lower bound, 1 at its upper, or 0."""
        coordinates = self.coordinates
        x = coordinates.of(self.values)
        return (x > coordinates.upper - 1e-3) * 1 - (x < coordinates.lower + 1e-3)

    @property
    def resolved_formula(self) -> Formula:
        return replace(self.problem.formula, calls=tuple(one.resolved for one in self.effects))

    def owner(self, k: int) -> str:
        """The label of the term that has parameter k, or else the family's name."""
        pairs = zip(self.effects, self.predictor.spans, strict=True)
        return next((one.label for one, span in pairs if k < span.stop), self.problem.family.name)

    def reported(self, values: Floats) -> dict[tuple[str, str], float]:
        """The parameters as the user sees them, by owner and name."""
        reported = {}
        for effect, span in zip(self.effects, self.predictor.spans, strict=True):
            for name, value in effect.term.reported(effect.named_values(values[span])).items():
                reported[effect.label, name] = value
        for k in range(len(values) - len(self.family_values), len(values)):
            reported[self.owner(k), self.parameters[k].name] = values[k]
        return reported

    def moments(
        self,
        rows: Rows,
        centre: str,
        variance: bool = True,
        only: Sequence[int] | None = None,
        offsets: Sequence[Expression] | None = None,
    ) -> Floats:
        """As `Posterior.moments`, with offsets, and NaN where the model is not defined."""
        moments, known = (
            np.full((1 + variance, len(rows)), np.nan),
            self.predictor.covers(rows, only),
        )
        if known.any():
            rows = rows if known.all() else rows.take(known)
            moments[:, known] = self.posterior.moments(self.target(rows, only), centre, variance)
            moments[0, known] += self.offset(rows, only, offsets)
        return moments

    def draws(
        self, rows: Rows, count: int, seed: np.random.SeedSequence, conditional: bool = False
    ) -> Floats:
        """Of η, as an array of (count, rows). If `conditional`, the parameters count as known."""
        posterior = Posterior(self.trial.laplace.mode) if conditional else self.posterior
        draws = np.repeat(self.moments(rows, "mean", variance=False), count, axis=0)
        if (known := ~np.isnan(draws[0])).any():
            target, start = self.target(rows if known.all() else rows.take(known)), 0
            for batch in posterior.deviations(target, count, seed):
                draws[start : (start := start + batch.shape[1]), known] += batch.T
        return draws

    def target(self, rows: Rows, only: Sequence[int] | None = None) -> Target:
        design = partial(self.predictor.design, only=only)
        whole = cache(lambda: design(rows))

        def of_part(part: slice) -> Design:
            return whole() if (some := rows.take(part)) is rows else design(some)

        return Target(len(rows), of_part)

    def offset(
        self,
        rows: Rows,
        only: Sequence[int] | None = None,
        offsets: Sequence[Expression] | None = None,
    ) -> Floats:
        """The known part of η. The level belongs to a term that has its own, or else is fixed."""
        owners = (k for k, one in enumerate(self.effects) if one.prior.prior.nullity)
        has_level = only is None or next(owners, -1) in only
        return self.predictor.offset(rows, only, offsets) + (self.level if has_level else 0)

    def _ties(self) -> dict[int, tuple[int, float]]:
        """A penalty's λ is relative to the noise, as in the presets, so its sd is the noise's."""
        powers, ties = {"sigma": 1, "shape": -0.5}, {}
        first = len(self.parameters) - len(self.problem.family_parameters)
        for one in self.problem.family_parameters[:1]:
            for effect, span in zip(self.effects, self.predictor.spans, strict=True):
                if effect.term.relative_to_noise and one.name in powers:
                    ties[span.start] = first, powers[one.name]
        return ties

    def _take(self, find: Callable[[], Trial]) -> None:
        try:
            trial = find()
        except Divergence as error:
            raise ConvergenceError(f"{error}{self._cause(error.eta)}") from None
        except np.linalg.LinAlgError as error:
            raise ConvergenceError(
                f"The model cannot be fitted at its starting values. {error} Check for terms that "
                "repeat each other, for extreme weights, and for extreme fixed parameters."
            ) from None
        self.trial, self.values, self.shortfall = trial, trial.values, trial.shortfall
        self.eta = trial.laplace.mode.eta
        vars(self).pop("edfs", None)  # those of the last search

    def _cause(self, eta: Floats) -> str:
        """Of a divergence: a level whose responses are all alike, or a column that runs off."""
        predictor, (rows, response) = self.predictor, self.problem.data
        table = pd.DataFrame({"y": response.y, "eta": np.abs(eta - self.eta)})
        for factor in predictor.fixed.levels:
            by_level = table.groupby(rows.labels(factor))
            suspects = by_level.eta.min()[by_level.y.nunique() == 1]
            if suspects.max() > 10:
                return f" The likeliest cause is the level {suspects.idxmax()!r} of {factor.name}."
        orthonormal = predictor.design(rows, [-1]).fixed
        columns = orthonormal @ np.linalg.inv(predictor.to_coefficients)[:, : len(predictor.names)]
        if columns.size and np.isfinite(eta).all():
            reach = np.abs(np.linalg.lstsq(columns, eta)[0]) * np.ptp(columns, axis=0)
            if reach.max() > 10:
                return f" The likeliest cause is {predictor.names[reach.argmax()]}."
        return ""
