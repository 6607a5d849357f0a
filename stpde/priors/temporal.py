"""A Matérn process in time. It is not Markov, so its precision is dense."""

from copy import copy
from typing import Self

import numpy as np

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.parameters import Parameter
from stpde.priors.kernel import DenseKernel
from stpde.priors.markov import median_gap
from stpde.priors.matern import correlation

MAX_TIMES = 4_000


class MaternInTime(DenseKernel):
    """From independence, through the autoregression at ν = ½, to curves as smooth as splines."""

    def __init__(self, times: Floats) -> None:
        if len(times) > MAX_TIMES:
            raise InputError(
                f"There are {len(times):,} times, and the limit for a Matérn process is "
                f"{MAX_TIMES:,}. Round them, or take an autoregression."
            )
        super().__init__(times)
        step, duration = median_gap(times), float(np.ptp(times))
        start = max(3 * step, duration / 10)
        self.parameters = [
            Parameter(
                "time_range", start, step / 10, 100 * duration, prior=(start, 2.5),
                at_upper="the term hardly changes in time. Replace it by one that is constant",
            ),
            Parameter("time_nu", 1, 0.5, 20, prior=(1, 2)),
        ]  # fmt: skip

    def kernel(self, first: Floats, second: Floats) -> Floats:
        return correlation(float(self.values[1]))(((first - second) / self.values[0]) ** 2)

    def kernel_derivatives(self) -> Floats:
        matern = correlation(float(self.values[1]))
        squares = ((self.points[:, None] - self.points) / self.values[0]) ** 2
        return np.array([matern.by_log_distance(squares) / -self.values[0], matern.by_nu(squares)])

    def on(self, points: Floats) -> Self:
        wider = copy(self)
        for name in ("pattern", "precision", "kernel_matrix"):
            vars(wider).pop(name, None)
        wider.points = points
        return wider
