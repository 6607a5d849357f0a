"""Which rows each fold of a cross-validation holds out."""

import numpy as np

from stpde import InputError
from stpde.arrays import Floats, Indices, Mask, distinct_sites


def assign_folds(points: Floats, by: str, count: int, seed: int) -> Indices:
    """Each row's fold: by random "site", by blocks in "space", or by blocks in "time"."""
    unit: Indices
    if by == "time":
        if points.shape[1] < 3:
            raise InputError("--by time needs a --time column.")
        units, unit = np.unique(points[:, 2], return_inverse=True)
    else:
        units, unit = distinct_sites(points)
    if len(units) < count:
        kind = "times" if by == "time" else "sites"
        raise InputError(
            f"{count} folds need {count} distinct {kind}; found {len(units)}. Lower --folds."
        )
    if by == "space":
        return _blocks(units, count)[unit]
    in_order = np.arange(len(units)) * count // len(units)
    return (np.random.default_rng(seed).permutation(in_order) if by == "site" else in_order)[unit]


def within_reach(held: Mask, piece: Indices, levels: list[Indices], times: Floats | None) -> Mask:
    """Those of the rows that can be predicted from the others.

    The rest stay among the rows fitted, for every method alike. They are those of a piece of the
    region, a level of a covariate, or a first or last time, that no other fold has.
    """
    held = held.copy()
    for group in [piece, *levels]:
        held &= np.isin(group, group[~held])
    if times is not None:
        held &= ~np.isin(times, np.setdiff1d([times.min(), times.max()], times[~held]))
        for number in np.unique(piece[held]):
            if np.ptp(times[(piece == number) & ~held]) == 0:
                held &= piece != number
    return held


def _blocks(sites: Floats, count: int) -> Indices:
    """Compact blocks with equally many sites, by cutting across the longer side again and again."""
    block = np.zeros(len(sites), dtype=np.intp)
    if count > 1:
        order = np.argsort(sites[:, np.ptp(sites, axis=0).argmax()], kind="stable")
        first, second = np.split(order, [len(sites) * (count // 2) // count])
        block[first] = _blocks(sites[first], count // 2)
        block[second] = count // 2 + _blocks(sites[second], count - count // 2)
    return block
