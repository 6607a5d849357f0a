"""The fit under a Matérn penalty whose parameters are all given."""

from functools import cached_property

import numpy as np

from stpde.arrays import Floats
from stpde.progress import progress
from stpde.solvers.matern.fit import MaternFit, MaternSystem
from stpde.solvers.solution import Problem, Solution
from stpde.spaces.elements import over_pairs
from stpde.spaces.matern import MaternBasis
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import Places


class MaternSolution(Solution):
    """The field's coefficients are a level for each piece, and then the nodes' departures."""

    def __init__(
        self,
        problem: Problem,
        lambdas: Floats,
        like: Solution | None = None,
        found: MaternFit | None = None,
    ) -> None:
        """`found` is this very fit, if a search has made it already."""
        assert isinstance(problem.basis, MaternBasis)
        basis, self._n_covariates = problem.basis, problem.covariates.shape[1]
        self._basis, self._system = basis, found.system if found else MaternSystem(problem)
        self._matrix = self._system.elements.matrix(
            basis.operator.diffusion, basis.kappa, basis.leak
        )
        self._fit = found or self._at(lambdas)
        self.lambdas, self.ends, self.n_rows = lambdas, np.zeros(1, dtype=int), len(problem.y)
        self.coefficients, self.rss = self._fit.coefficients, self._fit.rss

    @property
    def edf(self) -> float:
        return self._fit.edf

    def nodal(self, field: Floats) -> Floats:
        levels, departures = np.split(field, [self._system.constants.shape[1]])
        return (self._system.constants @ levels + departures)[:, None]

    def functionals(self, sampling: Sampling) -> Floats:
        psi = sampling.matrix()
        return np.hstack([(psi @ self._system.constants).toarray(), psi.toarray()])

    def solve(self, columns: Floats) -> Floats:
        return self._fit.solve(columns)

    def influence(self, columns: Floats) -> Floats:
        plain = self._system.plain[:, 1:]
        effects, departures = np.split(self.solve(columns), [plain.shape[1]])
        return plain @ effects + self._system.psi @ departures

    def pair_covariances(self, time: Floats) -> Floats:
        return self._covariances

    def variances(self, places: Places) -> Floats:
        return self._basis.variances(self._covariances, places)

    def scores(self, path: Floats) -> Floats:
        return np.array([self._at(lambdas).score for lambdas in progress(path, "Profile", "fit")])

    def _at(self, lambdas: Floats) -> MaternFit:
        return MaternFit(self._system, self._basis.order, self._matrix, lambdas[0])

    @cached_property
    def _covariances(self) -> Floats:
        """Those at known levels, and what not knowing the levels adds."""
        levels = slice(self._n_covariates, None)
        moved = self._system.constants.toarray() - self._fit.smooths[:, levels]
        weighted = np.linalg.solve(self._fit.costs[levels, levels], moved.T).T
        added = over_pairs(self._basis.mesh, weighted, moved)
        return self._fit.covariances[: len(added)] + added
