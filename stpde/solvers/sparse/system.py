"""SR-PDE's equations in mixed form, which stay sparse: R0⁻¹ is never formed.

With G = Ψ'WΨ, the matrix [[G, √λ R1], [√λ R1, −R0]] has H = G + λ R1 R0⁻¹ R1 as its Schur
complement. Covariates are eliminated after it.
"""

from functools import cached_property

import numpy as np

from stpde.arrays import Floats
from stpde.basis.elements import element_values, mass_matrix, node_pairs, stiffness_matrix
from stpde.solvers.solution import Problem
from stpde.solvers.sparse.frontal import FrontalFactor, dissect


class MixedSystem:
    """What every λ shares. Rows carry the square roots of their weights."""

    def __init__(self, problem: Problem) -> None:
        mesh, root = problem.basis.mesh, np.sqrt(problem.weights)
        self.psi = element_values(mesh, problem.points)
        self.psi.data *= np.repeat(root, 3)
        self.plain = root[:, None] * np.column_stack([problem.y, problem.covariates])
        self.loads = self.psi.T @ self.plain
        self.n_pieces, n = mesh.pieces.max() + 1, len(mesh.nodes)

        # In units of a triangle's area, R0 is about as large as R1, and pivoting is sound.
        self.area = float(np.median(mesh.areas))
        self.mass = mass_matrix(mesh) / self.area
        i, j = node_pairs(mesh)[0].T
        self.gram = (self.psi.T @ self.psi).tocsr()[i, j]
        self.multiplicity = np.where(i == j, 1, 2)
        r1, apart = stiffness_matrix(mesh, problem.basis.operator.diffusion)[i, j], i != j
        self.fixed = np.concatenate([-self.mass[i, j], r1, r1[apart]])
        rows = np.concatenate([i, n + i, i, j[apart]])
        columns = np.concatenate([j, n + j, n + j, n + i[apart]])
        self.fronts = dissect(np.tile(mesh.nodes, (2, 1)), rows, columns)


class MixedFit:
    """The fit at one λ, with the scores of the dense `Fit` up to a constant."""

    def __init__(self, system: MixedSystem, lambda_s: float) -> None:
        self.lambda_s, self._system, self._scale = lambda_s, system, system.area / lambda_s
        values = np.concatenate([self._scale * system.gram, system.fixed])
        self._factor = FrontalFactor(system.fronts, values)
        # The response and each covariate are smoothed alike; β regresses what is left of them.
        self._smooths, bending = self._solve_mixed(system.loads)
        rough = system.plain - system.psi @ self._smooths
        self._squares = rough.T @ rough
        self._costs = self._squares + bending.T @ (system.mass @ bending) / self._scale
        beta = np.linalg.solve(self._costs[1:, 1:], self._costs[1:, 0])
        mix = np.r_[1, -beta]
        self.coefficients = np.r_[beta, self._smooths @ mix]
        self.rss = float(np.sum((rough @ mix) ** 2))
        self._penalty = float(bending @ mix @ (system.mass @ (bending @ mix)) / self._scale)

    @cached_property
    def pair_covariances(self) -> Floats:
        return self._scale * self._factor.inverse_entries()[: len(self._system.gram)]

    @cached_property
    def edf(self) -> float:
        of_field = self.pair_covariances @ (self._system.multiplicity * self._system.gram)
        of_beta = np.trace(np.linalg.solve(self._costs[1:, 1:], self._squares[1:, 1:]))
        return float(of_field + of_beta)

    def score(self, criterion: str) -> float:
        (n_rows, width), n_pieces = self._system.plain.shape, self._system.n_pieces
        if criterion == "gcv":
            if self.rss <= 0 or self.edf >= n_rows:
                return np.inf
            return n_rows * np.log(n_rows * self.rss / (n_rows - self.edf) ** 2)
        determinants = self._factor.log_determinant + np.linalg.slogdet(self._costs[1:, 1:])[1]
        fit = (n_rows - n_pieces - width + 1) * np.log(self.rss + self._penalty)
        return fit + determinants - n_pieces * np.log(self._scale)

    def solve(self, columns: Floats) -> Floats:
        """H⁻¹ @ columns, covariates included."""
        smooths = self._smooths[:, 1:]
        of_beta, of_field = np.split(columns, [smooths.shape[1]])
        beta = np.linalg.solve(self._costs[1:, 1:], of_beta - smooths.T @ of_field)
        return np.vstack([beta, self._solve_mixed(of_field)[0] - smooths @ beta])

    def _solve_mixed(self, loads: Floats) -> list[Floats]:
        """The fields, and their Laplacians in the system's units."""
        return np.split(self._factor.solve(np.vstack([self._scale * loads, 0 * loads])), 2)
