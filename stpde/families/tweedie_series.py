"""The Tweedie density and cdf as sums over the number j of gamma amounts, each of shape α.

The terms for a response y depend on it only through ξ = phi·y^(power - 2) / w, its squared
coefficient of variation were it the mean, and are largest near j = 1 / ((2 - power)·ξ).

References
----------
Dunn and Smyth (2005), Series evaluation of Tweedie exponential dispersion model densities.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammainc

from stpde.arrays import Floats, Indices, chunks
from stpde.families.special import (
    LOG_2PI,
    saturated_poisson,
    stirling_error,
    stirling_error_derivative,
)

SADDLEPOINT_XI = 1e-4  # below which the saddlepoint expansion gives the density to ten digits
NORMAL_XI = 1e-6  # below which a normal approximation gives the cdf to seven
DENSITY_DEPTH = 34  # terms this far below the largest, in their logs, are left out
CDF_DEPTH = 19
CELLS_PER_ROW = 1000  # a bound on the terms, times the arrays that hold them


def saturated(xi: Floats, power: float) -> Floats:
    """log(y·density) where the mean is y, and its derivatives in log ξ and in the power."""
    correction = xi * power * (power - 3) / 24
    found = np.array(
        [correction - (LOG_2PI + np.log(xi)) / 2, correction - 0.5, xi * (2 * power - 3) / 24]
    )
    summed = np.flatnonzero(xi > SADDLEPOINT_XI)
    for part in chunks(len(summed), CELLS_PER_ROW):
        found[:, summed[part]] = _density_series(xi[summed[part]], power)
    return found


def cdf(xi: Floats, rate: Floats, power: float) -> Floats:
    """P(Y ≤ y) for y > 0, where `rate` is the mean number of amounts."""
    found = np.empty(len(xi))
    for part in chunks(len(xi), CELLS_PER_ROW):
        found[part] = _cdf_series(xi[part], rate[part], power)
    return found


def _density_series(xi: Floats, power: float) -> list[Floats]:
    peak, alpha = 1 / ((2 - power) * xi), (2 - power) / (power - 1)
    j, row, starts, stride = _window(peak, power, DENSITY_DEPTH, np.full(2, power - 1))
    # With Stirling's formula taken out of both gamma functions, nothing large cancels.
    divergence = _divergence(j, peak[row])
    stirling = _tabulated(lambda j: stirling_error(j) + stirling_error(alpha * j), j)
    log_terms = -(1 + alpha) * divergence - stirling
    largest = np.maximum.reduceat(log_terms, starts)
    terms = np.exp(log_terms - largest[row])
    total = np.add.reduceat(terms, starts)

    in_log_peak = (1 + alpha) * np.add.reduceat(terms * (j - peak[row]), starts) / total
    stirling = _tabulated(lambda j: j * stirling_error_derivative(alpha * j), j)
    in_alpha = 0.5 / alpha - np.add.reduceat(terms * (divergence + stirling), starts) / total
    return [
        largest + np.log(stride * total * np.sqrt(alpha)) - LOG_2PI,
        -in_log_peak,
        in_log_peak / (2 - power) - in_alpha / (power - 1) ** 2,
    ]


def _cdf_series(xi: Floats, rate: Floats, power: float) -> Floats:
    """Sums the tail that lies away from the mean, as its terms peak where the density's do."""
    peak, alpha = 1 / ((2 - power) * xi), (2 - power) / (power - 1)
    lower = peak <= rate
    # On one side of the peak only the Poisson factor falls, so the window is wider there.
    dispersions = np.where([lower, ~lower], 1, power - 1)
    j, row, starts, stride = _window(peak, power, CDF_DEPTH, dispersions)
    terms = np.exp(_tabulated(saturated_poisson, j) - _divergence(j, rate[row]))
    x = alpha * peak * (peak / rate) ** (1 / alpha)  # y over the amounts' scale
    needed, below_y = terms > 1e-16, np.zeros(len(j))
    below_y[needed] = gammainc(alpha * j[needed], x[row[needed]])
    tail = stride * np.add.reduceat(terms * np.where(lower[row], below_y, 1 - below_y), starts)
    return np.where(lower, np.exp(-rate) + tail, 1 - tail)


def _window(
    peak: Floats, power: float, depth: float, dispersions: Floats
) -> tuple[Floats, Indices, Indices, Floats]:
    """The whole numbers j ≥ 1 around each peak, as many as give a sum to within exp(-depth).

    Below and above the peak, the terms fall as exp(-divergence / dispersion).
    Returns the j in one array, the row of each, where each row starts, and each row's stride.
    """
    below, above = depth * dispersions
    first = np.floor(peak - np.sqrt(2 * below * peak)).clip(min=1)
    # Bernstein's bound, tightened by a Newton step. No term has j < 1, however low the peak.
    last = peak + np.sqrt(2 * above * peak.clip(min=1)) + 2 * above / 3 + 1
    excess = _divergence(last, peak) - _divergence(peak.clip(min=1), peak) - above
    last = np.ceil(last - excess / np.log(last / peak))
    # The terms of a wide bell are smooth in j, so every so many of them give the same sum.
    longest = np.pi * np.sqrt(2 * peak * (power - 1) / depth)
    stride = np.where(first > 1, np.floor(longest).clip(min=1), 1)
    counts = np.ceil((last - first) / stride).astype(int) + 1
    row, starts = np.repeat(np.arange(len(peak)), counts), counts.cumsum() - counts
    j = (first - stride * starts).repeat(counts) + stride.repeat(counts) * np.arange(len(row))
    return j, row, starts, stride


def _divergence(j: Floats, mean: Floats) -> Floats:
    """Half the Poisson deviance, j·log(j / mean) - j + mean."""
    gap = j - mean
    return j * np.copysign(np.log1p(np.abs(gap) / np.minimum(j, mean)), gap) - gap


def _tabulated(function: Callable[[Floats], Floats], j: Floats) -> Floats:
    """A function of whole numbers from one, by a table if that is the shorter."""
    if j.max() > len(j):
        return function(j)
    return function(np.arange(1, j.max() + 1))[j.astype(int) - 1]
