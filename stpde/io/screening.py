"""Screening before a fit. One test finds what lies far from the rest; its form says what it is.

The test is on distinct values, so a code is found however many rows have it.
"""

import shlex
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Indices, Mask, distinct_sites
from stpde.errors import counted, note
from stpde.io.cells import Sheet, rows_of
from stpde.io.coordinates import could_be_degrees
from stpde.io.side_columns import note_side_columns

FAR = 3  # a gap of so many times the range of the rest
FAR_AMONG_FEW, FEW = 20, 10  # small samples have wide gaps by chance
MOST_WILD = 0.25  # a larger share is another regime, such as a second lake
TAIL_RATIO = 10  # a skewed sample's largest may well be so many times the next
UNIT_FACTOR = 30  # values so many times the rest may be in other units

# These mean no value even in one cell.
SURE_CODES = (
    *(-99, -99.9, -99.99, -888, -999, -999.9, -999.99, -999.25, -7777, -8888, -9999, -9999.9),
    *(-9999.99, -32767, -32768, -99999, -999999, 999.9, 9999, 9999.9, 32767, 65535, 99999, 999999),
)
FILL_VALUE = 1e20  # and anything larger, as in NetCDF and GeoTIFF
# These are also real values now and then: runs of one digit, and the limits of integers.
LIKELY_CODES = (
    *(
        float(f"{start}{start[-1] * more}.{start[-1] * decimals}")
        for start in ("-9", "99", "-88", "-77", "-666", "888", "7777")
        for more in range(9)
        for decimals in range(5)
    ),
    *(-128, 255, -6999, 7999, -99.9999, 2**31 - 1, 1 - 2**31, -(2**31), 2**32 - 1, -1e10, 1e10),
)


def remove_codes(values: Floats, name: str, usual: Floats | None) -> None:
    """A code such as -9999 means no value, unless the `usual` values, or the others, come near."""
    is_huge = np.abs(values) >= FILL_VALUE
    is_sure = _among(values, SURE_CODES) | (is_huge & (len(np.unique(values[is_huge])) <= 3))
    coded = is_sure | _among(values, LIKELY_CODES)
    uncoded = values[~coded & ~np.isnan(values)]
    for code in np.unique(values[coded]):
        found = values == code
        sure, repeated = is_sure[found.argmax()], found.sum() > 1 or usual is not None
        if _is_plain_code(code, uncoded if usual is None else usual, sure, repeated):
            values[found] = np.nan
            note(
                f"In column {name!r}, {code:g} lies far from the rest and was taken to mean no "
                f"value, in {counted(found.sum(), 'cell')}. To keep it, give --keep-codes."
            )


class Roles(NamedTuple):
    """A table's numbers, by the part that they play in the fit."""

    sites: Floats | None  # None for regions
    times: Mapping[str, Floats]
    measured: Mapping[str, Floats]  # the value, and then any covariates
    others: Mapping[str, Floats]  # whatever else tells rows apart, such as a factor


def screen(
    sheet: Sheet, kept: Mask, roles: Roles, drop_codes: bool, has_boundary: bool = False
) -> Mask:
    """Name the doubtful among the `kept` rows, and give those that remain."""
    sites, rows = roles.sites, sheet.cells.iloc[:, :0]
    if sites is not None:
        placeholder = kept & (sites == 0).all(axis=1)
        placeholder[kept] &= _remote(sites[kept], 1) if placeholder.any() else False
        if placeholder.any() and drop_codes:
            note(
                f"Dropped {rows_of(rows[placeholder])}: 0, 0 lies far from the other sites, and "
                "was taken to mean no position. To keep it, give --keep-codes."
            )
            kept = kept & ~placeholder
        if not has_boundary and (stray := _remote(sites[kept], FAR)).any():
            note(
                f"Check the coordinates in {rows_of(rows[kept][stray])}: they lie far from the "
                "rest, and stretch the map."
            )
    for name, values in roles.times.items():
        wild = _outside(values[kept], _bulk(np.unique(values[kept])))
        if 0 < _distinct_share(values[kept], wild) <= MOST_WILD:
            note(f"Check {name!r} in {rows_of(rows[kept][wild])}: it is far from the other times.")
    for name, values in roles.measured.items():
        _note_far_values(sheet.column(name)[kept], values[kept])
    places = [*([] if sites is None else sites.T), *roles.times.values(), *roles.others.values()]
    places = [values[kept] for values in [*places, *list(roles.measured.values())[1:]]]
    apart = np.column_stack(places or [np.zeros(kept.sum())])
    note_side_columns(sheet.cells[kept], roles.measured, apart, sheet.dimensions)
    return kept


def note_extrapolation(cells: pd.Series, values: Floats, usual: Floats, flag: str = "") -> None:
    """For a covariate from a table or a `flag`, given its `usual` values in the fit."""
    reach = np.ptp(usual)
    if (far := _outside(values, (usual.min() - reach, usual.max() + reach))).any():
        name, first = cells.name, str(cells[far].iloc[0])
        given = f"Column {name!r} has {first!r} in {rows_of(cells[far])}"
        note(
            f"{f'{flag} gives {name!r} as {first}' if flag else given}, far from the fit's "
            f"{usual.min():.4g} to {usual.max():.4g}. Distrust those predictions."
        )


