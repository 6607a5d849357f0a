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

    def __init__(self, context: Context, t: Expression) -> None:
        self._timeline = Timeline(context.rows, t)
        self.prior = RandomWalk(self._timeline.times)

    def loading(self, rows: Rows) -> Loading:
        return Loading.of(self._timeline.keys(rows))

    def describe(self) -> str:
        return self._timeline.describe()
