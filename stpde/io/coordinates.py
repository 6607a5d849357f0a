"""Whether coordinates are what they seem, and every message that says why not."""

import re
import shlex
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from pyproj import CRS

from stpde.arrays import Floats, Mask
from stpde.errors import InputError, name_some, note
from stpde.geometry.projection import Projection
from stpde.io.cells import rows_of
from stpde.io.header import find_column
from stpde.io.text import fold

WGS84 = "EPSG:4326"
AXES = [("x", "y"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"), ("longitude", "latitude")]
AXES += [("easting", "northing"), ("point_x", "point_y"), ("xcoord", "ycoord")]
LONGITUDE = re.compile(r"(?<![a-z])(lon|long|lng)(?![a-z])|longitud")
LATITUDE = re.compile(r"(?<![a-z])lat(?![a-z])|latitud")
LIMITS = np.array([360, 90])
# Beyond these distances from the centre the projection stretches lengths by 5%, and doubles them.
WIDE_KM, TOO_WIDE_KM = 2_800, 12_700
# Sites that span less than this share of a boundary are a mere speck of it.
SPECK = 2e-3
UNITS = {
    1000: "metres and kilometres",
    1 / 0.3048: "feet and metres",
    100: "centimetres and metres",
}
MAY_BE_LAND = "If the file outlines land, give it as --land: a --boundary must outline the water."
MAY_BE_WATER = "If the file of --land outlines the water, give it as --boundary."


def words(label: str) -> str:
    """A column's name in lower case, with a space wherever ShootLong or shoot_long has a break."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_", " ", label)
    return fold(spaced)


def could_be_degrees(points: Floats) -> Mask:
    return np.asarray((np.abs(points[:, :2]) <= LIMITS).all(axis=1))


def are_lon_lat(x: str, y: str) -> bool:
    """By their words, or because they differ only as SHOOTLONG and SHOOTLAT do."""
    if _is_named(LONGITUDE, x) and _is_named(LATITUDE, y):
        return True
    return fold(x) != fold(y) and fold(y) in (fold(x).replace(it, "lat") for it in ("long", "lon"))


def usual_axes(labels: Sequence[str]) -> tuple[str, str] | None:
    """The columns of x and y, where their names leave no doubt."""
    for x, y in AXES:
        if find_column(labels, x) is not None and find_column(labels, y) is not None:
            return x, y
    pairs = _lon_lat_pairs(labels)
    return pairs[0] if len(pairs) == 1 else None


def axis_flags(x: str, y: str) -> str:
    return f"--x {shlex.quote(x)} --y {shlex.quote(y)}"


def swapped(axes: tuple[str, str]) -> InputError:
    return InputError(f"x and y are swapped: x is the longitude. Give {axis_flags(*axes[::-1])}.")


def named_as_degrees(sites: Floats, axes: tuple[str, str]) -> bool:
    if are_lon_lat(*axes[::-1]):
        raise swapped(axes)
    return are_lon_lat(*axes) and bool(np.median(np.abs(sites)) <= 360)


def check_names(sites: Floats, axes: tuple[str, str], labels: Sequence[str]) -> None:
    """For columns named for degrees, when no flag says what they hold."""
    named = [
        are_lon_lat(*axes) or _is_named(*it) for it in zip((LONGITUDE, LATITUDE), axes, strict=True)
    ]
    too_large = np.median(np.abs(sites), axis=0) > LIMITS
    if (impossible := named & too_large).any() and np.median(np.abs(sites)) > 360:
        axis = int(impossible.argmax())
        found = (
            f"Column {axes[axis]!r} has values such as {sites[0, axis]:.10g}, which are not degrees"
        )
        if packing := _packing(sites):
            others = [pair for pair in _lon_lat_pairs(labels) if fold(pair[0]) != fold(axes[0])]
            remedy = f"Try {axis_flags(*others[0])}" if others else "Convert them"
            raise InputError(
                f"{found}. They look like packed {packing}, with no sign for west or south. "
                f"{remedy}, for decimal degrees. If they are planar after all, give --crs planar."
            )
        note(f"{found}, so they were taken as planar. If that is right, confirm it with --crs.")
    elif impossible.any() and not all(named):
        note(f"Column {axes[int(impossible.argmax())]!r} cannot be degrees, in spite of its name.")
    fractions = np.unique(np.abs(sites) % 1)
    if all(named) and len(fractions) >= 40 and fractions[-1] < 0.6 and np.ptp(sites, 0).min() > 1:
        note(
            f"No decimals of {axes[0]!r} or {axes[1]!r} reach .60, as if they were minutes. If "
            "they are, convert them: they were read as decimals of a degree."
        )
    for name, values, sense in zip(axes, sites.T, ("w|west", "s|south"), strict=True):
        if all(named) and re.search(rf"\b({sense})\b", words(name)) and values.min() > 0:
            note(
                f"If {name!r} counts degrees {sense[2:]}, the map is mirrored: make them negative."
            )


def note_hemispheres(sites: Floats, axes: tuple[str, str], table: pd.DataFrame) -> None:
    """For degrees with no sign, beside a column that may hold their letters."""
    if not could_be_degrees(sites).all():
        return
    for label, cells in table.select_dtypes(exclude=["number", "datetime"]).items():
        for name, values, letters in zip(axes, sites.T, ("EW", "NS"), strict=True):
            if cells.iloc[0] in list(letters) and cells.isin([*letters, ""]).all():
                found = cells[(cells == letters[1]).to_numpy(bool) & (values > 0)]
                if len(found):
                    note(
                        f"Column {label!r} has {letters[1]!r} in {rows_of(found)}. If that is the "
                        f"hemisphere of {name!r}, those sites are mirrored: make it negative."
                    )


def is_credible(crs: CRS, sites: Floats) -> bool:
    """Whether the coordinates are of the kind that the CRS of their file implies."""
    return bool(could_be_degrees(sites).mean() > 0.5) == crs.is_geographic


def note_doubtful_crs(crs: CRS) -> None:
    note(
        f"The data state their CRS as {crs.name}, but their coordinates look like degrees. If they "
        "are, give --crs EPSG:4326."
    )


def note_if_degrees(sites: Floats, axes: tuple[str, str]) -> None:
    is_named = _is_named(LONGITUDE, axes[0]) or _is_named(LATITUDE, axes[1])
    if could_be_degrees(sites).all() and (is_named or np.abs(sites[:, 1]).min() > 10):
        note("x and y were taken as planar. If they are degrees, give --crs EPSG:4326.")


def require_degrees(sites: Floats, axes: tuple[str, str], rows: Sequence[int] | None) -> None:
    if (possible := could_be_degrees(sites)).all():
        return
    x, y = sites[~possible][0]
    cause = "If they are in other units, give their --crs, or --crs planar."
    if could_be_degrees(sites[:, ::-1]).all():
        cause = "x and y look swapped: x must be the longitude."
    elif rows is not None and possible.mean() > 0.5:
        cause = f"Correct {name_some(np.unique(np.array(rows)[~possible]).tolist(), 'row')}."
    raise InputError(
        f"{axes[0]!r} and {axes[1]!r} should be longitude and latitude in degrees, but one "
        f"site is at ({x:.8g}, {y:.8g}). {cause}"
    )


def check_reach(projection: Projection, sites: Floats) -> None:
    reach = np.linalg.norm(projection.to_plane(sites), axis=1).max()
    if not reach < TOO_WIDE_KM:
        raise InputError(
            "The sites span more than a hemisphere, the limit. Correct any stray positions, or "
            "fit a region at a time."
        )
    if reach > WIDE_KM:
        note(f"The region is so wide that its edges are stretched by {(reach / 12_742) ** 2:.0%}.")


def share_inside(vertices: Floats, sites: Floats) -> float:
    """The share of the sites in the box of the vertices, or 0 if they are a mere speck of it."""
    if not all(len(points) and np.isfinite(points).all() for points in (vertices, sites)):
        return 0
    return 0 if is_speck(sites, vertices) else _share_in_box(vertices, sites)


def is_speck(sites: Floats, vertices: Floats) -> bool:
    width = np.ptp(vertices, axis=0).max() if len(vertices) else 0
    return bool(0 < np.ptp(sites, axis=0).max() < SPECK * width)


def explain_mismatch(
    placed: Floats,
    vertices: Floats,
    sites: Floats,
    axes: tuple[str, str],
    projection: Projection,
    is_land: bool = False,
) -> None:
    """Raise, unless the sites may lie as they seem to and nothing is plainly wrong with them.

    `vertices` are the boundary's as its file has them, and `placed` in the sites' coordinates.
    """
    is_placed = projection.crs is not None and len(placed) and not np.array_equal(placed, vertices)
    is_empty, placed = not len(placed), placed if len(placed) else vertices
    share, unwrapped = partial(share_inside, placed), projection.unwrap(sites)
    in_degrees = [could_be_degrees(points).all() for points in (sites, vertices)]
    factors = [
        names
        for factor, names in UNITS.items()
        if max(share(sites * factor), share(sites / factor)) > 0.9
    ]
    what = "land" if is_land else "boundary"
    if max(share(sites[:, ::-1]), share(projection.unwrap(sites[:, ::-1]))) > 0.9:
        cause = f"x and y are swapped, in the data or in the {what}. " + (
            f"Check that the {what} gives longitude first."
            if are_lon_lat(*axes)
            else f"Try {axis_flags(*axes[::-1])}."
        )
    elif factors:
        cause = f"They seem to be in different units, such as {factors[0]}. Convert one of them."
    elif in_degrees[0] != in_degrees[1] and not (is_placed and _is_near(placed, unwrapped)):
        degrees, other = ("data", what) if in_degrees[0] else (what, "data")
        unknown = other if projection.centre else "data"
        cause = (
            f"They are in different units: the {degrees} in degrees, it seems, but not the "
            f"{other}. Give the CRS of the {unknown} with --crs."
        )
    elif is_land or (share(unwrapped) > 0 and not is_empty):
        return
    elif _share_in_box(placed, unwrapped) > 0.5 and projection.crs is None:
        cause = (
            f"The sites span under {SPECK:.1%} of it. If they are in the same units, crop it, or "
            "give their --crs to have it cropped."
        )
    elif _is_near(placed, unwrapped):
        cause = MAY_BE_LAND
    else:
        cause = "Check that they are of one place, and in the same units and CRS (--crs)."
    raise InputError(
        f"The sites and the {what} do not match: the sites span {_span(sites)}, and the {what} "
        f"{_span(vertices)}. {cause}"
    )


def advice_on_outsiders(share: float, could_be_swapped: bool, has_land: bool) -> str:
    """For when that share of the sites lies outside the region."""
    causes = ["x and y may be swapped."] if could_be_swapped else []
    if share > 0.5 and not could_be_swapped:
        causes.append(MAY_BE_WATER if has_land else MAY_BE_LAND)
    if share < 1:
        causes.append(
            f"{'Otherwise g' if causes else 'G'}ive --outside drop to leave them out, or --outside "
            "snap to move them to the boundary."
        )
    return " ".join(causes)


def _is_named(pattern: re.Pattern[str], label: str) -> bool:
    return bool(pattern.search(fold(label)) or pattern.search(words(label)))


def _lon_lat_pairs(labels: Sequence[str]) -> list[tuple[str, str]]:
    xs = [label for label in labels if re.search("lon|lng", label, re.IGNORECASE)][:100]
    ys = [label for label in labels if "lat" in label.lower()][:100]
    pairs = [(x, y) for x in xs for y in ys if are_lon_lat(x, y)]
    rest = partial(re.sub, "(?i)longitude|latitude|long|lon|lng|lat", "")
    return [(x, y) for x, y in pairs if rest(x) == rest(y)] or pairs


def _packing(sites: Floats) -> str | None:
    """Such as DDMMSS, if no pair of digits that would be minutes or seconds reaches 60."""
    sizes = np.abs(np.unique(sites, axis=0))
    for name, scales in {"DDMM.mm": [1], "DDMMSS": [1, 100]}.items():
        parts = [sizes // scale % 100 for scale in scales]
        in_range = (sizes <= 100 * scales[-1] * LIMITS).all() and np.max(parts) < 60
        if in_range and len(sizes) >= 10 and (np.ptp(parts[0], axis=0) > 40).all():
            return name
    return None


def _share_in_box(vertices: Floats, sites: Floats, slack: float = 1e-3) -> float:
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    margin = slack * (high - low)
    return float(((sites >= low - margin) & (sites <= high + margin)).all(axis=1).mean())


def _is_near(vertices: Floats, sites: Floats) -> bool:
    """Whether the boxes of the two are within the survey's own width of each other."""
    gaps = [vertices.min(axis=0) - sites.max(axis=0), sites.min(axis=0) - vertices.max(axis=0)]
    return bool(np.max(gaps) < np.ptp(sites, axis=0).max())


def _span(points: Floats) -> str:
    (x0, y0), (x1, y1) = points.min(axis=0), points.max(axis=0)
    return f"x {x0:.7g} to {x1:.7g}, y {y0:.7g} to {y1:.7g}"
