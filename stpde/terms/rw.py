"""A level that wanders in time: rw(t)."""

from stpde.formula import Expression
from stpde.priors.loading import Loading
from stpde.priors.markov import RandomWalk
from stpde.terms.base import Context, Term
from stpde.terms.rows import Rows
from stpde.terms.timeline import Timeline


class RW(Term):
    """A random walk. Its sd is that of the change over the median gap between the times."""

    name, axes = "rw", "t"
    timeline: Timeline

    def __init__(self, context: Context, t: Expression) -> None:
        self.timeline = Timeline(context.rows, t)
        self.prior = RandomWalk(self.timeline.times)

    def loading(self, rows: Rows) -> Loading:
        return Loading.of(self.timeline.keys(rows))

    def describe(self) -> str:
        return self.timeline.describe()
