"""Special functions, in forms that keep their digits for large arguments."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import digamma, gammaln, xlogy

from stpde.arrays import Floats

LOG_2PI = np.log(2 * np.pi)
STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])  # of 1/x, 1/x³, ...
LARGE = 15  # beyond which that series is exact to rounding


def stirling_error(x: Floats) -> Floats:
    """log Γ(x) less Stirling's formula, (x - ½) log x - x + ½ log 2π."""
    large = np.maximum(x, LARGE)
    direct = gammaln(x) - (x - 0.5) * np.log(x) + x - LOG_2PI / 2
    return np.where(x < LARGE, direct, polyval(large**-2.0, STIRLING) / large)


def stirling_error_derivative(x: Floats) -> Floats:
    inverse_square = np.maximum(x, LARGE) ** -2.0
    series = -inverse_square * polyval(inverse_square, STIRLING * [1, 3, 5, 7, 9])
    return np.where(x < LARGE, digamma(x) - np.log(x) + 0.5 / x, series)


def saturated_poisson(count: Floats) -> Floats:
    """The log of the Poisson probability of a count, whole or not, that equals its mean."""
    large = np.maximum(count, LARGE)
    series = -(LOG_2PI + np.log(large)) / 2 - stirling_error(large)
    return np.where(count < LARGE, xlogy(count, count) - count - gammaln(count + 1), series)
