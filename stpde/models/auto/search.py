"""The candidates of a plan, and the part of the data on which they were fitted."""

from typing import NamedTuple

import numpy as np

from stpde.models.auto.fitter import Candidate, Fitter

STRETCHES, FEWEST_TIMES = 4, 40


class Search(NamedTuple):
    fitter: Fitter
    candidates: list[Candidate]


def some_sites(whole: Fitter, count: float) -> Fitter:
    """About so many, at random but always the same, with all their rows."""
    if whole.n_sites < 1.1 * count:
        return whole
    rank = np.random.default_rng(0).permutation(whole.n_sites)
    return whole.among(rank[whole.sites[1]] < count)


def some_times(whole: Fitter, share: float) -> Fitter:
    """About that share, in a few stretches that are evenly spread."""
    share = max(share, FEWEST_TIMES / len(whole.times))
    place = np.searchsorted(whole.times, whole.support.points[:, 2]) / len(whole.times)
    return whole.among(STRETCHES * place % 1 < share) if share < 0.8 else whole
