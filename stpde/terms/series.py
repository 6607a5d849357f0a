"""What the levels that change in time share."""

from typing import ClassVar

from stpde.formula import Expression
from stpde.priors.kernel import KernelPrior
from stpde.priors.loading import Loading
from stpde.terms.base import Context, Term
from stpde.terms.rows import Rows
from stpde.terms.timeline import Timeline


class Series(Term):
    """A `process` at the rows' distinct times."""

    axes = "t"
    process: ClassVar[type[KernelPrior]]
    timeline: Timeline

    def __init__(self, context: Context, t: Expression) -> None:
        self.timeline = Timeline(context.rows, t)
        self.prior = self.process(self.timeline.times)

    def loading(self, rows: Rows) -> Loading:
        return Loading.of(self.timeline.keys(rows))

    def describe(self) -> str:
        return self.timeline.describe()
