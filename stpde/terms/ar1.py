"""A level that changes in time, and reverts to zero: ar1(t)."""

from stpde.formula import Expression
from stpde.priors.loading import Loading
from stpde.priors.markov import Autoregression
from stpde.terms.base import Context, Term
from stpde.terms.rows import Rows
from stpde.terms.timeline import Timeline, per_step, per_unit_time


class AR1(Term):
    """The covariance is sd² rho^|lag|, with the lag in the units of t."""

    name, axes = "ar1", "t"
    timeline: Timeline

    def __init__(self, context: Context, t: Expression) -> None:
        self.timeline = Timeline(context.rows, t)
        self.prior = Autoregression(self.timeline.times)

    def loading(self, rows: Rows) -> Loading:
        return Loading.of(self.timeline.keys(rows))

    def reported(self, values: dict[str, float]) -> dict[str, float]:
        return per_unit_time(self.prior, values)

    def internal(self, name: str, value: float) -> float:
        return per_step(self.prior, name, value)

    def describe(self) -> str:
        return self.timeline.describe()
