"""A fit from the mixed system of pattern.py. Covariates are eliminated after it."""

from functools import cached_property

import numpy as np
from scipy import sparse

from stpde.arrays import Floats
from stpde.linalg.frontal import FrontalFactor
from stpde.solvers.dense.criteria import reml_misfit
from stpde.solvers.solution import Problem
from stpde.solvers.sparse.pattern import MixedPattern


class MixedSystem:
    """What every λ shares. Rows carry the square roots of their weights."""

    def __init__(self, problem: Problem, pattern: MixedPattern) -> None:
        self.pattern, root = pattern, np.sqrt(problem.weights)
        psi = pattern.psi
        scaled = psi.data * np.repeat(root, np.diff(psi.indptr))
        self.psi = sparse.csr_array((scaled, psi.indices, psi.indptr), shape=psi.shape)
        self.plain = root[:, None] * np.column_stack([problem.y, problem.covariates])
        self.loads = self.psi.T @ self.plain
        self.gram = (self.psi.T @ self.psi).tocsr()[pattern.pairs]


class MixedFit:
    """The fit at given λ, with the scores of the dense `Fit` up to a constant."""

    def __init__(self, system: MixedSystem, lambdas: Floats) -> None:
        self.lambdas, self._system, pattern = lambdas, system, system.pattern
        strengths = lambdas * pattern.units
        self._scale, self._ratios = 1 / strengths[0], strengths / strengths[0]
        root = pattern.root.data * np.sqrt(self._ratios)[pattern.terms[pattern.root.row]]
        values = np.concatenate([self._scale * system.gram, -pattern.upper_mass.data, root])
        self._factor = FrontalFactor(pattern.dissection, values, definite=False)
        # The response and each covariate are smoothed alike; β regresses what is left of them.
        self._smooths, bending = self._solve_mixed(system.loads)
        rough = system.plain - system.psi @ self._smooths
        self._squares = rough.T @ rough
        self._costs = self._squares + bending.T @ (pattern.mass @ bending) / self._scale
        beta = np.linalg.solve(self._costs[1:, 1:], self._costs[1:, 0])
        mix = np.r_[1, -beta]
        self.coefficients = np.r_[beta, self._smooths @ mix]
        self.rss = float(np.sum((rough @ mix) ** 2))
        self._penalty = float(bending @ mix @ (pattern.mass @ (bending @ mix)) / self._scale)

    @cached_property
    def covariances(self) -> Floats:
        """The field's, over the pattern's `pairs`."""
        return self._scale * self._factor.inverse_entries()[: len(self._system.gram)]

    @cached_property
    def edf(self) -> float:
        i, j = self._system.pattern.pairs
        of_field = self.covariances @ (np.where(i == j, 1, 2) * self._system.gram)
        of_beta = np.trace(np.linalg.solve(self._costs[1:, 1:], self._squares[1:, 1:]))
        return float(of_field + of_beta)

    def score(self, criterion: str) -> float:
        (n_rows, width), ranks = self._system.plain.shape, self._system.pattern.ranks
        if criterion == "gcv":
            if self.rss <= 0 or self.edf >= n_rows:
                return np.inf
            return n_rows * np.log(n_rows * self.rss / (n_rows - self.edf) ** 2)
        nullity = len(self._smooths) - sum(ranks)
        determinants = self._factor.log_determinant + np.linalg.slogdet(self._costs[1:, 1:])[1]
        misfit, _ = reml_misfit(self.rss + self._penalty, n_rows - nullity - width + 1, criterion)
        return misfit + determinants - nullity * np.log(self._scale) - np.log(self._ratios) @ ranks

    def solve(self, columns: Floats) -> Floats:
        """H⁻¹ @ columns, covariates included."""
        smooths = self._smooths[:, 1:]
        of_beta, of_field = np.split(columns, [smooths.shape[1]])
        beta = np.linalg.solve(self._costs[1:, 1:], of_beta - smooths.T @ of_field)
        return np.vstack([beta, self._solve_mixed(of_field)[0] - smooths @ beta])

    def _solve_mixed(self, loads: Floats) -> list[Floats]:
        """The fields, and their misfits to the equation in the system's units."""
        return np.split(self._factor.solve(np.vstack([self._scale * loads, 0 * loads])), 2)
