"""ST-PDE solved by iteration. Its edf and standard errors are approximate; the fit is not."""

import warnings
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_simpson

from stpde.arrays import Floats, Indices
from stpde.errors import SmoothingWarning
from stpde.progress import progress
from stpde.solvers import bands
from stpde.solvers.solution import Problem, Solution
from stpde.solvers.two_level.levels import TwoLevels, most_modes, strongest_modes
from stpde.solvers.two_level.scales import Scales
from stpde.solvers.two_level.search import balance
from stpde.solvers.two_level.slopes import Pulls, Slopes
from stpde.solvers.two_level.solver import Solver
from stpde.solvers.two_level.system import TensorSystem
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import Places

MEMORY_FOR_ERRORS = 800e6  # bytes
CHEAP = 1e9  # splines × coupled modes³: a second or two
WEAK = 0.01  # the data's weight on a mode, as a share of its penalty


class TwoLevelSolution(Solution):
    large_products = True

    def __init__(self, problem: Problem, lambdas: Floats, like: Solution | None = None) -> None:
        self._problem, self._basis, self.n_rows = problem, problem.basis, len(problem.y)
        system = self._system = TensorSystem(problem)
        earlier = like if isinstance(like, TwoLevelSolution) else None
        if earlier:
            earlier._solver.release()
        self._solver: Solver = Solver(system, earlier._solver if earlier else None)
        self._scales = Scales(problem, system)
        self._slopes = Slopes(system, self._solver, problem.criterion, len(lambdas))
        if earlier:
            count = system.n_covariates
            self._slopes.coefficients[0, count:] = earlier.coefficients[count:]
        self.lambdas, self.ends = self._choose(problem, lambdas)
        self._in_use = self._scales.for_solving(self.lambdas)
        load = system.transpose_times(system.y[None])
        solved = self._solver.solve(self._in_use, load, self._slopes.coefficients)
        self.coefficients = system.in_user_terms(solved)[0]
        self.rss = float(np.sum((system.y - system.times(solved)) ** 2))

    @cached_property
    def edf(self) -> float:
        """The sum of the leverages where they are exact and cheap; otherwise from probes."""
        support, is_cheap = (
            self._problem.sampling.support,
            self._system.shape[1] <= self._cheap_modes,
        )
        if not (is_cheap and support.is_pointwise) or self._scales.rounding(self._in_use) > 1e-3:
            return self._slopes.edf(self._in_use)
        edf = self._problem.weights @ self.variances(self._basis.locate(support.points))
        if count := self._system.n_covariates:
            solved = self._solver.solve(self._in_use, np.eye(count, self._system.size))
            influence = self._system.times(solved)
            edf += np.trace(np.linalg.solve(solved[:, :count], influence @ influence.T))
        return float(edf)

    def nodal(self, field: Floats) -> Floats:
        return self._basis.space.vectors @ field.reshape(self._system.shape).T

    def functionals(self, sampling: Sampling) -> Floats:
        in_space = sampling.space[sampling.site] @ self._basis.space.vectors
        in_time = sampling.time.matrix(sampling.n_functions).toarray()
        products = in_time[:, :, None] * in_space[:, None]
        return products.reshape(len(products), np.prod(self._system.shape))

    def solve(self, columns: Floats) -> Floats:
        return self._system.in_user_terms(self._solved(columns)).T

    def influence(self, columns: Floats) -> Floats:
        return self._system.times(self._solved(columns)).T

    def _solved(self, columns: Floats) -> Floats:
        return self._solver.solve(self._in_use, self._system.as_loads(columns.T))

    def pair_covariances(self, time: Floats) -> Floats:
        return bands.at_time(self._covariances, time)

    def variances(self, places: Places) -> Floats:
        return bands.at_places(self._covariances, self._basis, places)

    def scores(self, path: Floats) -> Floats:
        """The integral of the slopes, from the smoothest fit to the roughest."""
        parts = max(int(np.ceil(np.abs(np.diff(np.log(path), axis=0)).max() / 1.2)), 1)
        logs = np.linspace(np.log(path[0]), np.log(path[-1]), parts * (len(path) - 1) + 1)
        pulls = [self._pulls(np.exp(row)) for row in progress(logs[::-1], "Profile", "fit")]
        slopes = [(one.down - one.up) @ (logs[1] - logs[0]) for one in pulls[::-1]]
        return cumulative_simpson(slopes, initial=0)[::parts]

    def _pulls(self, lambdas: Floats) -> Pulls:
        return self._slopes.at(self._scales.for_solving(lambdas))

    @property
    def _cheap_modes(self) -> int:
        return int(np.cbrt(CHEAP / self._system.shape[0] / (self._system.width / 4) ** 2))

    @cached_property
    def _covariances(self) -> Floats:
        """With those modes coupled that the data move at all, as far as memory allows."""
        self._solver.release()
        system, penalty = self._system, self.lambdas[0] * self._basis.space.roughness
        count = max(np.sum(system.densities > WEAK * penalty), self._cheap_modes)
        coarse = strongest_modes(system, min(int(count), most_modes(system, MEMORY_FOR_ERRORS)))
        gram = self._system.gram_columns(coarse)
        lambdas = self._scales.for_errors(self.lambdas)
        if self._scales.rounding(lambdas) > 0.5:
            _warn("may be too small: some knots are very close. Give fewer or more even knots.")
        if np.sum(system.densities > penalty) > len(coarse):
            _warn(
                "are approximate, as the fit has too much detail to hold its exact covariance. A "
                "few may be off by a tenth or more; fewer nodes or knots would make them exact."
            )
        return TwoLevels(self._system, coarse, gram, lambdas).pair_covariances()

    def _choose(self, problem: Problem, given: Floats) -> tuple[Floats, Indices]:
        lower, start, upper = self._scales.search_range()[:, : len(given)]
        given = np.where(np.isinf(given), np.exp(upper), given)
        free = np.isnan(given)
        if not free.any() or problem.is_fitted_without_penalty():
            return np.where(free, np.exp(upper), given), np.zeros(len(given), dtype=int)
        with progress(None, "Choosing the smoothing", "fit") as bar:

            def pulls_at(log_lambdas: Floats) -> Pulls:
                bar.update()
                return self._pulls(np.where(free, np.exp(log_lambdas), given))

            lower, upper = np.where(free, [lower, upper], np.log(given))
            best, ends = balance(pulls_at, start, lower, upper)
        return np.where(free, np.exp(best), given), ends


def _warn(problem: str) -> None:
    warnings.warn(f"The field's standard errors {problem}", SmoothingWarning, stacklevel=3)
