"""Randomised quantile residuals, and their variogram."""

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Indices
from stpde.errors import InputError
from stpde.families.predictive import quantile_residuals
from stpde.models.additive.fit import Fit
from stpde.terms.options import require_count

N_BINS, MOST_PAIRS = 12, 3_000_000


def residuals(fit: Fit, seed: np.random.SeedSequence, at_mode: bool) -> Floats:
    (rows, response), (of_terms, of_atoms) = fit.problem.data, seed.spawn(2)
    # The noise is judged at its estimate, so the draw must take the other parameters at theirs.
    eta = fit.eta if at_mode else fit.draws(rows, 1, of_terms, conditional=True)[0]
    rng = np.random.default_rng(of_atoms)
    return quantile_residuals(fit.problem.family, fit.family_values, response, eta, rng)


def variogram(fit: Fit, values: Floats, n_bins: int) -> pd.DataFrame:
    """Out to half of the sites' extent, in bins that are narrower at short distances."""
    require_count(n_bins, "n_bins", 1000)
    rows = fit.problem.data.rows
    x, y, t = rows.axes
    if x is None or y is None:
        raise InputError("A variogram needs a term in space, such as field(x, y).")
    sites = rows.numbers(x) + 1j * rows.numbers(y)
    first, second = _pairs(np.zeros(len(rows)) if t is None else rows.numbers(t))
    if len(first) < len(rows):  # the times are not shared
        first, second = _pairs(np.zeros(len(rows)))
    distances = np.abs(sites[first] - sites[second])
    edges = (
        np.linspace(0, 1, n_bins + 1) ** 1.5 * np.hypot(*np.ptp([sites.real, sites.imag], 1)) / 2
    )
    counts, total, halves = (
        np.histogram(distances, edges, weights=weights)[0]
        for weights in (None, distances, (values[first] - values[second]) ** 2 / 2)
    )
    table = pd.DataFrame({"distance": total, "semivariance": halves})[counts > 0]
    return (
        table.div(counts[counts > 0], axis=0)
        .assign(pairs=counts[counts > 0])
        .reset_index(drop=True)
    )


def _pairs(times: Floats) -> tuple[Indices, Indices]:
    """The pairs of rows that share a time, or a fixed sample of them."""
    order = np.argsort(times, kind="stable")
    later = np.searchsorted(times[order], times[order], "right") - np.arange(len(times)) - 1
    ends = np.cumsum(later)
    numbers = np.arange(min(ends[-1], MOST_PAIRS))
    if ends[-1] > MOST_PAIRS:
        numbers = np.random.default_rng(0).integers(ends[-1], size=MOST_PAIRS)
    first = np.searchsorted(ends, numbers, "right")
    return order[first], order[first + ends[first] - numbers]
