"""Times as whole numbers of equal steps."""

from typing import NamedTuple, Self

import numpy as np

from stpde.arrays import Floats, Indices, Mask
from stpde.errors import InputError
from stpde.spaces.splines import distinct_times

SLACK = 0.01  # of a step
MOST_PARTS = 31  # of the shortest gap, so that months are counted in days
MOST_STEPS = 2**52


class Timeline(NamedTuple):
    """The times origin + k × step. Any other time counts as the nearest of them."""

    origin: float
    step: float

    @classmethod
    def of(cls, times: Floats, step: float | None) -> Self:
        """With the given step, or else the longest that all the times keep to."""
        distinct = distinct_times(times)
        elapsed = distinct - distinct[0]
        if step is not None:
            # The phase that most times keep, so that an early first one does not split the rest.
            phase = np.angle(np.exp(2j * np.pi * (times - distinct[0]) / step).sum())
            return cls(float(distinct[0] + step * phase / (2 * np.pi)), float(step))
        if len(distinct) == 1:
            return cls(float(distinct[0]), 1.0)
        gaps = np.diff(distinct)
        for parts in range(1, MOST_PARTS + 1):
            counts = np.r_[0, np.rint(gaps / gaps.min() * parts).cumsum()]
            step = elapsed[-1] / counts[-1]
            if np.abs(elapsed / step - counts).max() <= SLACK:
                return cls(float(distinct[0]), float(step))
        raise InputError(
            f"The times are not whole steps apart: their gaps run from {gaps.min():.6g} to "
            f"{gaps.max():.6g}. Give a time_step, and each time will count as its nearest step."
        )

    def steps(self, times: Floats) -> Indices:
        steps = np.floor((times - self.origin) / self.step + 0.5)
        return steps.clip(-MOST_STEPS, MOST_STEPS).astype(np.int64)

    def misses(self, times: Floats) -> Mask:
        """Which times lie between the steps."""
        return np.abs(times - self.times(self.steps(times))) > SLACK * self.step

    def times(self, steps: Indices) -> Floats:
        return self.origin + self.step * steps
