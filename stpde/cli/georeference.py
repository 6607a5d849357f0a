"""Putting the sites and the boundary in one plane, or saying why they do not meet."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from stpde.arrays import Floats, Mask
from stpde.errors import InputError, note
from stpde.geometry.polygons import Domain, valid_domain
from stpde.geometry.projection import Projection
from stpde.io.boundaries import Boundary, merged
from stpde.io.text import fold

WGS84 = "EPSG:4326"
LONGITUDE = re.compile(r"(?<![a-z])(lon|long|lng)(?![a-z])|longitud")
LATITUDE = re.compile(r"(?<![a-z])lat(?![a-z])|latitud")
# Beyond these distances from the centre the projection stretches lengths by 5%, and doubles them.
WIDE_KM, TOO_WIDE_KM = 2_800, 12_700
UNITS = {
    1000: "metres and kilometres",
    1 / 0.3048: "feet and metres",
    100: "centimetres and metres",
}


def georeference(
    sites: Floats,
    axes: tuple[str, str],
    boundary: Boundary | None,
    given: str | None,
    flat: bool = True,
) -> tuple[Projection, Domain | None]:
    """The projection of the sites' coordinates, and the region in its plane.

    Unless the model is `flat`, nothing is fitted there, and the sites may span the globe.
    """
    planar = given is not None and given.lower() == "planar"
    crs = None if given is None or planar else read_crs(given, "--crs")
    stated = read_crs(boundary.crs, "The boundary's CRS") if boundary and boundary.crs else None
    stated = None if planar else stated or crs
    if not planar and _named_as_degrees(sites, axes):
        crs = next((one for one in (crs, stated) if one and one.is_geographic), CRS(WGS84))
    crs = crs or stated
    projection = _projection(sites, axes, crs)
    if flat and projection.centre is not None:
        _check_reach(projection, sites)
    if boundary is None:
        if crs is None and not planar:
            _note_if_degrees(sites)
        return projection, None

    # GeoJSON should be in degrees, but often is not, so they are tried if nothing else fits.
    vertices = shapely.get_coordinates(boundary.parts)
    sources = [stated or crs]
    if crs is not None and boundary.crs is None and could_be_degrees(vertices).all():
        sources.append(CRS(WGS84))
    for source in sources:
        parts = reprojected(boundary.parts, source, crs, projection)
        if _share_inside(parts, projection.unwrap(sites)) >= 0.5:
            break
    else:
        parts = reprojected(boundary.parts, sources[0], crs, projection)
        _explain_mismatch(parts, vertices, sites, axes, projection)
    if crs is None and not planar:
        _note_if_degrees(sites)
    return projection, _in_plane(parts, projection)


def read_crs(text: str, source: str) -> CRS:
    try:
        crs = CRS(text).to_2d()
    except CRSError:
        raise InputError(f"{source} {text[:60]!r} is unknown. Write it as EPSG:32632.") from None
    if crs.is_geocentric or (crs.is_vertical and not crs.is_compound):
        raise InputError(f"{source} {text[:60]!r} does not describe positions on a map.")
    return crs


def could_be_degrees(points: Floats) -> Mask:
    return (np.abs(points[:, 0]) <= 360) & (np.abs(points[:, 1]) <= 90)


def _named_as_degrees(sites: Floats, axes: tuple[str, str]) -> bool:
    x, y = map(fold, axes)
    if LATITUDE.search(x) and LONGITUDE.search(y):
        raise InputError(
            f"x and y are swapped: x is the longitude. Give --x {axes[1]} --y {axes[0]}."
        )
    return bool(LONGITUDE.search(x) and LATITUDE.search(y) and np.median(np.abs(sites)) <= 360)


def _note_if_degrees(sites: Floats) -> None:
    if could_be_degrees(sites).all() and np.abs(sites[:, 1]).min() > 10:
        note("x and y were taken as planar. If they are degrees, give --crs EPSG:4326.")


def _projection(sites: Floats, axes: tuple[str, str], crs: CRS | None) -> Projection:
    if crs is None or not crs.is_geographic:
        return Projection(None if crs is None else crs.to_wkt())
    if not (possible := could_be_degrees(sites)).all():
        x, y = sites[~possible][0]
        cause = "If they are in other units, give their --crs, or --crs planar."
        if could_be_degrees(sites[:, ::-1]).all():
            cause = "x and y look swapped: x must be the longitude."
        raise InputError(
            f"{axes[0]!r} and {axes[1]!r} should be longitude and latitude in degrees, but one "
            f"site is at ({x:.8g}, {y:.8g}). {cause}"
        )
    return Projection.local(crs.to_wkt(), sites)


def _check_reach(projection: Projection, sites: Floats) -> None:
    reach = np.linalg.norm(projection.to_plane(sites), axis=1).max()
    if not reach < TOO_WIDE_KM:
        raise InputError(
            "The sites span more than a hemisphere, the limit. Fit a region at a time."
        )
    if reach > WIDE_KM:
        note(f"The region is so wide that its edges are stretched by {(reach / 12_742) ** 2:.0%}.")


def reprojected(
    parts: list[shapely.Polygon], source: CRS | None, target: CRS | None, projection: Projection
) -> list[shapely.Polygon]:
    """The boundary in the sites' coordinates."""
    if source is not None and target is not None and not source.equals(target, True):
        transformer = Transformer.from_crs(source, target, always_xy=True)
        parts = _bent(parts, lambda points: np.column_stack(transformer.transform(*points.T)))
    if projection.centre is None or not could_be_degrees(shapely.get_coordinates(parts)).all():
        return parts
    return list(shapely.transform(parts, projection.unwrap))


