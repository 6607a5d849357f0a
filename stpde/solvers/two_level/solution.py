"""ST-PDE solved by iteration. Its edf and standard errors are approximate; the fit is not."""

from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_simpson

from stpde.arrays import Floats, Indices, chunks, distinct_sites
from stpde.basis.elements import pair_weights
from stpde.basis.tensor import Places
from stpde.progress import progress
from stpde.solvers.solution import Problem, Solution
from stpde.solvers.two_level.banded import WIDTH
from stpde.solvers.two_level.levels import TwoLevels, most_modes, strongest_modes
from stpde.solvers.two_level.search import balance
from stpde.solvers.two_level.slopes import Pulls, Slopes
from stpde.solvers.two_level.solver import Solver
from stpde.solvers.two_level.system import TensorSystem

MEMORY_FOR_ERRORS = 800e6  # bytes
CHEAP = 1e9  # splines × coupled modes³: a second or two
STRAIGHT = 1e6  # curves in time shrunk so much are gone, and a larger λ_T adds only rounding
WEAK = 0.01  # the data's weight on a mode, as a share of its penalty


class TwoLevelSolution(Solution):
    large_products = True

    def __init__(self, problem: Problem, lambdas: Floats) -> None:
        self._problem, self._basis, self.n_rows = problem, problem.basis, len(problem.y)
        system = self._system = TensorSystem(problem)
        self._solver = Solver(system)
        self._slopes = Slopes(system, self._solver, problem.criterion)
        self.lambdas, self.ends = self._choose(problem, lambdas)
        self._in_use = self._capped(self.lambdas, STRAIGHT)
        load = system.transpose_times(system.y[None])
        self.coefficients = self._solver.solve(self._in_use, load, self._slopes.coefficients)[0]
        self.rss = float(np.sum((system.y - system.times(self.coefficients[None])) ** 2))

    @cached_property
    def edf(self) -> float:
        """The sum of the leverages where they are exact and cheap; otherwise from probes."""
        if self._system.shape[1] > self._cheap_modes:
            return self._slopes.edf(self._in_use)
        edf = self._problem.weights @ self.variances(self._basis.locate(self._problem.points))
        if count := self._system.n_covariates:
            solved = self.solve(np.eye(self._system.size, count))
            influence = self._system.times(solved.T)
            edf += np.trace(np.linalg.solve(solved[:count], influence @ influence.T))
        return float(edf)

    def nodal(self, field: Floats) -> Floats:
        return self._basis.space.vectors @ field.reshape(self._system.shape).T

    def functionals(self, points: Floats) -> Floats:
        products = (
            self._basis.time_values(points)[:, :, None] * self._basis.in_space(points)[:, None]
        )
        return products.reshape(len(points), np.prod(self._system.shape))

    def solve(self, columns: Floats) -> Floats:
        return self._solver.solve(self._in_use, np.ascontiguousarray(columns.T)).T

    def influence(self, columns: Floats) -> Floats:
        return self._system.times(self.solve(columns).T).T

    def pair_covariances(self, time: Floats) -> Floats:
        first = min(np.flatnonzero(time)[0], len(time) - WIDTH)
        covariances, phi = self._covariances[first:], time[first:]
        return np.sum([weight * covariances[a, d] for a, d, weight in _products(phi)], axis=0)

    def variances(self, places: Places) -> Floats:
        assert self._basis.splines is not None
        variances = np.zeros(len(places.points))
        for part in chunks(len(variances), 30):
            points, triangle, weights = places.take(part)
            pairs, of_pairs = pair_weights(self._basis.mesh, triangle, weights)
            first, phi = self._basis.splines.local_values(points[:, 2])
            for a, d, weight in _products(phi.T):
                covariances = self._covariances[first[:, None] + a, d, pairs]
                variances[part] += weight * np.einsum("pc,pc->p", covariances, of_pairs)
        return variances

    def scores(self, path: Floats) -> Floats:
        """The integral of the slopes, from the smoothest fit to the roughest."""
        pulls = [
            self._slopes.at(self._capped(lambdas, STRAIGHT))
            for lambdas in progress(path[::-1], "Profile", "fit")
        ]
        slopes = np.array([one.down - one.up for one in pulls[::-1]])
        along = np.gradient(np.log(path), axis=0)
        return cumulative_simpson(np.einsum("pl,pl->p", slopes, along), initial=0)

    @property
    def _cheap_modes(self) -> int:
        return int(np.cbrt(CHEAP / self._system.shape[0]))

    @cached_property
    def _covariances(self) -> Floats:
        """With those modes coupled that the data move at all, as far as memory allows."""
        self._solver.release()
        system, penalty = self._system, self.lambdas[0] * self._basis.space.roughness
        count = max(np.sum(system.densities > WEAK * penalty), self._cheap_modes)
        coarse = strongest_modes(system, min(int(count), most_modes(system, MEMORY_FOR_ERRORS)))
        gram = self._system.gram_columns(coarse)
        # The factor holds about 14 digits between the smoothest and the roughest mode in time.
        stiffness = self._basis.time.roughness[-1] / self._basis.time.roughness[2]
        lambdas = self._capped(self._in_use, max(1e14 / stiffness, 100))
        return TwoLevels(self._system, coarse, gram, lambdas).pair_covariances()

    def _capped(self, lambdas: Floats, shrinkage: float) -> Floats:
        """With λ_T no more than shrinks the gentlest curve in time by this factor."""
        return lambdas.clip(max=[np.inf, shrinkage * self._density / self._basis.time.roughness[2]])

    @cached_property
    def _density(self) -> float:
        """The data's weight on a smooth mode."""
        return float(np.median(self._system.densities[self._basis.space.roughness > 0][:20]))

    def _choose(self, problem: Problem, given: Floats) -> tuple[Floats, Indices]:
        lower, start, upper = self._range(problem)
        given = np.where(np.isinf(given), np.exp(upper), given)
        free = np.isnan(given)
        if not free.any() or problem.is_fitted_without_penalty():
            return np.where(free, np.exp(upper), given), np.zeros(2, dtype=int)
        with progress(None, "Choosing the smoothing", "fit") as bar:

            def pulls_at(log_lambdas: Floats) -> Pulls:
                bar.update()
                return self._slopes.at(
                    self._capped(np.where(free, np.exp(log_lambdas), given), STRAIGHT)
                )

            lower, upper = np.where(free, [lower, upper], np.log(given))
            best, ends = balance(pulls_at, start, lower, upper)
        return np.where(free, np.exp(best), given), ends

    def _range(self, problem: Problem) -> Floats:
        """Each log λ's least, first and greatest value.

        A mode on its own is shrunk by half where λ is the data's density over its roughness. The
        search starts on the rough side, from where it finds a weak season or a fine pattern that
        a smooth fit would take for noise.
        """
        n_space = min(self._system.shape[1], len(distinct_sites(problem.points)[0]))
        n_time = self._system.shape[0]
        # No rougher than leaves most of the degrees of freedom to the residuals.
        thinning = min(np.sqrt(self.n_rows / (n_space * n_time)), 1)
        ends = []
        for modes, count in [(self._basis.space, n_space / 4), (self._basis.time, n_time / 2)]:
            halved = self._density / modes.roughness[modes.roughness > 0]
            first = halved[min(int(thinning * count), len(halved) - 1)]
            ends.append([1e-9 * first, first, 1e4 * halved[0]])
        return np.log(ends).T


def _products(phi: Floats) -> list[tuple[int, int, Floats]]:
    """The weight of the covariance between splines a and a + d, among four with these values."""
    return [
        (a, d, phi[a] * phi[a + d] * (2 if d else 1))
        for a in range(WIDTH)
        for d in range(WIDTH - a)
    ]
