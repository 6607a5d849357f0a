"""Putting sites and shores in one plane."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

from simulations.sources.source import Prepared
from stpde.arrays import Floats


def to_km(degrees: Any, crs: str) -> Floats:
    """Rows of longitude and latitude, in kilometres of a CRS whose unit is the metre."""
    projection = Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    return np.column_stack(projection.transform(*np.asarray(degrees, float).T)) / 1000


def main_body(water: shapely.Geometry) -> shapely.Polygon:
    return max(shapely.get_parts(water), key=lambda part: part.area)


def joined(segments: list[shapely.Polygon], crs: str) -> shapely.Polygon:
    """The largest body of water that segments in degrees form, in kilometres."""
    return main_body(shapely.union_all(shapely.transform(segments, lambda xy: to_km(xy, crs))))


def within(table: pd.DataFrame, water: shapely.Polygon) -> Prepared:
    """Without the sites that lie on land, or in another body of water."""
    return Prepared(table[shapely.contains_xy(water, table["x"], table["y"])], water)


def within_simplified(table: pd.DataFrame, water: shapely.Polygon, tolerance: float) -> Prepared:
    """The same for a simplified shore, which gives way to any site within the tolerance of it."""
    simple = water.simplify(tolerance)
    sites = shapely.points(table[["x", "y"]].drop_duplicates())
    stranded = sites[shapely.dwithin(water, sites, tolerance) & ~shapely.contains(simple, sites)]
    coves = shapely.buffer(stranded, 2 * tolerance, quad_segs=2)
    return within(table, main_body(shapely.union_all([simple, *coves])))
