"""A preset's basis and rows as a model of the core, fitted by reweighted least squares.

As in the papers, a family's λ is chosen on the working problem of penalised iteratively reweighted
least squares (PIRLS), or by the GCV of its deviance.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

import numpy as np

from stpde.arrays import Floats, Indices, Mask
from stpde.backends.field_covariance import FieldFactor
from stpde.errors import ConvergenceError, InputError, SmoothingWarning
from stpde.families import ExponentialFamily, Gaussian, Response
from stpde.inference.criteria import UNIT_REML
from stpde.inference.newton import EXACT, LEAST_WEIGHT, Likelihood, Mode, find_mode, least_squares
from stpde.inference.optimiser import Descent, Differenced
from stpde.inference.smoothing import Smoothing
from stpde.linalg.threads import blas_threads
from stpde.models.inputs import Observations
from stpde.models.single_field import SingleField
from stpde.progress import progress
from stpde.spaces.tensor import FieldBasis

MOST_ROUNDS = 12
ROUGH = 1e-3  # a change in η at which the iteration may stop during a search
GCV_REACH, GCV_NUDGE, GCV_TOLERANCE = np.log(1e4), 0.05, 1e-3


class PIRLS:
    """Holds η = offset + baseline + level + (covariates − centre) β + departure, as it is fitted.

    A Gaussian response is its own working problem, and takes one solve.
    """

    def __init__(
        self,
        basis: FieldBasis,
        data: Observations,
        family: ExponentialFamily,
        criterion: str,
        n_lambdas: int,
    ) -> None:
        self.basis, self.data, self.family, self.criterion = basis, data, family, criterion
        self.sampling, self._n_lambdas = basis.sampling(data.support), n_lambdas
        self.eta = family.start(data.y, data.weights)
        known = data.offset + (self.sampling.of(basis.baseline) if basis.baseline.any() else 0)
        # Where the field holds a free constant, centring changes nothing but saves digits.
        self.level = basis.has_free_level * float(np.median(self.eta - known))
        self.centre = basis.has_free_level * data.covariates.mean(axis=0)
        self.covariates = data.covariates - self.centre
        response, unit = Response(data.y, data.weights), np.ones(int(family.has_dispersion))
        self.likelihood = Likelihood(family, unit, response, known + self.level)
        self._is_linear = isinstance(family, Gaussian)

    def with_basis(self, basis: FieldBasis) -> "PIRLS":
        return PIRLS(basis, self.data, self.family, self.criterion, self._n_lambdas)

    @cached_property
    def model(self) -> SingleField:
        return SingleField(self.basis, self.sampling, self.covariates, self._n_lambdas)

    def fit(self, lambdas: Floats) -> tuple[Mode, Floats, Indices]:
        """The fit and its λ, of which those that are NaN are chosen, as in `Smoothing.choose`."""
        with self._solving():
            if self._is_linear:
                fit, at_bound = self.smoothing().choose(lambdas)
                chosen = fit.lambdas
            elif np.isfinite(lambdas).all():
                chosen, at_bound = lambdas, np.zeros(len(lambdas), dtype=int)
            else:
                chosen, at_bound = self._by_working_problems(lambdas)
            if self.has_own_gcv and (movable := np.isnan(lambdas) & (at_bound == 0)).any():
                chosen, at_reach = self._by_gcv(chosen, movable)
                at_bound = at_bound + at_reach
            elif self._is_linear:
                return fit.mode, chosen, at_bound
        return self.fit_at(chosen), chosen, at_bound

    def working_problem(self) -> tuple[Floats, Floats, str]:
        """The least squares that the likelihood resembles: its response, weights and criterion."""
        data, family, known = self.data, self.family, self.likelihood.offset
        if self._is_linear:
            return data.y - known, data.weights, self.criterion
        information = family.information(self.eta)
        information = information.clip(min=LEAST_WEIGHT * information.mean())
        y = self.eta + family.score(data.y, self.eta) / information
        return y - known, data.weights * information, "reml" if family.has_dispersion else UNIT_REML

    def smoothing(self) -> Smoothing:
        return self.model.smoothing(*self.working_problem())

    def fit_at(self, lambdas: Floats, tolerance: float = EXACT) -> Mode:
        """The working problem's fit at the mode, which Newton's method finds from the present η.

        So the edf and the errors rest on the expected information.
        """
        with self._solving():
            if not self._is_linear:
                backend = self.model.backend.at(self.model.values(lambdas))
                mode = find_mode(backend, self.likelihood, self.eta, tolerance)
                self.eta = mode.eta
                if not self.family.has_dispersion:  # the link is canonical
                    return least_squares(mode.factor, self.working_problem()[0], mode.smooth)
        return self.working_fit(lambdas)

    def working_fit(self, lambdas: Floats) -> Mode:
        with self._solving():
            return self.smoothing().at(lambdas).mode

    def field_factor(self, mode: Mode) -> FieldFactor:
        return self.model.field_factor(mode.factor)

    def effects(self, mode: Mode) -> tuple[Floats, Floats]:
        """β, and the field's table of nodes by functions of time."""
        beta, field = np.split(mode.smooth.coefficients, [len(self.centre)])
        return beta, self.basis.baseline + self.field_factor(mode).nodal(field)

    @property
    def has_own_gcv(self) -> bool:
        """Whether the criterion is a GCV other than that of the weighted squares."""
        by_size = self.data.by_size and np.ptp(self.data.weights) > 1e-9 * self.data.weights[0]
        return self.criterion == "gcv" and bool(by_size or not self._is_linear)

    def deviance(self, mode: Mode) -> float:
        """What GCV counts as the residual sum of squares."""
        data = self.data
        if self._is_linear and not data.by_size:
            return mode.deviance
        deviances = self.family.deviance(data.y, self._fitted(mode)).clip(min=0)
        return float(deviances.sum() if data.by_size else data.weights @ deviances)

    def edf(self, mode: Mode) -> float:
        with self._solving():
            return mode.factor.edf

    def scores(self, path: Floats) -> Floats:
        """The criterion at each row of λ, up to a constant."""
        if self.has_own_gcv:
            return np.array([self._gcv_score(row) for row in progress(path, "Profile", "fit")])
        with self._solving():
            return self.smoothing().scores(path)

    def _gcv_score(self, lambdas: Floats) -> float:
        """n log GCV; infinite where there is no fit."""
        n, eta = len(self.data.y), self.eta
        try:
            mode = self.fit_at(lambdas, ROUGH / 100)
        except (ConvergenceError, InputError):
            self.eta = eta
            return np.inf
        spare = n - self.edf(mode)
        return n * np.log(n * self.deviance(mode) / spare**2 + 1e-300) if spare > 0 else np.inf

    def _by_working_problems(self, given: Floats) -> tuple[Floats, Indices]:
        """REML's choice on the working problem, until that is the problem at its own fit."""
        choice, at_bound = self.smoothing().choose(given)
        lambdas = choice.lambdas
        for number in progress(range(MOST_ROUNDS), "Choosing the smoothing", "round"):
            self.fit_at(lambdas, 10 * ROUGH)
            smoothing = self.smoothing()
            choice, at_bound = smoothing.choose(given, near=lambdas)
            noise = choice.rss / len(self.eta) if self.family.has_dispersion else 1
            change = smoothing.weights @ (self._fitted(choice.mode) - self.eta) ** 2
            if change <= 0.02 * noise + 1e-20:
                return choice.lambdas, at_bound
            # Going halfway ends a cycle.
            lambdas = choice.lambdas if number < 5 else np.sqrt(lambdas * choice.lambdas)
        message = "The choice of the smoothing did not settle. Compare fits at given values."
        warnings.warn(message, SmoothingWarning, stacklevel=6)
        return np.where(np.isnan(given), lambdas, choice.lambdas), at_bound

    def _by_gcv(self, start: Floats, movable: Mask) -> tuple[Floats, Indices]:
        """The nearest minimum of GCV, and which λ ran to the bounds of the search instead."""
        directions = np.eye(len(start))[movable]
        search: Descent[Differenced] = Descent(
            *np.outer([-1, 1], np.full(len(directions), GCV_REACH))
        )
        with progress(None, "Minimising GCV", "fit") as bar:

            def score(moves: Floats) -> float:
                bar.update()
                return self._gcv_score(start * np.exp(moves @ directions))

            def at(moves: Floats) -> Differenced | None:
                point = Differenced(score, moves, GCV_NUDGE)
                return point if np.isfinite(point.score) else None

            with suppress(np.linalg.LinAlgError):  # there is no score even at the start
                search.minimise(at, GCV_TOLERANCE, Differenced.curvatures)
        moves = search.x @ directions
        return start * np.exp(moves), np.sign(moves).astype(int) * (abs(moves) > GCV_REACH - 0.1)

    def _fitted(self, mode: Mode) -> Floats:
        return self.likelihood.offset + mode.smooth.fitted

    @contextmanager
    def _solving(self) -> Iterator[None]:
        try:
            with blas_threads(self.model.backend.is_iterative):
                yield
        except np.linalg.LinAlgError:
            raise InputError(
                "The system is singular to working precision. Give larger smoothing parameters."
            ) from None
