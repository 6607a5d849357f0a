"""A level that changes in time, as roughly or as smoothly as the data show: matern(t)."""

from stpde.priors.temporal import MaternInTime
from stpde.terms.series import Series


class MaternSeries(Series):
    """The correlation at `time_range` is about 0.14. At `time_nu=0.5` it is `ar1`."""

    name, process = "matern", MaternInTime
