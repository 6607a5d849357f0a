"""One penalised fit, with its GCV and REML scores and their gradients."""

from functools import cached_property

import numpy as np

from stpde.arrays import Floats
from stpde.solvers.dense.coefficient_side import CoefficientSide
from stpde.solvers.dense.observation_side import ObservationSide

CRITERIA = ("gcv", "reml")
UNIT_REML = "reml with a variance of one"  # for counts, whose variance follows from their mean
# Near interpolation GCV rests on the closest pair or two of observations, and is often low by
# chance. So scans skip fits that leave less than this share of the degrees of freedom to the
# residuals, and a search gets there only downhill.
LEAST_RESIDUAL_SHARE = 0.2

System = CoefficientSide | ObservationSide


def reml_misfit(objective: float, n_contrasts: int, criterion: str) -> tuple[float, float]:
    """What the penalised sum of squares adds to the REML score, and the derivative of that."""
    if criterion == UNIT_REML:
        return objective, 1
    return n_contrasts * np.log(objective), n_contrasts / objective


class Fit:
    """The c that minimises |y − X c|² + Σ λᵢ c' diag(termsᵢ) c.

    `score` is n log GCV, or minus twice the log restricted likelihood with σ² profiled out,
    each up to a constant. `gradient` is its derivative with respect to log λ.
    """

    def __init__(
        self, system: System, terms: Floats, lambdas: Floats, y: Floats, criterion: str
    ) -> None:
        self.lambdas = lambdas
        self._criterion = criterion
        self._parts = lambdas[:, None] * terms
        self._penalty = self._parts.sum(axis=0)
        self.factor = system.factorise(self._penalty)
        self.coefficients, self.residuals = self.factor.smooth(y)
        self.rss = float(self.residuals @ self.residuals)
        self.edf = len(y) - self.factor.residual_df

    @property
    def sigma2(self) -> float:
        return self.rss / self.factor.residual_df

    @property
    def gcv(self) -> float:
        return len(self.residuals) * self.rss / self.factor.residual_df**2

    @cached_property
    def score(self) -> float:
        if self.rss <= 0 or self.factor.residual_df <= 0:  # interpolation, lost in rounding
            return np.inf
        if self._criterion == "gcv":
            return len(self.residuals) * np.log(self.gcv)
        return self._misfit[0] + self.factor.log_determinant

    @cached_property
    def gradient(self) -> Floats:
        if self._criterion == "gcv":
            refitted, _ = self.factor.smooth(self.residuals)
            of_rss = 2 * self.coefficients * refitted / self.rss
            of_df = self.factor.residual_df_slopes() / self.factor.residual_df
            return len(self.residuals) * self._parts @ (of_rss - 2 * of_df)
        of_objective = self._misfit[1] * self.coefficients**2
        return self._parts @ (of_objective + self.factor.log_determinant_slopes())

    @property
    def _misfit(self) -> tuple[float, float]:
        objective = self.rss + float(self._penalty @ self.coefficients**2)
        n_contrasts = len(self.residuals) - int(np.count_nonzero(self._penalty == 0))
        return reml_misfit(objective, n_contrasts, self._criterion)
