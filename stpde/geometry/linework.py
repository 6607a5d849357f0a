"""Shores drawn as lines, tiny gaps in them, and lines that are barriers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from stpde.geometry.polygons import Domain, valid_domain, width_of

TINY_GAP = 1e-3  # as a share of a line's length, or of the width of the whole if that is less
SLIVER = 1e-5  # between polygons, as a share of their joint width
BARRIER_WIDTH = 2e-4  # measured as is a tiny gap


def enclosed(
    lines: Sequence[shapely.LineString],
) -> tuple[list[shapely.Polygon], list[shapely.LineString], int]:
    """The areas that the lines enclose, the lines left over, and how many gaps were closed."""
    network = shapely.union_all(lines)
    bridges = _bridges(network, _merged(network))
    network = shapely.union_all([network, *bridges]) if bridges else network
    area = shapely.build_area(network)
    if shapely.is_closed(lines).all():  # where such rings meet, they part districts
        return list(shapely.get_parts(area)), [], 0
    rest = network if area.is_empty else network - area.boundary
    spare = [it for it in _merged(rest) if it.length > TINY_GAP**2 * width_of(network)]
    return list(shapely.get_parts(area)), spare, len(bridges)


def cut_along(region: Domain, lines: Sequence[shapely.LineString]) -> tuple[Domain, int]:
    """The region less a hair-thin strip along the lines, and how many of them it meets."""
    width, shore = width_of(region), region.boundary
    along_shore = shore.buffer(SLIVER * width, quad_segs=1)
    inside = [line for line in lines if region.intersects(line - along_shore)]
    if not inside:
        return region, 0
    network = shapely.union_all(inside)
    bridges = _bridges(network, [*_merged(network), *shapely.get_parts(shore)], width)
    walls = _merged(shapely.union_all([network, *bridges]))
    halves = BARRIER_WIDTH / 2 * np.minimum(shapely.length(walls), width)
    strips = shapely.buffer(walls, halves, cap_style="square", join_style="mitre", mitre_limit=2)
    return valid_domain(region - shapely.union_all(strips)), len(inside)


def water_less_land(water: Domain, land: Sequence[Domain]) -> list[shapely.Polygon]:
    """Its pieces, but for the hair-thin ones that rounding leaves along a shared shore."""
    pieces = shapely.get_parts(water - shapely.union_all(list(map(valid_domain, land))))
    return list(
        pieces[shapely.area(pieces) > SLIVER / 2 * width_of(water) * shapely.length(pieces)]
    )


def without_slivers(region: Domain, parts: Sequence[Domain]) -> Domain:
    """The region itself, unless rounding has left hair-thin gaps between some of its parts."""
    if len(parts) < 2:
        return region
    reach, tree = SLIVER * width_of(region), shapely.STRtree(parts)
    first, second = tree.query(parts, "dwithin", reach)
    if len(first) == len(parts):
        return region
    # A gap lies beside the smaller of its two polygons, so a long coast need not be searched.
    sizes = shapely.length(tree.geometries)
    smaller = np.unique(first[(first != second) & (sizes[first] <= sizes[second])])
    surroundings = shapely.buffer(shapely.envelope(tree.geometries[smaller]), 4 * reach)
    nearby = region & shapely.union_all(surroundings)
    gaps = shapely.get_parts(_closed(nearby, reach) - nearby)
    gaps = gaps[shapely.length(gaps) > 100 * reach]
    near = tree.query(shapely.point_on_surface(gaps), "dwithin", reach)[0]
    return valid_domain(_closed(region, reach)) if np.bincount(near).max(initial=0) > 1 else region


def _closed(shape: Any, width: float) -> Any:
    """With the gaps narrower than `width` filled: a morphological closing."""
    return shape.buffer(width / 2, join_style="mitre").buffer(-width / 2, join_style="mitre")


def _bridges(network: Any, targets: Any, width: float | None = None) -> list[shapely.LineString]:
    """From each loose end across a tiny gap: to another loose end, or else to the nearest line."""
    lines = _merged(network)
    ends = np.concatenate([shapely.get_point(lines, 0), shapely.get_point(lines, -1)])
    _, place, uses = np.unique(
        shapely.get_coordinates(ends), axis=0, return_inverse=True, return_counts=True
    )
    reach = TINY_GAP * np.tile(shapely.length(lines), 2).clip(max=width or width_of(network))
    ends, reach = ends[uses[place] == 1], reach[uses[place] == 1]
    bridges, among_ends, among_lines = {}, shapely.STRtree(ends), shapely.STRtree(targets)
    for end, most in zip(ends, reach, strict=True):
        for tree in (among_ends, among_lines):
            near = tree.geometries[tree.query(end, "dwithin", most)]
            if len(near := near[(distance := shapely.distance(end, near)) > 0]):
                start, stop = shapely.get_coordinates(
                    shapely.shortest_line(end, near[distance[distance > 0].argmin()])
                )
                if tree is among_lines:  # past the line, so that rounding cannot fall short
                    stop = stop + 1e-4 * (stop - start)
                bridges[frozenset([tuple(start), tuple(stop)])] = shapely.LineString([start, stop])
                break
    return list(bridges.values())


def _merged(network: Any) -> Any:
    return shapely.get_parts(shapely.line_merge(network))
