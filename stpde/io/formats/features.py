"""What the readers of GIS formats give."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import shapely

from stpde.errors import InputError


class Features(NamedTuple):
    """A file's geometries, of which some may be None, and their attributes."""

    shapes: Any
    crs: str | None
    fields: Mapping[str, Sequence[Any]] = {}


class Layer(NamedTuple):
    name: str
    geometry: str  # as GDAL names it, such as MultiPolygon; Unknown if mixed, and empty if none
    read: Callable[[], Features]


def features_of(shapes: list[Any], crs: str | None, records: list[dict[str, Any]]) -> Features:
    names = dict.fromkeys(name for record in records for name in record)
    return Features(shapes, crs, {name: [one.get(name) for one in records] for name in names})


def simple_parts(shapes: Any) -> Any:
    """The points, lines and polygons in any nesting of collections, without heights."""
    parts = np.array(shapes, dtype=object)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    return shapely.force_2d(parts[~shapely.is_missing(parts) & ~shapely.is_empty(parts)])


@contextmanager
def reading_geometry(name: str) -> Iterator[None]:
    try:
        yield
    except shapely.GEOSException as error:
        raise InputError(f"{name} has a geometry that cannot be read: {error}") from None
