"""The links g between a mean and the linear predictor η = g(mean)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from stpde.arrays import Floats


class Link(NamedTuple):
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    inverse_derivative: Callable[[Floats], Floats]
    start: Callable[[Floats, Floats], Floats]  # a finite η near each response, given the weights
    lower: float  # the range of the mean
    upper: float
    allowed: str  # that range, in words

    def predictor(self, y: Floats) -> Floats:
        """g(y), which is infinite at and beyond the ends of the range."""
        with np.errstate(divide="ignore"):
            return self.forward(np.clip(y, self.lower, self.upper))


def _log_start(y: Floats, weights: Floats) -> Floats:
    y = y.clip(min=0)
    return np.log(y + (np.average(y, weights=weights) / 10 or 1))


LINKS = {
    "identity": Link(
        lambda mean: mean, lambda eta: eta, np.ones_like, lambda y, _: y, -np.inf, np.inf, "finite"
    ),
    "log": Link(np.log, np.exp, np.exp, _log_start, 0, np.inf, "zero or more"),
    "logit": Link(
        logit,
        expit,
        lambda eta: expit(eta) * expit(-eta),
        lambda y, weights: logit((weights * y + 0.5) / (weights + 1)),
        0,
        1,
        "from 0 to 1",
    ),
}
