"""Which profiles can carry a curve, and the knots that suit most of them."""

from itertools import product

import numpy as np

from stpde.arrays import Floats, Mask
from stpde.errors import InputError, counted, note
from stpde.functional.basis import ProfileBasis, quantile_knots
from stpde.functional.profiles import Profiles

LEAST_LEVELS_FILLED = 4
ENOUGH = 0.9  # of the measurements
TRIMS = (0, 0.05, 0.25, 0.5)  # shares of the profiles that may pass an end knot


def default_knots(profiles: Profiles, n_basis: int, hermite: bool) -> Floats:
    """At quantiles of all the levels, unless a few long profiles would make the rest too short.

    The ends then move in, to where the most measurements are kept.
    """
    levels = profiles.levels

    def n_kept(knots: Floats) -> int:
        basis = ProfileBasis(knots)
        within = profiles.keeping(basis.splines.covers(levels))
        short, sparse = _faults(within, basis, hermite)
        return int(np.sum(~(short | sparse)[within.owner]))

    candidates = [quantile_knots(levels, n_basis)]
    if n_kept(candidates[0]) >= ENOUGH * len(levels):
        return candidates[0]
    lows = np.quantile(levels[profiles.starts], TRIMS, method="higher")
    highs = np.quantile(levels[profiles.stops - 1], 1 - np.array(TRIMS), method="lower")
    for low, high in dict.fromkeys(product(lows, highs)):
        between = levels[(low <= levels) & (levels <= high)]
        if len(np.unique(between)) >= n_basis:
            candidates.append(quantile_knots(between, n_basis))
    return max(candidates, key=n_kept)


def usable(profiles: Profiles, basis: ProfileBasis, hermite: bool) -> tuple[Profiles, Floats]:
    """The profiles that determine a curve between the knots, and those that do not.

    Each of the latter is a row of x, y, t, and 1 if it is too short or else 0, for too sparse.
    """
    inside = basis.splines.covers(profiles.levels)
    span = f"{basis.knots[0]:.6g} to {basis.knots[-1]:.6g}"
    if not inside.any():
        raise InputError(f"No level lies within the knots, {span}.")
    if not inside.all():
        note(f"Left out {counted(np.sum(~inside), 'measurement')} beyond the knots, {span}.")
        profiles = profiles.keeping(inside)
    short, sparse = _faults(profiles, basis, hermite)
    faulty, total = short | sparse, counted(len(profiles), "profile")
    causes = {
        "short of an end": np.sum(short & ~sparse),
        f"with under {_least_levels(basis, hermite)} levels or a wide gap": sparse.sum(),
    }
    why = f"{len(basis)} splines from {span}: "
    why += ", and ".join(f"{count:,} {cause}" for cause, count in causes.items() if count)
    if faulty.all():
        raise InputError(
            f"None of the {total} can carry {why}. A profile is the rows that share x, y and t, "
            "so give all the rows of a drifting sonde its launch's. Or lower n_basis, or give "
            "knots that the profiles reach."
        )
    if faulty.any():
        note(f"Left out {faulty.sum():,} of {total}, which cannot carry {why}.")
    dropped = np.column_stack([profiles.X[profiles.starts, :3], ~sparse])[faulty]
    return profiles.keeping(~faulty[profiles.owner]), dropped


def _least_levels(basis: ProfileBasis, hermite: bool) -> int:
    return LEAST_LEVELS_FILLED if hermite else len(basis)


def _faults(profiles: Profiles, basis: ProfileBasis, hermite: bool) -> tuple[Mask, Mask]:
    return _short(profiles, basis), _sparse(profiles, basis, _least_levels(basis, hermite))


def _short(profiles: Profiles, basis: ProfileBasis) -> Mask:
    """Whether each profile stops short of an end knot.

    The gap allowed is four of its own spacings, but from half to all of the end interval.
    """
    low, high = profiles.levels[profiles.starts], profiles.levels[profiles.stops - 1]
    missed = np.column_stack([low - basis.knots[0], basis.knots[-1] - high])
    spacing = (high - low) / (profiles.stops - profiles.starts)
    widths = np.diff(basis.knots)[[0, -1]]
    return (missed > np.clip(4 * spacing[:, None], widths / 2, widths)).any(axis=1)


def _sparse(profiles: Profiles, basis: ProfileBasis, least: int) -> Mask:
    """Whether each profile has too few distinct levels, or skips two adjacent intervals."""
    owner, same = profiles.owner[1:], np.diff(profiles.owner) == 0
    rises = same & (np.diff(profiles.levels) > 0)
    leaps = same & (np.diff(basis.interval(profiles.levels)) > 2)
    n_levels = 1 + np.bincount(owner[rises], minlength=len(profiles))
    return (n_levels < least) | (np.bincount(owner[leaps], minlength=len(profiles)) > 0)
