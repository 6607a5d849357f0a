"""SR-PDE, or the parabolic model, solved on the nodes themselves."""

from functools import cached_property, partial

import numpy as np

from stpde.arrays import Floats, Indices
from stpde.progress import progress
from stpde.solvers import bands
from stpde.solvers.solution import Problem, Solution
from stpde.solvers.sparse.pattern import MixedPattern
from stpde.solvers.sparse.scales import scan_ranges
from stpde.solvers.sparse.search import REACH, best_log_lambda
from stpde.solvers.sparse.system import MixedFit, MixedSystem
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import Places


class SparseSolution(Solution):
    def __init__(self, problem: Problem, lambdas: Floats, like: Solution | None = None) -> None:
        self._basis, self._criterion = problem.basis, problem.criterion
        self._pattern: MixedPattern = (
            like._pattern
            if isinstance(like, SparseSolution)
            else MixedPattern(problem.basis, problem.sampling)
        )
        self._system, self.n_rows = MixedSystem(problem, self._pattern), len(problem.y)
        self._best: tuple[float, MixedFit] | None = None
        self.lambdas, self.ends = self._choose(problem, lambdas, like)
        if self._best and np.array_equal(self._best[1].lambdas, self.lambdas):
            self._fit: MixedFit = self._best[1]
        else:
            self._fit = MixedFit(self._system, self.lambdas)
        self.coefficients, self.rss = self._fit.coefficients, self._fit.rss

    @property
    def edf(self) -> float:
        return self._fit.edf

    def nodal(self, field: Floats) -> Floats:
        every = np.zeros(len(self._basis.free))
        every[self._basis.free] = field
        return every.reshape(self._basis.shape[::-1]).T

    def functionals(self, sampling: Sampling) -> Floats:
        return self._pattern.on_free(sampling.matrix()).toarray()

    def solve(self, columns: Floats) -> Floats:
        return self._fit.solve(columns)

    def influence(self, columns: Floats) -> Floats:
        covariates = self._system.plain[:, 1:]
        beta, field = np.split(self.solve(columns), [covariates.shape[1]])
        return covariates @ beta + self._system.psi @ field

    def pair_covariances(self, time: Floats) -> Floats:
        return bands.at_time(self._covariances, time)

    def variances(self, places: Places) -> Floats:
        return bands.at_places(self._covariances, self._basis, places)

    def scores(self, path: Floats) -> Floats:
        return np.array([self._score(lambdas) for lambdas in progress(path, "Profile", "fit")])

    @cached_property
    def _covariances(self) -> Floats:
        return self._pattern.bands(self._fit.covariances)

    def _score(self, lambdas: Floats) -> float:
        try:
            fit = MixedFit(self._system, lambdas)
            with np.errstate(all="ignore"):
                score = fit.score(self._criterion)
        except np.linalg.LinAlgError:
            return np.inf
        if np.isfinite(score) and (self._best is None or score <= self._best[0]):
            self._best = score, fit
        return score if np.isfinite(score) else np.inf

    def _choose(
        self, problem: Problem, given: Floats, like: Solution | None
    ) -> tuple[Floats, Indices]:
        """Each λ in turn. Of two, the first is chosen again once the second has been.

        After a fit `like` this one, the search starts from its λ rather than from a scan.
        """
        free, ends = np.isnan(given), np.zeros(len(given), dtype=int)
        if not free.any():
            return given, ends
        lows, highs = scan_ranges(problem)[: len(given)].T
        if problem.is_fitted_without_penalty():
            return np.where(free, np.exp(highs + REACH), given), ends
        stride = np.log(15 if self._basis.free.sum() < 5000 else 100)
        if like:
            lows, highs = np.log(like.lambdas).clip(lows, highs) + np.c_[[-0.99, 0.99]] * stride
        lambdas = np.where(free, np.exp((lows + highs) / 2), given)
        axes = [0, 1, 0] if free.sum() == 2 and not like else np.flatnonzero(free).tolist()
        lows = np.minimum(lows, highs - stride)
        with progress(None, "Choosing the smoothing", "fit") as bar:

            def score(axis: int, log_lambda: float) -> float:
                bar.update()
                return self._score(
                    np.where(np.arange(len(given)) == axis, np.exp(log_lambda), lambdas)
                )

            for axis in axes:
                precision = 2e-3 if self._basis.separable else 0.03
                best, ends[axis] = best_log_lambda(
                    partial(score, axis), lows[axis], highs[axis], stride, precision
                )
                lambdas[axis], lows[axis], highs[axis] = np.exp(best), best - 1, best + 1
        return lambdas, ends
