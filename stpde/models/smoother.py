"""Fitting any family by penalised iteratively reweighted least squares, and choosing its λ."""

import warnings

import numpy as np
from scipy.optimize import Bounds, minimize

from stpde.arrays import Floats, Indices, Mask
from stpde.errors import ConvergenceError, InputError, SmoothingWarning
from stpde.families import ExponentialFamily, Gaussian
from stpde.linalg.threads import blas_threads
from stpde.models.inputs import Observations
from stpde.progress import progress
from stpde.solvers.dense.criteria import UNIT_REML
from stpde.solvers.routes import solve
from stpde.solvers.solution import Problem, Solution
from stpde.spaces.tensor import FieldBasis

MOST_STEPS, MOST_ROUNDS = 60, 12
EXACT, ROUGH = 1e-9, 1e-3  # changes in η at which the iteration stops
LEAST_INFORMATION = 1e-12  # as a share of the mean, so that a working response stays finite
GCV_REACH = np.log(1e4)


class Smoother:
    """Holds η = offset + baseline + level + (covariates − centre) β + departure, as it is fitted.

    A Gaussian response is its own working problem, and takes one solve.
    """

    def __init__(
        self, basis: FieldBasis, data: Observations, family: ExponentialFamily, criterion: str
    ) -> None:
        self.basis, self.data, self.family, self.criterion = basis, data, family, criterion
        self.sampling = basis.sampling(data.support)
        self.eta = family.start(data.y, data.weights)
        known = data.offset + (self.sampling.of(basis.baseline) if basis.baseline.any() else 0)
        # Where the field holds a free constant, centring changes nothing but saves digits.
        self.level = basis.has_free_level * float(np.median(self.eta - known))
        self.centre = basis.has_free_level * data.covariates.mean(axis=0)
        self._known, self._covariates = known + self.level, data.covariates - self.centre
        self._is_linear = isinstance(family, Gaussian)
        self._last: Solution | None = None

    def with_basis(self, basis: FieldBasis) -> "Smoother":
        return Smoother(basis, self.data, self.family, self.criterion)

    def fit(self, lambdas: Floats) -> tuple[Solution, Indices]:
        """The solution, and the `Solution.ends` of the search for each λ that is NaN."""
        free = np.isnan(lambdas)
        if self._is_linear:
            solution = self._solve(self.problem(), lambdas)
            chosen, ends = solution.lambdas, solution.ends
        elif np.isfinite(lambdas).all():
            chosen, ends = lambdas, np.zeros(len(lambdas), dtype=int)
        else:
            chosen, ends = self._by_working_problems(lambdas)
        if self.has_own_gcv and (movable := free & (ends == 0)).any():
            chosen, at_bounds = self._by_gcv(chosen, movable)
            ends = ends + at_bounds
        elif self._is_linear:
            return solution, ends
        return self.settle(chosen), ends

    def problem(self, newton: bool = False) -> Problem:
        """The least squares problem that the likelihood resembles at the present η."""
        data, family, criterion = self.data, self.family, self.criterion
        y, weights = data.y, data.weights
        if not self._is_linear:
            information = family.curvature(y, self.eta) if newton else family.information(self.eta)
            information = information.clip(min=LEAST_INFORMATION * information.mean())
            y, weights = self.eta + family.score(y, self.eta) / information, weights * information
            criterion = "reml" if family.has_dispersion else UNIT_REML
        return Problem(
            self.basis, self.sampling, self._covariates, y - self._known, weights, criterion
        )

    def settle(self, lambdas: Floats, tolerance: float = EXACT) -> Solution:
        """The fit at given λ, by Newton's method from the present η."""
        if self._is_linear:
            return self._solve(self.problem(), lambdas)
        last_change = np.inf
        with progress(None, "Reweighting") as bar:
            for _ in range(MOST_STEPS):
                problem = self.problem(newton=True)
                try:
                    solution = self._solve(problem, lambdas)
                except InputError:
                    if self._last is None:
                        raise
                    break  # vanishing weights have made the system singular
                step = self._fitted(solution) - self.eta
                change = np.abs(step).max()
                self.eta = self.eta + step * (1 if change < 0.5 else self._share(problem, step))
                # Newton's steps shrink fast, until only the solver's own error is left.
                if change < tolerance or last_change / 4 < change < 1e-4:
                    if self.family.has_dispersion:  # edf and errors rest on expected information
                        return self._solve(self.problem(), lambdas)
                    return solution
                last_change = change
                bar.update()
        raise ConvergenceError(
            f"The {self.family.name} fit diverges: the {self.family.link} of its mean runs off, to "
            f"between {self.eta.min():.3g} and {self.eta.max():.3g}. A covariate, a piece of the "
            "mesh or a period may hold only zeros or only ones, or part them perfectly. Leave it "
            "out, or give larger smoothing parameters."
        )

    def effects(self, solution: Solution) -> tuple[Floats, Floats]:
        """β, and the field's table of nodes by functions of time."""
        beta, field = np.split(solution.coefficients, [len(self.centre)])
        return beta, self.basis.baseline + solution.nodal(field)

    @property
    def has_own_gcv(self) -> bool:
        """Whether the criterion is a GCV other than that of the solvers' weighted squares."""
        by_size = self.data.by_size and np.ptp(self.data.weights) > 1e-9 * self.data.weights[0]
        return self.criterion == "gcv" and bool(by_size or not self._is_linear)

    def deviance(self, solution: Solution) -> float:
        """What GCV counts as the residual sum of squares."""
        data = self.data
        if self._is_linear and not data.by_size:
            return solution.rss
        deviances = self.family.deviance(data.y, self._fitted(solution)).clip(min=0)
        return float(deviances.sum() if data.by_size else data.weights @ deviances)

    def gcv_score(self, lambdas: Floats) -> float:
        """n log GCV; infinite where there is no fit."""
        n, eta = len(self.data.y), self.eta
        try:
            solution = self.settle(lambdas, ROUGH)
        except (ConvergenceError, InputError):
            self.eta = eta
            return np.inf
        with blas_threads(solution.large_products):
            spare = n - solution.edf
        return n * np.log(n * self.deviance(solution) / spare**2 + 1e-300) if spare > 0 else np.inf

    def _by_working_problems(self, given: Floats) -> tuple[Floats, Indices]:
        """REML's choice on the working problem, until that is the problem at its own fit."""
        choice = self._solve(self.problem(), given)
        lambdas = choice.lambdas
        for number in progress(range(MOST_ROUNDS), "Choosing the smoothing", "round"):
            self.settle(lambdas, 10 * ROUGH)
            problem = self.problem()
            choice = self._solve(problem, given)
            noise = choice.rss / len(problem.y) if self.family.has_dispersion else 1
            if problem.weights @ (self._fitted(choice) - self.eta) ** 2 <= 0.02 * noise + 1e-20:
                return choice.lambdas, choice.ends
            # Going halfway ends a cycle.
            lambdas = choice.lambdas if number < 5 else np.sqrt(lambdas * choice.lambdas)
        message = "The choice of the smoothing did not settle. Compare fits at given values."
        warnings.warn(message, SmoothingWarning, stacklevel=6)
        return np.where(np.isnan(given), lambdas, choice.lambdas), choice.ends

    def _by_gcv(self, start: Floats, movable: Mask) -> tuple[Floats, Indices]:
        """The nearest minimum of GCV, and which λ ran to the bounds of the search instead."""
        directions, worst = np.eye(len(start))[movable], self.gcv_score(start) + len(self.eta)
        with progress(None, "Minimising GCV", "fit") as bar:

            def score(moves: Floats) -> float:
                bar.update()
                return min(self.gcv_score(start * np.exp(moves @ directions)), worst)

            moves = minimize(
                score,
                np.zeros(len(directions)),
                method="COBYQA",
                bounds=Bounds(*np.outer([-1, 1], np.full(len(directions), GCV_REACH))),
                options={"final_tr_radius": 0.03, "maxfev": 40},
            ).x
        moves = moves @ directions
        return start * np.exp(moves), np.sign(moves).astype(int) * (abs(moves) > GCV_REACH - 0.1)

    def _solve(self, problem: Problem, lambdas: Floats) -> Solution:
        self._last = solve(problem, lambdas, self._last)
        return self._last

    def _fitted(self, solution: Solution) -> Floats:
        beta, field = np.split(solution.coefficients, [len(self.centre)])
        return self._known + self._covariates @ beta + self.sampling.of(solution.nodal(field))

    def _share(self, problem: Problem, step: Floats) -> float:
        """How much of a long step surely lowers the penalised deviance.

        The working problem gains at least (2t − t²) Σ w step² from a share t, whatever the
        penalty, so it is enough that the deviance departs from its quadratic by less.
        """
        data, family, share = self.data, self.family, 1.0
        before = data.weights @ family.deviance(data.y, self.eta)
        slope = -2 * data.weights @ (family.score(data.y, self.eta) * step)
        bend = problem.weights @ step**2
        while share * np.abs(step).max() > 0.5:
            with np.errstate(over="ignore"):
                after = data.weights @ family.deviance(data.y, self.eta + share * step)
            if after - before - share * slope - share**2 * bend <= 0.9 * share * (2 - share) * bend:
                break
            share /= 2
        return share
