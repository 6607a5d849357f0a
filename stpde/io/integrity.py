"""Checks on the parts of a saved model, whose checksums say nothing of who wrote them."""

import re
import struct
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from stpde.arrays import Floats
from stpde.errors import InputError, note
from stpde.geometry.projection import Projection
from stpde.io.archive import Arrays
from stpde.layout import Layout

POINT, POLYGON, MULTIPOLYGON, COLLECTION = 1, 3, 6, 7  # the codes of WKB
PARTS = {MULTIPOLYGON: (POLYGON,), COLLECTION: (POINT, POLYGON, MULTIPOLYGON)}


def require(is_sound: Any, name: str) -> None:
    if not is_sound:
        raise ValueError(f"invalid {name}")


def require_shapes(
    arrays: Arrays, shapes: Mapping[str, tuple[int, ...]], dtype: type = float, finite: bool = True
) -> None:
    for name, shape in shapes.items():
        array = arrays[name]
        require(array.shape == shape and np.can_cast(array.dtype, dtype, "equiv"), name)
        require(not finite or np.isfinite(array).all(), name)


def require_knots(knots: Floats, most: int) -> None:
    require(knots.ndim == 1 and 2 <= len(knots) <= most, "knots")
    require((np.diff(knots) > 0).all() and np.isfinite(np.ptp(knots)), "knots")


def read_wkb(array: NDArray[np.uint8], kinds: tuple[int, ...] = (POLYGON, MULTIPOLYGON)) -> Any:
    """GEOS follows nested collections until its stack overflows, so the structure comes first."""
    wkb = array.tobytes()

    def skip(start: int, allowed: tuple[int, ...]) -> int:
        order = {0: ">", 1: "<"}[wkb[start]]
        kind, count = struct.unpack_from(f"{order}II", wkb, start + 1)
        require(kind in allowed, "geometry")
        if kind == POINT:
            return start + 21
        end = start + 9
        for _ in range(count):
            if kind == POLYGON:
                end += 4 + 16 * struct.unpack_from(f"{order}I", wkb, end)[0]
            else:
                end = skip(end, PARTS[kind])
        return end

    require(skip(0, kinds) == len(wkb), "geometry")
    shape = shapely.from_wkb(wkb)
    require((np.abs(shapely.get_coordinates(shape)) < 1e100).all(), "vertex")  # or GEOS may hang
    return shape


def read_feature_names(document: dict[str, Any], count: int) -> list[str] | None:
    """The names of the `count` columns of X, or None if it was no data frame."""
    if (names := document["feature_names"]) is not None:
        require(isinstance(names, list) and len(names) == count, "feature_names")
        require(all(isinstance(name, str) for name in names), "feature_names")
    return names


def read_layout(document: dict[str, Any], n_axes: int, n_effects: int) -> Layout:
    """The layout, which must have a name for each axis and effect."""
    layout = Layout.from_dict(document["layout"])
    if levels := [len(one.levels) for one in layout.covariates if one.levels]:
        from stpde.io.covariates import MAX_LEVELS  # which imports pandas

        require(max(levels) <= MAX_LEVELS, "levels")  # each effect repeats its covariate's name
    require(len(layout.axes) == n_axes and len(layout.effects) == n_effects, "layout")
    if layout.projection.crs is None:
        require(layout.projection.centre is None, "projection")
        return layout
    return replace(layout, projection=_usable(layout.projection, layout.projection.crs))


def _usable(projection: Projection, definition: str) -> Projection:
    """A model may be fitted with a grid of datum shifts, but is not trusted to name a file."""
    from pyproj import CRS

    from stpde.io.crs import read_crs, require_no_paths

    require(not definition.lstrip().startswith("{"), "CRS")  # JSON's escapes would hide a path
    try:
        require_no_paths(definition, "the model")
    except InputError:
        crs = CRS(re.sub(r"[/\\]", "_", definition))
        definition = (crs.source_crs if crs.is_bound and crs.source_crs else crs).to_wkt()
        note("The model's CRS names a file, which stpde does not open: it is read without it.")
    crs = read_crs(definition, "The CRS")
    projection = replace(projection, crs=definition)
    if projection.centre is not None:
        require(crs.is_geographic, "CRS")
        require(np.isfinite(projection.from_plane(np.zeros((1, 2)))).all(), "projection")
    return projection
