"""The exact solver for up to a few thousand observations or coefficients."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from stpde.arrays import Floats, chunks
from stpde.progress import progress
from stpde.solvers.dense.criteria import Fit
from stpde.solvers.dense.design import Design
from stpde.solvers.dense.search import exact_system, penalised_fit
from stpde.solvers.dense.symmetry import find_mirror
from stpde.solvers.solution import Problem, Solution
from stpde.spaces.elements import over_pairs
from stpde.spaces.support import Sampling, Support
from stpde.spaces.tensor import FieldBasis, Places


class DenseSolution(Solution):
    """A ridge regression on the modes of the penalty."""

    def __init__(self, problem: Problem, lambdas: Floats, like: Solution | None = None) -> None:
        self._basis, self._criterion = problem.basis, problem.criterion
        design = self._design = modal_design(problem)
        self._terms = penalty_terms(design, self._basis, len(lambdas))
        self._y = np.sqrt(problem.weights) * problem.y
        fit, self.ends = penalised_fit(design, self._terms, self._y, self._criterion, lambdas)
        self.lambdas, self.coefficients, self._factor = fit.lambdas, fit.coefficients, fit.factor
        self.n_rows, self.rss, self._fit = len(self._y), fit.rss, fit

    @property
    def edf(self) -> float:
        return self._fit.edf

    def nodal(self, field: Floats) -> Floats:
        return self._basis.nodal(field)

    def functionals(self, sampling: Sampling) -> Floats:
        in_space = sampling.space[sampling.site] @ self._basis.space.vectors
        products = in_space[:, :, None] * sampling.in_time(self._basis.time.vectors)[:, None]
        return products.reshape(len(products), self._terms.shape[1] - self._design.n_covariates)

    def solve(self, columns: Floats) -> Floats:
        return self._factor.solve(columns)

    def influence(self, columns: Floats) -> Floats:
        return self._factor.influence(columns)

    def pair_covariances(self, time: Floats) -> Floats:
        in_time, vectors = time @ self._basis.time.vectors, self._basis.space.vectors
        by_beta = self._explained_by_beta.reshape(-1, vectors.shape[1], len(in_time)) @ in_time
        half = vectors @ (self._factor.covariance_at(in_time) - by_beta.T @ by_beta)
        return over_pairs(self._basis.mesh, half, vectors)

    def variances(self, places: Places) -> Floats:
        points = places.points
        variances = np.empty(len(points))
        for part in progress(list(chunks(len(points), max(self._design.shape))), "Errors"):
            rows = self.functionals(self._basis.sampling(Support(points[part])))
            columns = np.pad(rows.T, [(self._design.n_covariates, 0), (0, 0)])
            by_beta = ((rows @ self._explained_by_beta.T) ** 2).sum(axis=1)
            variances[part] = np.einsum("ip,ip->p", columns, self.solve(columns)) - by_beta
        return variances

    def scores(self, path: Floats) -> Floats:
        system, scores = exact_system(self._design), np.full(len(path), np.nan)
        is_own = (path == self.lambdas).all(axis=1)
        scores[is_own] = self._fit.score
        for row in progress(np.flatnonzero(~is_own), "Profile", "fit"):
            with suppress(np.linalg.LinAlgError):
                scores[row] = Fit(system, self._terms, path[row], self._y, self._criterion).score
        return scores

    @cached_property
    def _explained_by_beta(self) -> Floats:
        """R, where R'R is the part of the field's covariance that comes from not knowing β."""
        count = self._design.n_covariates
        if not count:
            return np.empty((0, len(self.coefficients)))
        of_beta, cross = np.split(self.solve(np.eye(len(self.coefficients), count)), [count])
        return np.linalg.solve(np.linalg.cholesky(of_beta), cross.T)


def penalty_terms(design: Design, basis: FieldBasis, count: int) -> Floats:
    """Each column's roughness in space, in time and in both, for so many λ."""
    space, time = basis.space.roughness, basis.time.roughness
    pairs: list[tuple[Floats | float, Floats | float]] = [(space, 1), (1, time), (space, time)]
    return np.array([design.per_column(*pair) for pair in pairs[:count]])


def modal_design(problem: Problem) -> Design:
    basis, sampling = problem.basis, problem.sampling
    root, support = np.sqrt(problem.weights)[:, None], sampling.support
    mirror = None
    if basis.knots is not None and support.intervals is None:
        mirror = find_mirror(sampling.site, support.points[:, 2], problem.weights, basis.knots)
    space, time = sampling.space @ basis.space.vectors, sampling.in_time(basis.time.vectors)
    return Design(space, sampling.site, root * time, root * problem.covariates, mirror)
