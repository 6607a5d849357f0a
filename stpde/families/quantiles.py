"""Quantiles from a cdf alone, for continuous responses, counts and atoms at zero."""

from collections.abc import Callable
from typing import ClassVar, Protocol

import numpy as np
from scipy.special import ndtri

from stpde.arrays import Floats, Indices, Mask
from stpde.families.links import LINKS, Link

RowFunction = Callable[[Floats, Indices], Floats]  # at one point for each of these rows

TOLERANCE = 1e-4  # in normal scores; the secant step that follows gains about three digits
MAX_ITERATIONS = 300
MAX_GROWTH = 30  # from one step to the next
SECANT_ITERATIONS = 8  # after which every other step bisects


class Distribution(Protocol):
    """As much of a `Family` as its quantiles need."""

    link: ClassVar[str]

    def allows(self, y: Floats) -> Mask: ...
    def mean(self, eta: Floats) -> Floats: ...
    def cdf(self, y: Floats, eta: Floats, weights: Floats, values: Floats) -> Floats: ...
    def is_count(self, eta: Floats, weights: Floats, values: Floats) -> Mask: ...


def normal_scores(probabilities: Floats) -> Floats:
    """Φ⁻¹, limited to the ±8.2 that a probability near one can express."""
    least = np.finfo(float).epsneg
    return ndtri(np.clip(probabilities, least, 1 - least))


def quantiles(
    family: Distribution,
    values: Floats,
    p: Floats,
    eta: Floats,
    weights: Floats,
    mixture: tuple[RowFunction, Floats] | None = None,
) -> Floats:
    """The least y at which each row's cdf reaches its p.

    If η is itself random, `mixture` is the resulting cdf and the standard deviation of η.
    """

    def conditional(y: Floats, rows: Indices) -> Floats:
        return family.cdf(y, eta[rows], weights[rows], values)

    # The link's range is the support, unless the family allows more.
    link = LINKS["identity" if family.allows(np.array([-1.0]))[0] else family.link]
    centre = eta if link is LINKS[family.link] else family.mean(eta)
    counts_per = np.where(family.is_count(eta, weights, values), weights, np.nan)
    alone = _invert(conditional, p, link, centre, np.ones(len(p)), counts_per)
    if mixture is None:
        return alone
    # The noise's own quantile is cheap to find, and saves steps of the costly search.
    (cdf, sd), z = mixture, ndtri(p)
    shift = np.nan_to_num(link.predictor(alone) - centre, posinf=0, neginf=0)
    scale = np.hypot(sd, shift / np.abs(z).clip(min=1))
    start = centre + np.sign(z) * np.hypot(z * sd, shift)
    return _invert(cdf, p, link, start, np.where(scale > 0, scale, 1), counts_per)


@np.errstate(all="ignore")  # brackets start infinite, and a secant may be flat
def _invert(
    cdf: RowFunction, p: Floats, link: Link, start: Floats, scale: Floats, counts_per: Floats
) -> Floats:
    """A safeguarded secant search in t = g(y), in which the normal score is nearly linear.

    `start` and `scale` are guesses at the quantile and the standard deviation of t.
    `counts_per` is w where w·y is a count, and NaN elsewhere.
    """
    rows, found = np.arange(len(p)), np.full(len(p), float(link.lower))
    if np.isfinite(link.lower):  # where there may be an atom
        rows = rows[~(cdf(found, rows) >= p)]
    t, w = start[rows], counts_per[rows]
    low, high, last_t, last_error = np.outer([-np.inf, np.inf, np.nan, np.nan], np.ones(len(rows)))
    below, above = link.lower * w, np.ceil(link.upper * w)  # the same bracket, in counts

    for iteration in range(MAX_ITERATIONS):
        if not len(rows):
            break
        count = np.clip(np.floor(w * link.inverse(t)).clip(max=1e300), below + 1, above - 1)
        halfway = (count / w + np.minimum((count + 1) / w, link.upper)) / 2  # to the next count
        t = np.where(np.isnan(w), t, link.predictor(halfway))
        probability = cdf(link.inverse(t), rows)
        error, reached = normal_scores(probability) - ndtri(p[rows]), probability >= p[rows]
        low, below = np.where(reached, [low, below], [t, count])
        high, above = np.where(reached, [t, count], [high, above])

        step = np.abs(error) * scale[rows]
        if iteration:
            step = np.abs(t - last_t) * np.fmin(np.abs(error / (error - last_error)), MAX_GROWTH)
        secant = t + np.where(reached, -1, 1) * np.fmax(step, 2 * np.spacing(np.abs(t)))
        stalled = iteration > SECANT_ITERATIONS and iteration % 2 == 1
        trusted = (low < secant) & (secant < high) & (not stalled) | np.isinf(high - low)
        converged = trusted & (np.abs(error) < TOLERANCE) & (step < np.abs(t - last_t))
        t, last_t, last_error = np.where(trusted, secant, (low + high) / 2), t, error

        found[rows] = np.where(np.isnan(w), link.inverse(t), np.minimum(above / w, link.upper))
        found[rows[np.isnan(error)]] = np.nan
        done = np.where(np.isnan(w), converged, above - below <= 1)
        going = ~(done | np.isnan(error) | (high - low < 8 * np.spacing(np.abs(t))))
        rows, state = rows[going], np.array([t, last_t, last_error, low, high, below, above, w])
        t, last_t, last_error, low, high, below, above, w = state[:, going]
    return found
