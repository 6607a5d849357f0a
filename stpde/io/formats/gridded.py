"""A raster that is an xarray DataArray, or a variable of a NetCDF file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stpde.arrays import Floats
from stpde.errors import InputError, name_some
from stpde.io.coordinates import WGS84, are_lon_lat
from stpde.io.formats.netcdf import Variables, opened
from stpde.io.formats.surface import Surface, positions
from stpde.io.header import find_column

if TYPE_CHECKING:
    from xarray import DataArray


@contextmanager
def netcdf_surface(path: Path, variable: str | None, column: str) -> Iterator[Surface]:
    """The `variable` of that name; or else the only grid, or the `column`'s."""
    import xarray

    with opened(path) as file:
        with warnings.catch_warnings(action="ignore"):  # about variables that are not wanted
            store = xarray.backends.NetCDF4DataStore(file)
            dataset = xarray.open_dataset(store, decode_coords="all", decode_timedelta=False)
        names = [str(name) for name, one in dataset.items() if one.ndim > 1]
        if not names:
            raise InputError(f"{path.name} holds no grid, so it is not a raster.")
        found = 0 if len(names) == 1 and not variable else find_column(names, variable or column)
        if found is None:
            raise InputError(
                f"{path.name} has the {name_some([*map(repr, names)], 'grid', 12)}. Choose one, "
                f"as in {path.name}:{names[0]}."
            )
        yield array_surface(dataset[names[found]], path.name)


def array_surface(array: "DataArray", name: str) -> Surface:
    """Its coordinates are told as in a NetCDF file. Any third dimension is time."""
    described = Variables({str(k): _Variable(one) for k, one in array.coords.items()}, [], name)
    axes = [array[axis] for axis in described.axes or ()]
    if len({axis.dims for axis in axes if _is_monotonic(axis)}) != 2:
        raise InputError(
            f"{name} does not say where its cells lie. It needs two coordinates such as x and y, "
            "or lon and lat, each of which rises or falls along one dimension."
        )
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold numbers, not {array.dtype}.")
    crs = described.crs() or _other_crs(array, axes)
    x, y = (axis.values.astype(float) * described.scale_to(crs, str(axis.name)) for axis in axes)
    across, down = (axis.dims[0] for axis in axes)
    array = array.squeeze()
    others = [dimension for dimension in array.dims if dimension not in (down, across)]
    times = _times(array, others, name) if others else None

    def locate(points: Floats) -> Floats:
        return np.column_stack([positions(y, points[:, 1]), positions(x, points[:, 0])])

    def read(time: int, rows: slice, columns: slice) -> Floats:
        window = array.isel({down: rows, across: columns} | dict.fromkeys(others, time))
        return window.load().transpose(down, across).to_numpy().astype(float)

    bounds = x.min(), y.min(), x.max(), y.max()
    return Surface(name, crs, bounds, (len(y), len(x)), locate, read, times)


class _Variable:
    """A coordinate, with the interface of netCDF4."""

    def __init__(self, coordinate: "DataArray") -> None:
        self.dimensions = coordinate.dims
        self.ncattrs, self.getncattr = coordinate.attrs.keys, coordinate.attrs.get


def _is_monotonic(axis: "DataArray") -> bool:
    if axis.ndim != 1 or axis.size < 2 or axis.dtype.kind not in "iuf":
        return False
    steps = np.diff(axis.values.astype(float))
    return bool((steps > 0).all() or (steps < 0).all())


def _other_crs(array: "DataArray", axes: list["DataArray"]) -> str | None:
    """Where GDAL and rioxarray leave one that CF has no name for, or as the axes' names imply."""
    for one in [array, *array.coords.values()]:
        for key in ("crs_wkt", "spatial_ref", "crs"):
            if key in one.attrs:
                return str(one.attrs[key])
    return WGS84 if are_lon_lat(*(str(axis.name) for axis in axes)) else None


def _times(array: "DataArray", others: list[Any], name: str) -> Any:
    times = array[others[0]]
    is_named = str(others[0]).lower() in ("t", "time", "year", "date", "day", "month")
    is_time = times.dtype.kind in "MO" or is_named or times.attrs.get("axis") == "T"
    if len(others) > 1 or not is_time or others[0] not in array.coords:
        raise InputError(
            f"Besides x and y, {name} varies along {' and '.join(map(repr, others))}. Only a "
            "coordinate of time may do so: select one level of any other."
        )
    values = times.values
    if values.dtype.kind == "O":  # as in the calendars of climate models
        values = pd.to_datetime([*map(str, values)], format="ISO8601", errors="coerce").to_numpy()
    if values.dtype.kind not in "iufM" or pd.isna(values).any() or not pd.Index(values).is_unique:
        raise InputError(f"The times of {name} must be distinct numbers or real dates.")
    return values