def _bent(shapes: list[Domain], change: Callable[[Floats], Floats]) -> list[Domain]:
    """The shapes in other coordinates, in which their long sides are curves."""
    extent = np.ptp(shapely.get_coordinates(shapes), axis=0).max()
    return [
        shapely.transform(s.segmentize(extent / 20) if s.is_valid else s, change) for s in shapes
    ]


def _in_plane(parts: list[shapely.Polygon], projection: Projection) -> Domain:
    if projection.centre is None:
        return merged(parts)
    if np.ptp(shapely.get_coordinates(parts)[:, 0]) > 180:  # it may ring a pole
        return merged(list(shapely.transform(parts, projection.to_plane)))
    return valid_domain(_bent([merged(parts)], projection.to_plane)[0])


def _share_inside(parts: list[shapely.Polygon], sites: Floats) -> float:
    """The share of the sites in the boundary's box, or 0 if they fill a mere speck of it."""
    vertices = shapely.get_coordinates(parts)
    if not np.isfinite(vertices).all():
        return 0
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    slack = 1e-3 * (high - low)
    if 0 < np.ptp(sites, axis=0).max() < 2 * slack.max():
        return 0
    return float(((sites >= low - slack) & (sites <= high + slack)).all(axis=1).mean())


def _explain_mismatch(
    parts: list[shapely.Polygon],
    vertices: Floats,
    sites: Floats,
    axes: tuple[str, str],
    projection: Projection,
) -> None:
    """Raise, unless some sites are inside and nothing is plainly wrong with the coordinates."""
    share = partial(_share_inside, parts)
    in_degrees = [could_be_degrees(points).all() for points in (sites, vertices)]
    factors = [
        names
        for factor, names in UNITS.items()
        if max(share(sites * factor), share(sites / factor)) > 0.9
    ]
    if max(share(sites[:, ::-1]), share(projection.unwrap(sites[:, ::-1]))) > 0.9:
        cause = (
            f"x and y are swapped, in the data or in the boundary. Try --x {axes[1]} --y {axes[0]}."
        )
    elif factors:
        cause = f"They seem to be in different units, such as {factors[0]}. Convert one of them."
    elif in_degrees[0] != in_degrees[1]:
        degrees, other = ("data", "boundary") if in_degrees[0] else ("boundary", "data")
        unknown = other if projection.centre else "data"
        cause = (
            f"They are in different units: the {degrees} in degrees, it seems, but not the "
            f"{other}. Give the CRS of the {unknown} with --crs."
        )
    elif share(projection.unwrap(sites)) > 0:
        return
    else:
        cause = "Check that they are of one place, and in the same units and CRS (--crs)."
    raise InputError(
        f"The sites and the boundary do not match: the sites span {_span(sites)}, and the boundary "
        f"{_span(vertices)}. {cause}"
    )


def _span(points: Floats) -> str:
    (x0, y0), (x1, y1) = points.min(axis=0), points.max(axis=0)
    return f"x {x0:.7g} to {x1:.7g}, y {y0:.7g} to {y1:.7g}"
