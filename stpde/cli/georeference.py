"""Putting the sites and the boundary in one plane."""

from collections.abc import Sequence

import shapely
from pyproj import CRS

from stpde.arrays import Floats
from stpde.cli.shores import Survey, region_of
from stpde.errors import InputError, note
from stpde.geometry.polygons import Domain
from stpde.geometry.projection import Projection, in_crs
from stpde.io.boundaries import Boundary
from stpde.io.coordinates import (
    WGS84,
    check_reach,
    could_be_degrees,
    is_credible,
    named_as_degrees,
    note_doubtful_crs,
    note_if_degrees,
    require_degrees,
)
from stpde.io.crs import read_crs


def georeference(
    sites: Floats,
    axes: tuple[str, str],
    boundary: Boundary | list[Boundary] | None,
    given: str | None,
    flat: bool = True,
    *,
    own: str | None = None,
    in_degrees: bool = False,
    rows: Sequence[int] | None = None,
) -> tuple[Projection, Domain | None]:
    """The projection of the sites' coordinates, and the region in its plane.

    Unless the model is `flat`, nothing is fitted there, and the sites may span the globe.
    `given` is the CRS of --crs, and `own` any that the sites' file states.
    """
    boundaries = [boundary] if isinstance(boundary, Boundary) else boundary or []
    planar = given is not None and given.lower() == "planar"
    flagged = None if given is None or planar else read_crs(given, "--crs")
    stated = [read_crs(it.crs, it.name) if it.crs and not planar else flagged for it in boundaries]
    known = [crs for crs in (flagged, *stated) if crs]
    crs = read_crs(own, "The data's CRS") if own and not planar else None
    if crs and flagged and not is_credible(crs, sites):
        crs = flagged
    elif crs:
        if flagged and not flagged.equals(crs, True):
            note(f"The data state their CRS, {crs.name}. --crs is only for a boundary with none.")
        elif crs.is_projected and not is_credible(crs, sites):
            note_doubtful_crs(crs)
    elif not planar and (named_as_degrees(sites, axes) or in_degrees):
        crs = next((one for one in known if one.is_geographic), CRS(WGS84))
    else:
        crs = next(iter(known), None)
    projection = Projection(None if crs is None else crs.to_wkt())
    if crs is not None and crs.is_geographic:
        require_degrees(sites, axes, rows)
        projection = Projection.local(crs.to_wkt(), sites)
        if flat:
            check_reach(projection, sites)
    survey = Survey(sites, axes, crs, projection)
    try:
        region = region_of(boundaries, stated, survey) if boundaries else None
    except shapely.GEOSException as error:
        names = " and ".join(one.name for one in boundaries)
        raise InputError(f"The shapes of {names} make no valid region: {error}") from None
    if crs is None and not planar:
        note_if_degrees(sites, axes)
    return projection, region


def reprojected(
    parts: list[shapely.Polygon], source: CRS | None, target: CRS | None, projection: Projection
) -> list[shapely.Polygon]:
    """Small polygons, such as districts, in the sites' coordinates."""
    parts = in_crs(parts, source, target)
    if projection.centre is None or not could_be_degrees(shapely.get_coordinates(parts)).all():
        return parts
    return list(shapely.transform(parts, projection.unwrap))
