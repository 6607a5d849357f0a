"""The distribution of a new observation whose linear predictor η is N(mean, sd²).

Every function takes arrays with an entry for each row, and gives NaN for a row that has a NaN.
The integrals over η are in u = (η - mean) / sd, and use only what every family has.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from stpde.arrays import Floats, Indices, chunks
from stpde.errors import InputError
from stpde.families.base import Family, Response
from stpde.families.censored_gaussian import CensoredGaussian
from stpde.families.gaussian import Gaussian
from stpde.families.links import LINKS
from stpde.families.quadrature import integrate
from stpde.families.quantiles import RowFunction, normal_scores, quantiles
from stpde.families.special import LOG_2PI

CONJUGATE = Gaussian, CensoredGaussian  # for which η's variance adds to the noise's
REACH = 6.0  # of the integrals, in standard deviations of η
LARGEST_ETA = 300  # on a log or logit scale, which keeps the mean finite and positive
CDF_TOLERANCE = 2e-5
DENSITY_TOLERANCE = 1e-6
MAX_ITERATIONS = 100
CELLS_PER_ROW = 200


def predictive_quantiles(
    family: Family,
    values: Floats,
    mean: Floats,
    sd: Floats,
    weights: Floats,
    probabilities: Floats,
) -> Floats:
    """An array of (rows, probabilities). Each is a possible response, such as a count over w."""
    probabilities = np.asarray(probabilities, float)
    if not ((probabilities > 0) & (probabilities < 1)).all():
        raise InputError(f"Probabilities must lie between 0 and 1, but are {probabilities}.")

    def at(p: Floats, mean: Floats, sd: Floats, weights: Floats) -> Floats:
        if isinstance(family, CONJUGATE):
            return mean + ndtri(p) * np.hypot(sd, values[0] / np.sqrt(weights))

        def cdf(y: Floats, rows: Indices) -> Floats:
            return _cdf(family, values, y, mean[rows], sd[rows], weights[rows])

        return quantiles(family, values, p, mean, weights, (cdf, sd))

    found = np.empty((np.broadcast(mean, sd, weights).size, len(probabilities)))
    for k, p in enumerate(probabilities):
        found[:, k] = _by_rows(at, p, mean, sd, weights)
    return found


def predictive_cdf(
    family: Family, values: Floats, y: Floats, mean: Floats, sd: Floats, weights: Floats
) -> Floats:
    """P(Y ≤ y), to about five decimals."""
    return _by_rows(lambda *columns: _cdf(family, values, *columns), y, mean, sd, weights)


def predictive_log_density(
    family: Family, values: Floats, response: Response, mean: Floats, sd: Floats
) -> Floats:
    """The log of the mean over η of each row's density, however far it lies in the tail."""

    def log_density(y: Floats, weights: Floats, side: Floats, mean: Floats, sd: Floats) -> Floats:
        censored = None if response.censored is None else side.astype(int)
        return _log_density(family, values, Response(y, weights, censored), mean, sd)

    return _by_rows(log_density, response.y, response.weights, _sides(response), mean, sd)


def quantile_residuals(
    family: Family, values: Floats, response: Response, eta: Floats, rng: np.random.Generator
) -> Floats:
    """Residuals that are standard normal if the model is right, limited to ±8.2.

    At an atom, and for a censored row, the probability is drawn evenly from its range.

    References
    ----------
    Dunn and Smyth (1996), Randomized quantile residuals.
    """

    def residuals(y: Floats, weights: Floats, side: Floats, eta: Floats) -> Floats:
        below, upto = family.cdf_below(y, eta, weights, values), family.cdf(y, eta, weights, values)
        low = np.select([side < 0, side > 0], [0, upto], below)
        high = np.select([side < 0, side > 0], [below, 1], upto)
        return normal_scores(low + (high - low) * rng.random(len(y)))

    return _by_rows(residuals, response.y, response.weights, _sides(response), eta)


def _sides(response: Response) -> Floats:
    return np.zeros(1) if response.censored is None else np.asarray(response.censored, float)


def _by_rows(function: Callable[..., Floats], *columns: Floats) -> Floats:
    """Applies the function to chunks of the rows that have no NaN."""
    table = np.array(np.broadcast_arrays(*map(np.atleast_1d, columns)), float)
    found, rows = np.full(table.shape[1], np.nan), np.flatnonzero(~np.isnan(table).any(axis=0))
    for part in chunks(len(rows), CELLS_PER_ROW):
        found[rows[part]] = function(*table[:, rows[part]])
    return found