def _bulk(distinct: Floats, far: float = FAR) -> tuple[float, float]:
    """The range that grows from the densest half of sorted values until it meets a wide gap."""
    if len(distinct) < 4:
        return -np.inf, np.inf
    far *= FAR_AMONG_FEW / FAR if len(distinct) < FEW else 1
    half, gaps = len(distinct) // 2, np.diff(distinct)
    low = start = int(np.argmin(distinct[half:] - distinct[:-half]))
    stop = start + half
    for _ in range(2):  # each end widens the range by which the other is judged
        above = np.flatnonzero(gaps[stop:] / far > distinct[stop:-1] - distinct[low])
        high = stop + above[0] if len(above) else len(gaps)
        below = np.flatnonzero(gaps[:start] / far > distinct[high] - distinct[1 : start + 1])
        low = below[-1] + 1 if len(below) else 0
    return distinct[low], distinct[high]


def _outside(values: Floats, bounds: tuple[float, float]) -> Mask:
    return (values < bounds[0]) | (values > bounds[1])


def _remote(sites: Floats, far: float) -> Mask:
    """The rows whose distance from the survey's middle lies beyond a wide gap."""
    distinct, site = distinct_sites(sites)
    offsets = distinct - np.quantile(distinct, 0.5, axis=0, method="lower")
    if could_be_degrees(distinct).all():
        offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
    distance = np.hypot(*offsets.T)
    # Mirrored, so that the gap is judged against the survey's radius.
    reach = _bulk(np.unique(np.r_[-distance, distance]), far / 2)
    return (distance > np.abs(reach).max())[site]


def _among(values: Floats, codes: tuple[float, ...]) -> Mask:
    """Which values equal a code, in single precision since many files have passed through it."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), np.array(codes, dtype=np.float32))


def _gap(value: float, rest: Floats) -> float:
    return max(rest.min() - value, value - rest.max())


def _is_plain_code(code: float, rest: Floats, sure: bool, repeated: bool) -> bool:
    if not len(rest):
        return sure
    gap, spread, lone_sign = _gap(code, rest), np.ptp(rest), code < 0 <= rest.min()
    if gap < abs(code) / (4 if sure else 2):  # as with a pressure of 999 among those of 1010
        return False
    if sure:
        return bool(lone_sign or gap > spread * (1 if repeated or code < rest.min() else FAR))
    if not spread:
        return False
    return bool((lone_sign or gap > spread) if repeated else gap > FAR_AMONG_FEW * spread)


def _far_values(distinct: Floats, counts: Indices) -> Mask:
    far = _outside(distinct, _bulk(distinct))
    if distinct[0] >= 0 < distinct[-1]:  # amounts are often skewed, so ratios count too
        logs, positive = np.log(distinct[distinct > 0]), distinct > 0
        apart = _outside(logs, _bulk(logs, 1))
        is_tail = distinct[positive] < TAIL_RATIO * distinct[~far].max()
        far[positive] &= apart | ~is_tail
        apart &= abs(logs - np.median(logs)) > np.log(UNIT_FACTOR)
        if apart.sum() > 2:  # one or two come near zero by chance
            far[positive] |= apart
    if len(distinct) > FEW:  # what looks like a code need not be so far
        for end, rest in [(0, distinct[1:]), (-1, distinct[:-1])]:
            looks_coded = _among(distinct[[end]], SURE_CODES + LIKELY_CODES)[0]
            far[end] |= looks_coded and _gap(distinct[end], rest) > np.ptp(rest) / 4
        if distinct[0] < 0 <= distinct[1] and counts[0] > 1:
            far[0] |= counts[0] > 2 * counts[distinct > 0].max()
            far[0] |= distinct[0] == -1 and bool((distinct % 1).any())
    return far


def _note_far_values(cells: pd.Series, values: Floats) -> None:
    distinct, counts = np.unique(values, return_counts=True)
    far = _far_values(distinct, counts)
    if far.all() or not far.any():
        return
    rest = distinct[~far]
    usual = f"the rest, which run from {rest[0]:.4g} to {rest[-1]:.4g}"
    for side in (far & (distinct < rest[0]), far & (distinct > rest[0])):
        found = cells[np.isin(values, distinct[side])]
        if found.empty:
            continue
        marks = [str(cells[values == value].iloc[0]).strip() for value in distinct[side][:2]]
        shown = " or ".join(map(repr, marks)) if side.sum() <= 2 else f"values such as {marks[0]!r}"
        where = f"Column {cells.name!r} has {shown} in {rows_of(found)}"
        with np.errstate(all="ignore"):
            factor = np.median(distinct[side]) / np.median(rest)
        if side.sum() <= 2:
            flags = " ".join(f"--missing={shlex.quote(f'{cells.name}={mark}')}" for mark in marks)
            note(f"{where}, far from {usual}. Correct it or, if it means no value, give {flags}.")
        elif rest[0] >= 0 < factor and not 1 / UNIT_FACTOR < factor < UNIT_FACTOR:
            size = f"{float(f'{factor:.1g}'):,g}"
            note(f"{where}: about {size} times {usual}. Check that all rows are in the same units.")
        elif side.mean() <= MOST_WILD:
            note(f"{where}, far from {usual}. Check those rows: they weigh heavily on the map.")


def _distinct_share(values: Floats, found: Mask) -> float:
    return len(np.unique(values[found])) / len(np.unique(values))
