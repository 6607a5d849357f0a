"""Joining a table's rows to the polygons of --regions, and putting those in the plane."""

from argparse import Namespace

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from stpde.arrays import Floats, Indices
from stpde.cli.georeference import georeference, reprojected
from stpde.errors import InputError, name_some, note
from stpde.geometry.polygons import Domain
from stpde.geometry.projection import Projection
from stpde.io.boundaries import Boundary
from stpde.io.coordinates import WGS84, could_be_degrees
from stpde.io.crs import read_crs
from stpde.io.regions import UNKNOWN, Regions, read_regions
from stpde.spaces.regions import Shapes


def regions_of(options: Namespace) -> Regions | None:
    if options.regions is None:
        if options.key or options.region_key:
            raise InputError("--key and --region-key need a file of --regions.")
        return None
    if options.key is None:
        raise InputError("--regions needs --key, the column that names each row's region.")
    key = options.region_key or options.key
    return read_regions(options.regions, key, options.region_layer, options.encoding)


def unmatched(regions: Regions, cells: pd.Series, found: Indices) -> str:
    """Which of the cells name no region, as a sentence without its full stop."""
    strays = cells[found == UNKNOWN]
    keys = name_some([repr(str(key)) for key in strays.unique()], "region")
    return f"{regions.name} lacks the {keys} ({name_some(strays.index.unique(), 'row')})"


def georeferenced(
    regions: Regions, found: Indices, boundary: Boundary | list[Boundary] | None, given: str | None
) -> tuple[Projection, Domain | None]:
    """As `georeference`, with the regions' vertices for sites."""
    parts = [part for number in np.unique(found) for part in regions.polygons(number)]
    vertices = shapely.get_coordinates(parts)
    crs = given if given and given.lower() == "planar" else regions.crs or given
    boundaries = [boundary] if isinstance(boundary, Boundary) else boundary or []
    stated = crs or any(one.crs for one in boundaries)
    if not stated and regions.is_geojson and could_be_degrees(vertices).all():
        note(
            f"{regions.name} was taken to be in degrees, as GeoJSON is. If not, give --crs planar."
        )
        crs = WGS84
    return georeference(vertices[:: 1 + len(vertices) // 20_000], ("x", "y"), boundary, crs)


def in_plane(
    regions: Regions, found: Indices, projection: Projection, degrees: bool = False
) -> tuple[Shapes, Floats]:
    """Each row's polygon, and a point in it.

    A file that states no CRS has the projection's or, with `degrees`, is GeoJSON's if it can be.
    """
    source = read_crs(regions.crs, f"The CRS of {regions.name}") if regions.crs else None
    target = CRS(projection.crs) if projection.crs else None
    used, position = np.unique(found, return_inverse=True)
    parts = [regions.polygons(number) for number in used]
    every = [one for some in parts for one in some]
    degrees = degrees and source is None and regions.is_geojson
    if degrees and could_be_degrees(shapely.get_coordinates(every)).all():
        source = CRS(WGS84)
    moved = reprojected(every, source, target, projection)
    planar = shapely.transform(moved, projection.to_plane)
    groups = np.split(planar, np.cumsum([len(some) for some in parts])[:-1])
    shapes = np.array(list(map(regions.merged, used, groups)), dtype=object)
    return shapes[position], shapely.get_coordinates(shapely.point_on_surface(shapes))[position]
