"""SR-PDE solved on the nodes themselves."""

import numpy as np
from scipy.spatial import KDTree

from stpde.arrays import Floats, distinct_sites
from stpde.basis.elements import element_values
from stpde.basis.tensor import Places
from stpde.progress import progress
from stpde.solvers.solution import Problem, Solution
from stpde.solvers.sparse.search import REACH, best_log_lambda
from stpde.solvers.sparse.system import MixedFit, MixedSystem


class SparseSolution(Solution):
    def __init__(self, problem: Problem, lambdas: Floats) -> None:
        self._basis, self._criterion = problem.basis, problem.criterion
        self._system, self.n_rows = MixedSystem(problem), len(problem.y)
        self._best: tuple[float, MixedFit] | None = None
        value, end = lambdas[0], 0
        if np.isnan(value):
            value, end = self._choose(problem)
        is_kept = self._best is not None and self._best[1].lambda_s == value
        self._fit = self._best[1] if self._best and is_kept else MixedFit(self._system, value)
        self.lambdas, self.ends = np.array([value]), np.array([end])
        self.coefficients, self.rss = self._fit.coefficients, self._fit.rss

    @property
    def edf(self) -> float:
        return self._fit.edf

    def nodal(self, field: Floats) -> Floats:
        return field[:, None]

    def functionals(self, points: Floats) -> Floats:
        return element_values(self._basis.mesh, points).toarray()

    def solve(self, columns: Floats) -> Floats:
        return self._fit.solve(columns)

    def influence(self, columns: Floats) -> Floats:
        covariates = self._system.plain[:, 1:]
        beta, field = np.split(self.solve(columns), [covariates.shape[1]])
        return covariates @ beta + self._system.psi @ field

    def pair_covariances(self, time: Floats) -> Floats:
        return self._fit.pair_covariances

    def variances(self, places: Places) -> Floats:
        return self._basis.variances(self._fit.pair_covariances, places)

    def scores(self, path: Floats) -> Floats:
        return np.array([self._score(value) for value in progress(path[:, 0], "Profile", "fit")])

    def _score(self, lambda_s: float) -> float:
        try:
            fit = MixedFit(self._system, lambda_s)
            with np.errstate(all="ignore"):
                score = fit.score(self._criterion)
        except np.linalg.LinAlgError:
            return np.inf
        if np.isfinite(score) and (self._best is None or score <= self._best[0]):
            self._best = score, fit
        return score if np.isfinite(score) else np.inf

    def _choose(self, problem: Problem) -> tuple[float, int]:
        """Scan from where a mode or two survive to where the data resolve no finer ones.

        A mode of Laplacian eigenvalue μ is shrunk by half where λμ² is the weight per unit area,
        and by Weyl's law the kth has μ near 4πk / area.
        """
        mesh, weight = self._basis.mesh, problem.weights.sum()
        strength = np.median(np.linalg.det(problem.basis.operator.diffusion))
        area, width = mesh.areas.sum(), np.hypot(*np.ptp(mesh.nodes, axis=0))
        high = np.log(weight / area * (width / np.pi) ** 4 / strength)
        if problem.is_fitted_without_penalty():
            return np.exp(high + REACH), 0
        low = np.log(_finest_lambda(problem) / strength)
        stride = np.log(15 if len(mesh.nodes) < 5000 else 100)
        with progress(None, "Choosing the smoothing", "fit") as bar:

            def score(log_lambda: float) -> float:
                bar.update()
                return self._score(np.exp(log_lambda))

            best, end = best_log_lambda(score, min(low, high - stride), high, stride, 2e-3)
        return np.exp(best), end


def _finest_lambda(problem: Problem) -> float:
    """The λ that halves the finest mode that both mesh and sites resolve, where they are dense."""
    every, mesh = 1 + len(problem.y) // 10_000, problem.basis.mesh
    sites = distinct_sites(problem.points[::every])[0]
    count = min(8, len(sites) - 1)
    if not count:
        return np.inf
    per_site = np.pi * KDTree(sites).query(sites, [count + 1])[0][:, 0] ** 2 / count
    density = problem.weights.sum() / len(sites) / per_site
    per_mode = np.maximum(2 * mesh.areas[mesh.locate(sites)[0]], per_site / every)
    return float(np.quantile(density * (per_mode / 4 / np.pi) ** 2, 0.1))
