"""Scales on which skewed amounts are nearer normal, and the way back to their means."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from stpde.arrays import Floats

NODES, WEIGHTS = hermegauss(24)
WEIGHTS /= WEIGHTS.sum()


class Moments(NamedTuple):
    """Of an observation, whose transform is normal."""

    mean: Floats
    variance: Floats
    gradient: Floats  # of the mean, in that of the transform


class Transform(NamedTuple):
    name: str  # of its function in a formula
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    log_jacobian: Callable[[Floats], Floats]

    def moments(self, mean: Floats, variance: Floats) -> Moments:
        sd = np.sqrt(variance).clip(min=1e-150)
        values = self.inverse(mean[:, None] + sd[:, None] * NODES)
        values -= (centre := values @ WEIGHTS)[:, None]
        return Moments(centre, values**2 @ WEIGHTS, values @ (WEIGHTS * NODES) / sd)


ROOT = Transform("sqrt", np.sqrt, lambda z: z.clip(min=0) ** 2, lambda y: -np.log(2 * np.sqrt(y)))
LOG = Transform("log", np.log, lambda z: np.exp(z.clip(max=300)), lambda y: -np.log(y))
TRANSFORMS = {one.name: one for one in (ROOT, LOG)}
