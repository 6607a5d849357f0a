"""Gaussian random fields with Matérn covariance, from GSTools."""

import numpy as np

from stpde.arrays import Floats


def matern_field(points: Floats, smoothness: float, rng: np.random.Generator) -> Floats:
    """A field of unit variance and unit range, in the convention h ↦ √(2ν) h / range.

    Stretch and turn the points for any other range or anisotropy.
    """
    import gstools  # slow to import, and only the simulation stage needs it

    # GSTools' own convention is √ν h / len_scale.
    model = gstools.Matern(dim=points.shape[1], nu=smoothness, len_scale=1 / np.sqrt(2))
    return gstools.SRF(model, seed=int(rng.integers(2**31)))(points.T)
