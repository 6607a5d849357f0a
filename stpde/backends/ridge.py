"""A penalty that is diagonal, as a PDE's is in its own modes: H = X'X + diag(d).

The rows of X carry the square roots of their weights.
"""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from stpde.arrays import Floats
from stpde.backends.base import Penalised, Smooth


class RidgeSolver(Protocol):
    """H, factorised."""

    @property
    def residual_df(self) -> float:
        """n − tr S."""

    @property
    def log_determinant(self) -> float:
        """log |H| less the logs of the positive penalties."""

    def smooth(self, y: Floats) -> tuple[Floats, Floats]:
        """The coefficients H⁻¹X'y, and the residuals."""

    def resmooth(self, coefficients: Floats, residuals: Floats) -> Floats:
        """H⁻¹ diag(d) c, which is also H⁻¹X'r."""

    def matvec(self, coefficients: Floats) -> Floats:
        """X c."""

    def solve(self, columns: Floats) -> Floats:
        """H⁻¹ @ columns."""

    def influence(self, columns: Floats) -> Floats:
        """X H⁻¹ @ columns: the weight of each observation in each of those linear functions."""

    def residual_df_gradient(self) -> Floats:
        """In each entry of d."""

    def log_determinant_gradient(self) -> Floats:
        """In each positive entry of d."""


class Diagonal(NamedTuple):
    """The penalty d, and a row of its derivatives for each parameter."""

    values: Floats
    jacobian: Floats


class RidgeFactor(Penalised):
    """The solver holds H / `scale`, so that one design serves all multiples of its weights."""

    def __init__(
        self, solver: RidgeSolver, penalty: Diagonal, weights: Floats, scale: float = 1
    ) -> None:
        self.solver, self.weights, self.scale = solver, weights, scale
        self._diagonal, self._jacobian = penalty
        self.n_unpenalised = int(np.count_nonzero(penalty.values == 0))
        self._root = np.sqrt(weights / scale)

    def smooth(self, loads: Floats) -> Smooth:
        root = self._root if loads.ndim == 1 else self._root[:, None]
        coefficients, residuals = self.solver.smooth(loads / (self.scale * root))
        fitted = self.solver.matvec(coefficients) / root
        return Smooth(coefficients, fitted, self.scale * root * residuals)

    def resmooth(self, smooth: Smooth) -> Floats:
        return self.solver.resmooth(smooth.coefficients, smooth.dual / (self.scale * self._root))

    @property
    def log_determinant(self) -> float:
        return self.solver.log_determinant + self.n_unpenalised * np.log(self.scale)

    @cached_property
    def log_determinant_gradient(self) -> Floats:
        return self._jacobian @ self.solver.log_determinant_gradient() / self.scale

    @property
    def residual_df(self) -> float:
        return self.solver.residual_df

    @property
    def edf(self) -> float:
        return len(self.weights) - self.residual_df

    @cached_property
    def edf_gradient(self) -> Floats:
        return -self._jacobian @ self.solver.residual_df_gradient() / self.scale

    def penalty(self, smooth: Smooth) -> float:
        return float(self._diagonal @ smooth.coefficients**2)

    def penalty_gradient(self, smooth: Smooth, others: Floats | None = None) -> Floats:
        u = smooth.coefficients
        return self._jacobian @ (u * (u if others is None else others))

    def sensitivities(self, smooth: Smooth) -> Floats:
        shares = np.nan_to_num(self._jacobian) * reciprocal(self._diagonal)
        return self.solver.matvec((shares * smooth.coefficients).T) / self._root[:, None]


def reciprocal(penalty: Floats) -> Floats:
    """1 / penalty, with 0 where there is no penalty."""
    return np.divide(1, penalty, out=np.zeros_like(penalty), where=penalty > 0)
