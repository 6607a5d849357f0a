"""A layer of a GIS file as a table, with columns for the positions of its points."""

import numpy as np
import pandas as pd
import shapely

from stpde.errors import counted, note
from stpde.io.cells import Sheet, typed_table
from stpde.io.coordinates import could_be_degrees
from stpde.io.crs import stated_crs
from stpde.io.files import File
from stpde.io.formats.features import Layer, reading_geometry
from stpde.io.header import find_column
from stpde.io.kinds import Kind


def sheet_of_layer(file: File, layer: Layer) -> Sheet:
    with reading_geometry(file.name):
        shapes, stated, fields = layer.read()
    table = pd.DataFrame({name: _column(cells) for name, cells in fields.items()})
    shapes = np.array(shapes, dtype=object)
    counts = shapely.get_num_coordinates(shapes)
    if np.sum(counts == 1) <= np.sum(counts > 1):
        return Sheet(file.name, typed_table(table), ",")
    sites = np.full((len(shapes), 2), np.nan)
    sites[counts == 1] = shapely.get_coordinates(shapes[counts == 1])
    if n_others := np.sum(counts > 1):
        note(f"{file.name} has {counted(n_others, 'shape')} other than a point, with no site.")
    crs = stated_crs(stated, file.name)
    # GeoJSON that states no CRS should be in degrees.
    by_default = file.kind == Kind.JSON and could_be_degrees(sites[counts == 1]).all()
    axes = ("lon", "lat") if (crs.is_geographic if crs else by_default) else ("x", "y")
    table = table.reindex(range(len(sites)))
    while not _has_room_for(table, axes, sites):
        axes = (f"geometry_{axes[0]}", f"geometry_{axes[1]}")
    for axis, values in zip(axes, sites.T, strict=True):
        if find_column(list(table), axis) is None:
            table[axis] = values
    return Sheet(file.name, typed_table(table), ",", axes, stated if crs else None)


def _column(cells: object) -> pd.Series:
    return pd.Series(cells, dtype=object if isinstance(cells, list) else None)


def _has_room_for(table: pd.DataFrame, axes: tuple[str, str], sites: np.ndarray) -> bool:
    """Whether any attributes of these names only repeat the geometry."""
    for axis, values in zip(axes, sites.T, strict=True):
        if (found := find_column(list(table), axis)) is not None:
            own = pd.to_numeric(table.iloc[:, found].astype(str), errors="coerce").to_numpy(float)
            if not np.allclose(own, values, rtol=1e-12, atol=0, equal_nan=True):
                return False
    return True
