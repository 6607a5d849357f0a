"""The streets of central Helsinki, and fields that are concentrated along streets."""

import json
from collections.abc import Container

import numpy as np
import shapely

from simulations.bundle import EXAMPLES
from stpde.arrays import Floats

FILE = EXAMPLES / "helsinki_roads.geojson"
MAIN = ("primary", "primary_link", "secondary", "tertiary", "tertiary_link")


def helsinki_streets(classes: Container[str] | None = None) -> shapely.MultiLineString:
    """Those of some OpenStreetMap classes, or else all, in metres (EPSG:3067)."""
    from pyproj import Transformer  # only the simulation stage needs it

    features = json.loads(FILE.read_bytes())["features"]
    lines = [
        feature["geometry"]["coordinates"]
        for feature in features
        if classes is None or feature["properties"]["highway"] in classes
    ]
    to_metres = Transformer.from_crs("EPSG:4326", "EPSG:3067", always_xy=True).transform
    return shapely.transform(shapely.MultiLineString(lines), to_metres, interleaved=False)


def nearness(points: Floats, streets: shapely.MultiLineString, width: float) -> Floats:
    """One on a street, falling with the distance to the nearest as a Gaussian of sd `width`."""
    tree = shapely.STRtree(shapely.get_parts(streets))
    _, distance = tree.query_nearest(
        shapely.points(points), return_distance=True, all_matches=False
    )
    return np.exp(-0.5 * (distance / width) ** 2)
