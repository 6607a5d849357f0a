"""Times that a sample lacks, for methods that know only the times they saw."""

import numpy as np

from stpde.arrays import Floats, Indices


def nearest_time(times: Floats, wanted: Floats) -> Indices:
    """The index of the nearest of the sorted `times`. A tie goes to the earlier."""
    return np.searchsorted((times[:-1] + times[1:]) / 2, wanted)