@np.errstate(over="ignore")  # where the cdf is at one of its limits
def _cdf(
    family: Family, values: Floats, y: Floats, mean: Floats, sd: Floats, weights: Floats
) -> Floats:
    if isinstance(family, CONJUGATE):
        return ndtr((y - mean) / np.hypot(sd, values[0] / np.sqrt(weights)))
    found, spread = np.empty(len(y)), sd > 0
    found[~spread] = family.cdf(y[~spread], mean[~spread], weights[~spread], values)
    y, mean, sd, weights = y[spread], mean[spread], sd[spread], weights[spread]

    def conditional(u: Floats, rows: Indices) -> Floats:
        eta = mean[rows] + sd[rows] * u
        if family.link != "identity":
            eta = eta.clip(-LARGEST_ETA, LARGEST_ETA)
        return family.cdf(y[rows], eta, weights[rows], values)

    # The conditional cdf falls from one to zero around the η whose mean is y. A normal cdf like it
    # has a known integral, and what is left matters the less, the steeper the fall.
    centre = ((LINKS[family.link].predictor(y) - mean) / sd).clip(-REACH, REACH)
    width, left, right = _fall(conditional, centre)
    slope = (right - left) / (2 * width)
    intercept = (right + left) / 2 - slope * centre

    def remainder(u: Floats, rows: Indices) -> Floats:
        like = ndtr(intercept[rows] + slope[rows] * u)
        return (conditional(u, rows) - like) * np.exp(-(u**2 + LOG_2PI) / 2)

    reach, tolerance = np.full(len(y), REACH), np.full(len(y), CDF_TOLERANCE)
    rest = integrate(remainder, (-reach, reach), centre, 2 * width, tolerance)
    found[spread] = ndtr(intercept / np.hypot(1, slope)) + rest
    return found.clip(0, 1)


def _fall(cdf: RowFunction, centre: Floats) -> tuple[Floats, Floats, Floats]:
    """A distance on the scale of a sigmoid's fall, and its normal scores that far to each side."""
    rows, width = np.arange(len(centre)), np.full(len(centre), 8.0)
    left, right = np.empty((2, len(centre)))
    while len(rows):
        width[rows] /= 4
        left[rows], right[rows] = (cdf(centre[rows] + k * width[rows], rows) for k in (-1, 1))
        rows = rows[(left[rows] - right[rows] > 0.9) & (width[rows] > 1e-9)]
    return width, normal_scores(left), normal_scores(right)


def _log_density(
    family: Family, values: Floats, response: Response, mean: Floats, sd: Floats
) -> Floats:
    if isinstance(family, CONJUGATE):
        weights = 1 / (1 / response.weights + (sd / values[0]) ** 2)
        return family.log_density(response._replace(weights=weights), mean, values)

    def log_joint(u: Floats, rows: Indices) -> Floats:
        eta = mean[rows] + sd[rows] * u
        return family.log_kernel(response.take(rows), eta, values) - u**2 / 2

    mode, width = _posterior_mode(family, values, response, mean, sd, log_joint)
    peak = log_joint(mode, np.arange(len(mode)))
    low, high = mode - REACH, mode + REACH
    if not family.log_concave:  # there may be a second mode, at the prior's
        low, high = low.clip(max=-REACH), high.clip(min=REACH)
    with np.errstate(over="ignore", invalid="ignore"):
        area = integrate(
            lambda u, rows: np.exp(log_joint(u, rows) - peak[rows]),
            (low, high),
            mode,
            2 * width,
            DENSITY_TOLERANCE * width,
        )
    # Where rounding swamps the integrand, Laplace's approximation has all the digits there are.
    area = np.where(np.abs(peak) < 1e10, area, width * np.sqrt(2 * np.pi))
    at_mode = family.log_density(response, mean + sd * mode, values)
    averaged = at_mode - (mode**2 + LOG_2PI) / 2 + np.log(area)
    return np.where((sd > 0) & np.isfinite(at_mode), averaged, at_mode)


@np.errstate(all="ignore")  # a trial that overflows is only refused
def _posterior_mode(
    family: Family,
    values: Floats,
    response: Response,
    mean: Floats,
    sd: Floats,
    log_joint: RowFunction,
) -> tuple[Floats, Floats]:
    """The u that is likeliest given y, and its standard deviation, by damped Newton steps."""
    rows = np.arange(len(mean))
    u, damping, width = np.zeros(len(mean)), np.ones(len(mean)), np.ones(len(mean))
    best = log_joint(u, rows)
    trial = (family.start(response.y, response.weights) - mean) / sd
    for _ in range(MAX_ITERATIONS):
        height = log_joint(trial, rows)
        better = height > best[rows]
        u[rows[better]], best[rows[better]] = trial[better], height[better]
        damping[rows] = np.where(better, 1, damping[rows] / 2)

        eta = mean[rows] + sd[rows] * u[rows]
        score, weight, _ = family.derivatives(response.take(rows), eta, values)
        width[rows] = (1 + sd[rows] ** 2 * np.fmax(weight, 0)) ** -0.5
        step = damping[rows] * (sd[rows] * score - u[rows]) * width[rows] ** 2
        going = np.abs(step) > 0.01 * width[rows]
        if not going.any():
            break
        rows, trial = rows[going], (u[rows] + step)[going]
    return u, width
