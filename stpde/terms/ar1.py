"""A level that changes in time, and reverts to zero: ar1(t)."""

from stpde.priors.markov import Autoregression
from stpde.terms.series import Series
from stpde.terms.timeline import per_step, per_unit_time


class AR1(Series):
    """The covariance is sd² rho^|lag|, with the lag in the units of t."""

    name, process = "ar1", Autoregression

    def reported(self, values: dict[str, float]) -> dict[str, float]:
        return per_unit_time(self.prior, values)

    def internal(self, name: str, value: float) -> float:
        return per_step(self.prior, name, value)
