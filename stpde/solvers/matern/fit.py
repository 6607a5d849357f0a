"""A fit under the Matérn penalty, with its restricted likelihood and the slopes of that.

With V = I + Ψ Q⁻¹ Ψ' / λ for the penalty's matrix Q, and M the system of chain.py,
log |V| = log |M| − α log |A|. Both are linear in A, so their inverses on A's own pattern give
the slopes in every parameter at once.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices
from stpde.linalg.frontal import FrontalFactor
from stpde.solvers.matern.chain import Chain, shared_chain
from stpde.solvers.solution import Problem
from stpde.spaces.matern import matern_elements


class MaternSystem:
    """What all parameters share. Rows carry the square roots of their weights.

    `plain` holds the response, the covariates and then a level for each piece of the mesh.
    """

    def __init__(self, problem: Problem) -> None:
        self.mesh, root = problem.basis.mesh, np.sqrt(problem.weights)[:, None]
        self.elements, self.constants = matern_elements(self.mesh), problem.basis.equation.constants
        self.psi = sparse.csr_array(problem.sampling.matrix() * root)
        levels = (self.psi @ self.constants).toarray()
        self.plain = np.hstack([root * np.column_stack([problem.y, problem.covariates]), levels])
        self.density = problem.weights.sum() / self.mesh.areas.sum()

        gram, (i, j) = (self.psi.T @ self.psi).tocsr(), self.elements.pairs
        self._coupled: Indices | None = None
        if not problem.sampling.support.is_pointwise:
            beyond = sparse.triu(gram, format="csr") - self.upper(gram[i, j])
            self._coupled = np.column_stack(beyond.nonzero())
            i, j = np.hstack([self.elements.pairs, self._coupled.T])
        self.gram, self.gram_counts = gram[i, j], np.where(i == j, 1, 2)
        self._chains: dict[int, Chain] = {}

    def chain(self, order: int) -> Chain:
        if self._coupled is None or order == 1:
            return shared_chain(self.mesh, order)
        if order not in self._chains:
            self._chains[order] = Chain(self.mesh, order, self._coupled)
        return self._chains[order]

    def upper(self, values: Floats) -> sparse.csr_array:
        """The upper triangle with these values over `node_pairs`, which are sorted."""
        (i, j), n = self.elements.pairs, len(self.mesh.nodes)
        return sparse.csr_array((values, j, np.searchsorted(i, np.arange(n + 1))), shape=(n, n))

    def times(self, values: Floats, columns: Floats) -> Floats:
        """The symmetric matrix with these values, applied to columns."""
        halved = self.upper(values * self.gram_counts[: len(values)] / 2)
        return halved @ columns + halved.T @ columns


class MaternFit:
    """The fit for the values `matrix` of A. Coefficients are β, the levels, and the nodes'.

    `score` is minus twice the log restricted likelihood, up to a constant that depends on neither
    the order nor the mesh.
    """

    def __init__(self, system: MaternSystem, order: int, matrix: Floats, lambda_s: float) -> None:
        self.system, self._order, self._matrix = system, order, matrix
        self._chain, cutoff = system.chain(order), (system.density / lambda_s) ** (1 / order)
        self._scale, self._mass = cutoff / system.density, cutoff * system.elements.mass
        values = np.concatenate([matrix, -self._mass, self._scale * system.gram])
        self._factor = FrontalFactor(
            self._chain.dissection, values[self._chain.source], definite=False
        )
        # The response and each plain column are smoothed alike; β regresses what is left of them.
        self._links = self._solve_chain(system.psi.T @ system.plain)
        self.smooths = self._links[0, :, 1:]
        self._rough = system.plain - system.psi @ self._links[0]
        left, right = self._links[(order - 1) // 2], self._links[order // 2]
        bending = left.T @ system.times(matrix, right) / self._scale
        self._squares, self._bending = self._rough.T @ self._rough, (bending + bending.T) / 2
        self.costs = (self._squares + self._bending)[1:, 1:]
        beta = np.linalg.solve(self.costs, (self._squares + self._bending)[1:, 0])
        self._mix = np.r_[1, -beta]
        self.coefficients = np.r_[beta, self._links[0] @ self._mix]
        self.rss = float(np.sum((self._rough @ self._mix) ** 2))
        self._penalty = float(self._mix @ self._bending @ self._mix)
        self._n_contrasts = len(system.plain) - len(beta)

    @cached_property
    def score(self) -> float:
        sign, of_plain = np.linalg.slogdet(self.costs)
        if sign <= 0 or not self.rss + self._penalty > 0:
            return np.inf
        of_field = self._factor.log_determinant - self._order * self._prior.log_determinant
        return float(self._n_contrasts * np.log(self.rss + self._penalty) + of_field + of_plain)

    @cached_property
    def covariances(self) -> Floats:
        """The nodes', on the pattern of G, if the plain columns' effects were known."""
        return self._scale * self._inverse[-len(self.system.gram) :]

    @cached_property
    def edf(self) -> float:
        of_field = self.covariances @ (self.system.gram_counts * self.system.gram)
        return float(of_field + np.trace(np.linalg.solve(self.costs, self._squares[1:, 1:])))

    def solve(self, columns: Floats) -> Floats:
        """H⁻¹ @ columns."""
        of_plain, of_field = np.split(columns, [len(self.costs)])
        beta = np.linalg.solve(self.costs, of_plain - self.smooths.T @ of_field)
        return np.vstack([beta, self._solve_chain(of_field)[0] - self.smooths @ beta])

    def gradient(self, changes: Floats) -> Floats:
        """The score's slopes in log λ, and along each row of changes in A."""
        chain, count = self._chain, len(self._matrix)
        spread = np.zeros((len(self._mix),) * 2)
        spread[1:, 1:] = np.linalg.inv(self.costs)
        spread += np.outer(self._mix, self._mix) / self._variance
        links = self._links.reshape(-1, len(spread))
        of_costs = np.einsum("ep,ep->e", (links @ spread)[chain.rows], links[chain.columns])
        by_entry = chain.counts * (self._inverse + of_costs / self._scale)
        of_prior = self.system.chain(1).counts * self._prior.inverse_entries()
        by_value = np.bincount(chain.source, by_entry)[:count] - self._order * of_prior
        in_lambda = self._penalty / self._variance - (self.edf - len(self.costs))
        return np.r_[in_lambda, changes @ by_value]

    def information(self, changes: Floats) -> Floats:
        """The average of the observed and expected Hessians, which needs no trace.

        It is q'Pq / σ² for q = dV P y, less what profiling out σ² explains (Gilmour, Thompson
        and Cullis, 1995).
        """
        system, links = self.system, self._links @ self._mix
        pushes = np.stack([system.times(change, links.T).T for change in changes], axis=2)
        moves: Floats = np.zeros(pushes.shape[1:])
        for push in pushes[::-1]:
            moves = self._prior.solve(self._mass[:, None] * moves - push)
        q = system.psi @ np.column_stack([-links[0], moves])
        left = q - system.psi @ self._solve_chain(system.psi.T @ q)[0]
        plain, residuals = self._rough[:, 1:], self._rough @ self._mix
        squares = q.T @ left - q.T @ plain @ np.linalg.solve(self.costs, plain.T @ q)
        squares -= np.outer(residuals @ q, residuals @ q) / (self.rss + self._penalty)
        return (squares + squares.T) / 2 / self._variance

    @property
    def _variance(self) -> float:
        return (self.rss + self._penalty) / self._n_contrasts

    @cached_property
    def _prior(self) -> FrontalFactor:
        return FrontalFactor(self.system.chain(1).dissection, self._matrix)

    @cached_property
    def _inverse(self) -> Floats:
        return self._factor.inverse_entries()

    def _solve_chain(self, loads: Floats) -> Floats:
        """Each link of the chain, as nodes by columns."""
        padded = np.pad(self._scale * loads, [(0, (self._order - 1) * len(loads)), (0, 0)])
        return self._factor.solve(padded).reshape(self._order, *loads.shape)
