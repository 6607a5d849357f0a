"""One region from the files of --boundary and --land, each in its own coordinates."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from pyproj import CRS

from stpde.arrays import Floats
from stpde.errors import InputError, counted, note
from stpde.geometry import longitudes
from stpde.geometry.linework import cut_along, water_less_land
from stpde.geometry.polygons import (
    Domain,
    clipped,
    lines_and_polygons,
    points_along,
    valid_domain,
    width_of,
)
from stpde.geometry.projection import Projection, bent, conversion, in_crs
from stpde.io.boundaries import Boundary, merged
from stpde.io.coordinates import (
    MAY_BE_WATER,
    WGS84,
    could_be_degrees,
    explain_mismatch,
    is_speck,
    share_inside,
)

MARGIN = 0.25  # around the sites, as a share of their extent, where no boundary closes the region
MOST_TIMES_WIDER = 20  # than the survey, for a piece of a vast file to be kept whole


class Survey(NamedTuple):
    sites: Floats  # as the user has them
    axes: tuple[str, str]
    crs: CRS | None
    projection: Projection

    @property
    def points(self) -> Floats:
        """The sites, with longitudes that run on across 180°."""
        return self.projection.unwrap(self.sites)


def region_of(boundaries: list[Boundary], stated: list[CRS | None], survey: Survey) -> Domain:
    """The water less the land, cut along any lines, in the plane. `stated` is each file's CRS."""
    files = list(zip(boundaries, stated, strict=True))
    given_waters = [it for it in boundaries if not it.is_land]
    given_lands = [it for it in boundaries if it.is_land]
    waters = [_placed(it, crs, survey, survey.points) for it, crs in files if not it.is_land]
    if any(it.parts for it in given_waters):
        _require_match(waters, given_waters, survey)
        for given, placed in zip(given_waters, waters, strict=True):
            _note_if_absent(given, placed, survey)
        parts, islands = _islands_apart(waters, survey.points)
    elif given_lands:
        parts, islands = [_frame(survey)], []
    else:
        raise InputError(
            f"{boundaries[0].name} holds no polygon, and no lines that enclose an area. If it is "
            "a coastline, give it as --land."
        )
    reach = points_along(parts, width_of(parts) / 20 or 1)
    lands = [_placed(it, crs, survey, reach) for it, crs in files if it.is_land]
    for given, placed in zip(given_lands, lands, strict=True):
        _note_if_absent(given, placed, survey)
    # Before projecting, or a side that water and land share would bend apart into slivers.
    dry = [*islands, *(part for land in lands for part in land.parts)]
    if dry and not (parts := water_less_land(merged(parts), dry)):
        raise InputError(f"The land covers the whole region. {MAY_BE_WATER}")
    region = _in_plane(parts, survey.projection)
    return _with_barriers(region, [*waters, *lands], survey.projection)


def _placed(boundary: Boundary, stated: CRS | None, survey: Survey, near: Floats) -> Boundary:
    """In the sites' coordinates. Land, or a vast file, is cropped to the points `near`."""

    def merit(attempt: tuple[list[Any], bool]) -> tuple[bool, bool]:
        vertices = shapely.get_coordinates(attempt[0])
        return share_inside(vertices, survey.points) >= 0.5, share_inside(near, vertices) > 0

    # GeoJSON should be in degrees, but often is not, so they are tried if nothing else fits.
    sources = [stated or survey.crs]
    if survey.crs is not None and boundary.crs is None and _could_be_degrees(boundary.shapes):
        sources.append(CRS(WGS84))
    shapes, is_cropped = max((_moved(boundary, it, survey, near) for it in sources), key=merit)
    if is_cropped and shapes and not boundary.is_land:
        note(f"{boundary.name} is far larger than the survey, and was cropped to its surroundings.")
    lines, polygons = lines_and_polygons(shapes)
    return boundary._replace(parts=polygons, lines=lines)


def _moved(
    boundary: Boundary, source: CRS | None, survey: Survey, near: Floats
) -> tuple[list[Any], bool]:
    """The shapes transformed from `source` to the survey's CRS, and whether any were cropped."""
    shapes, back, forth = (
        boundary.shapes,
        conversion(survey.crs, source),
        conversion(source, survey.crs),
    )
    sites, near = (back(it) if back else it for it in (survey.points, near))
    if not np.isfinite(near).all():
        return [], False
    centre = None
    if source is not None and source.is_geographic and _could_be_degrees(shapes):
        local = Projection.local(WGS84, sites)
        centre, sites, near = local.centre, local.unwrap(sites), local.unwrap(near)
        shapes = longitudes.unbroken(shapes, local, sites, boundary.is_land)
    is_cropped = boundary.is_land or (source is not None and _is_vast(shapes, sites, centre))
    if is_cropped:
        shapes = _cropped(shapes, near, centre, boundary.is_land)
    if centre and forth and survey.projection.centre is None and width_of(shapes) > 180:
        lines, areas = lines_and_polygons(shapes)
        whole = longitudes.transformed(areas, centre[0], forth)
        return [*shapely.get_parts(whole), *bent(lines, forth)], is_cropped
    shapes = in_crs(shapes, source, survey.crs)
    if survey.projection.centre is not None and _could_be_degrees(shapes, turns=2):
        shapes = longitudes.unbroken(shapes, survey.projection, survey.points, boundary.is_land)
    return shapes, is_cropped


