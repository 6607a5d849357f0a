"""H with its rough modes uncoupled: the preconditioner, and the source of standard errors."""

import numpy as np

from stpde.arrays import Floats, Indices, chunks
from stpde.backends.two_level.system import TensorSystem, Weighting
from stpde.linalg.banded import BlockBanded, ManyBanded
from stpde.spaces.elements import node_pairs, over_pairs


def strongest_modes(system: TensorSystem, count: int) -> Indices:
    """The modes on which the data weigh most against the penalty, in that order."""
    weakness = system.basis.space.roughness / system.densities.clip(min=1e-300)
    return np.argsort(weakness, kind="stable")[:count]


def most_modes(system: TensorSystem, memory: float) -> int:
    """How many modes a banded factor of so many bytes can couple."""
    return min(int(np.sqrt(memory / (8 * system.width * system.shape[0]))), system.shape[1])


class TwoLevels:
    """The `coarse` modes together, exactly and with the covariates; each other mode on its own.

    `gram` is the system's on the coarse modes, and is overwritten.
    """

    def __init__(
        self, system: TensorSystem, coarse: Indices, gram: Floats, weighting: Weighting
    ) -> None:
        self._system, self.coarse = system, coarse
        penalty, r = system.penalty_diagonals(weighting.lambdas), len(coarse)
        gram[..., range(r), range(r)] += penalty[..., coarse]
        self._together = BlockBanded(gram.reshape(len(gram), system.width * r, r))
        self._apart = ManyBanded(system.gram_diagonals + penalty)

        count = system.n_covariates
        border = self._on_coarse(system.border)
        self._smooths = self._together.solve(border) if count else border
        self._of_beta = system.border[:, :count] - border @ self._smooths.T
        self._of_beta += np.diag(weighting.ridge)

    @property
    def log_determinant(self) -> float:
        """For the coefficients as `TensorSystem.in_modes` gives them."""
        system, of_apart = self._system, np.delete(self._apart.log_determinants(), self.coarse)
        of_field = self._together.log_determinant() + of_apart.sum()
        return float(of_field + np.linalg.slogdet(self._of_beta)[1] - 2 * system.log_volume)

    def solve(self, values: Floats) -> Floats:
        system, count = self._system, self._system.n_covariates
        loads = self._on_coarse(values)
        beta = np.linalg.solve(self._of_beta, values[:, :count].T - self._smooths @ loads.T).T
        coarse = self._together.solve(loads) - beta @ self._smooths
        tables = self._apart.solve(system.field(values))
        tables[..., self.coarse] = coarse.reshape(len(values), system.shape[0], -1)
        return np.hstack([beta, tables.reshape(len(values), -1)])

    def pair_covariances(self) -> Floats:
        """The inverse given β, in the layout of `spaces.bands`."""
        mesh, modes = self._system.basis.mesh, self._system.basis.space.vectors
        coarse, apart, pairs = modes[:, self.coarse], self._apart.inverse(), node_pairs(mesh)[0]
        apart[..., self.coarse] = 0
        covariances = np.empty((len(apart), self._system.width, len(pairs)))
        for part in chunks(len(pairs), len(modes)):
            products = modes[pairs[part, 0]] * modes[pairs[part, 1]]
            covariances[..., part] = np.tensordot(apart, products, (2, 1))
        for row, column in zip(covariances[::-1], self._together.inverse_columns(), strict=True):
            for d, block in enumerate(np.split(column, self._system.width)):
                row[d] += over_pairs(mesh, coarse @ ((block + block.T) / 2), coarse)
        return covariances

    def _on_coarse(self, values: Floats) -> Floats:
        tables = self._system.field(values)[..., self.coarse]
        return tables.reshape(len(values), self._system.shape[0] * len(self.coarse))
