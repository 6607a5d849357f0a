"""Starts and bounds for the scale of the noise, in the units of the data."""

import numpy as np

from stpde.arrays import Floats
from stpde.parameters import Parameter

SD_PER_MEDIAN_DEVIATION = 1.4826
NO_NOISE = (
    "the fit passes through the data, which cannot tell noise from the random terms; "
    "look for duplicated rows, or drop a term that has a level for every row"
)


def spread(y: Floats, weights: Floats, residuals: Floats | None, robust: bool = False) -> float:
    """The positive standard deviation of a row of weight one, about the fit or else the centre."""
    if residuals is None:
        residuals = y - (np.median(y) if robust else np.average(y, weights=weights))
    deviations = np.sqrt(weights) * np.abs(residuals)
    median = SD_PER_MEDIAN_DEVIATION * np.median(deviations) if robust else 0
    size = np.sqrt(np.mean(weights * y**2))
    # Residuals that are only rounding errors say nothing of the scale.
    candidates = median, np.sqrt(np.mean(deviations**2)), np.sqrt(weights.mean()) * y.std(), size
    return next((float(one) for one in candidates if one > 1e-13 * size), 1.0)


def sigma_parameter(sd: float) -> Parameter:
    """It starts at half the residuals' standard deviation: the random terms will take the rest."""
    return Parameter(
        "sigma",
        sd / 2,
        sd * 1e-6,
        sd * 1e3,
        at_lower=NO_NOISE,
        at_upper="the noise is far wider than the range of the data; "
        "check the weights, and that not nearly every row is censored",
    )
