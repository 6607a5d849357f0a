"""What the criteria and the standard errors need from a solver."""

from typing import Protocol

import numpy as np

from stpde.arrays import Floats
from stpde.linalg.dense import InverseRoot as InverseRoot


class Factor(Protocol):
    """H = X'X + diag(penalty), factorised."""

    @property
    def residual_df(self) -> float:
        """n − tr S."""

    @property
    def log_determinant(self) -> float:
        """log |H| less the logs of the positive penalties."""

    def smooth(self, y: Floats) -> tuple[Floats, Floats]:
        """The coefficients H⁻¹X'y, and the residuals."""

    def solve(self, columns: Floats) -> Floats:
        """H⁻¹ @ columns."""

    def influence(self, columns: Floats) -> Floats:
        """X H⁻¹ @ columns: the weight of each observation in each of those linear functions."""

    def covariance_at(self, time: Floats) -> Floats:
        """H⁻¹ between the space modes, at the time where the time modes' values are `time`."""

    def residual_df_slopes(self) -> Floats:
        """The derivative of `residual_df` with respect to each entry of the penalty."""

    def log_determinant_slopes(self) -> Floats:
        """The derivative of `log_determinant` with respect to each positive entry."""


def reciprocal(penalty: Floats) -> Floats:
    """1 / penalty, with 0 where there is no penalty."""
    return np.divide(1, penalty, out=np.zeros_like(penalty), where=penalty > 0)