def _could_be_degrees(shapes: list[Any], turns: int = 1) -> bool:
    # World maps overshoot the poles by rounding.
    return bool(could_be_degrees((shapely.get_coordinates(shapes) / [turns, 1]).round(6)).all())


def _is_vast(shapes: list[Any], sites: Floats, centre: tuple[float, float] | None) -> bool:
    if not shapes or is_speck(sites, shapely.get_coordinates(shapes)):
        return bool(shapes)
    reach = longitudes.degrees_from(centre, shapely.GeometryCollection(shapes)) if centre else 0
    return bool(reach > 90 and np.ptp(sites, axis=0).any())


def _cropped(
    shapes: list[Any], near: Floats, centre: tuple[float, float] | None, is_land: bool
) -> list[Any]:
    window, clip = (
        _window(near, centre is not None),
        longitudes.clipped_around if centre else clipped,
    )
    most = (
        0
        if is_land
        else min(MOST_TIMES_WIDER * np.ptp(near, axis=0).max(), 45 if centre else np.inf)
    )
    bounds = shapely.bounds(shapes).reshape(-1, 2, 2)
    is_small, every = np.ptp(bounds, axis=1).max(axis=1) < most, np.array(shapes, dtype=object)
    whole = every[is_small & shapely.intersects(shapely.envelope(every), window)]
    return [*whole, *clip(list(every[~is_small]), window)]


def _window(points: Floats, in_degrees: bool) -> shapely.Polygon:
    if in_degrees:
        return longitudes.around(points, MARGIN)
    margin = MARGIN * np.ptp(points, axis=0).max()
    return shapely.box(*points.min(axis=0) - margin, *points.max(axis=0) + margin)


def _frame(survey: Survey) -> shapely.Polygon:
    if not np.ptp(survey.points, axis=0).any():
        raise InputError("Found 1 distinct site; a region around the sites needs at least 2.")
    return _window(survey.points, survey.projection.centre is not None)


def _require_match(placed: list[Boundary], given: list[Boundary], survey: Survey) -> None:
    vertices, raw = (
        shapely.get_coordinates([part for one in files for part in one.parts])
        for files in (placed, given)
    )
    if share_inside(vertices, survey.points) < 0.5:
        explain_mismatch(vertices, raw, survey.sites, survey.axes, survey.projection)


def _note_if_absent(given: Boundary, placed: Boundary, survey: Survey) -> None:
    """For a file of which cropping has left nothing."""
    if not placed.shapes:
        note(f"Nothing in {given.name} lies near the sites. Check that they are of one place.")
        if given.crs is None:
            raw, is_land = shapely.get_coordinates(given.shapes), given.is_land
            explain_mismatch(raw[:0], raw, survey.sites, survey.axes, survey.projection, is_land)


def _islands_apart(waters: list[Boundary], sites: Floats) -> tuple[list[Any], list[Any]]:
    """A polygon within one of another file is an island, unless the survey lies in it."""
    if len(waters) == 1:
        return waters[0].parts, []
    parts, islands = [], []
    valid = [[valid_domain(part) for part in one.parts if part.convex_hull.area] for one in waters]
    for number, own in enumerate(valid):
        others = shapely.union_all(
            [it for k, some in enumerate(valid) if k != number for it in some]
        )
        inner = [
            (part & others).area > 0.999 * part.area < 0.99 * others.area
            and shapely.contains_xy(part, sites).mean() < 0.5
            and not any(map(part.equals, shapely.get_parts(others)))
            for part in own
        ]
        if any(inner):
            name = waters[number].name
            note(
                f"Took {counted(sum(inner), 'polygon')} of {name} for land, inside another file's."
            )
        parts += [part for part, is_inner in zip(own, inner, strict=True) if not is_inner]
        islands += [part for part, is_inner in zip(own, inner, strict=True) if is_inner]
        if own and not any(inner) and not shapely.contains_xy(shapely.union_all(own), sites).any():
            note(f"No site lies in {waters[number].name}.")
    return list(shapely.get_parts(parts)), list(shapely.get_parts(islands))


def _in_plane(parts: list[shapely.Polygon], projection: Projection) -> Domain:
    if projection.centre is None:
        return merged(parts)
    if width_of(parts) > 180:  # it may ring a pole
        return valid_domain(
            longitudes.transformed(parts, projection.centre[0], projection.to_plane)
        )
    return valid_domain(bent([merged(parts)], projection.to_plane, longitudes.LONGEST_SIDE)[0])


def _with_barriers(region: Domain, files: list[Boundary], projection: Projection) -> Domain:
    for file in files:
        if not file.lines:
            continue
        region, n_used = cut_along(region, bent(list(file.lines), projection.to_plane))
        if n_used:
            note(
                f"Took {counted(n_used, 'line')} of {file.name} for a barrier, such as a causeway."
            )
        if n_idle := len(file.lines) - n_used:
            note(f"Ignored {counted(n_idle, 'line')} of {file.name}, on the shore or beyond it.")
    return region
