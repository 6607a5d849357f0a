"""A level that wanders in time: rw(t)."""

from stpde.priors.markov import RandomWalk
from stpde.terms.series import Series


class RW(Series):
    """A random walk. Its sd is that of the change over the median gap between the times."""

    name, process = "rw", RandomWalk
