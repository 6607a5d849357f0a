"""Writing the grid of a field as GeoTIFF, CF NetCDF or CSV."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stpde.errors import InputError
from stpde.io.atomic import atomic_path
from stpde.io.tables import as_text
from stpde.layout import Layout

if TYPE_CHECKING:
    from xarray import Dataset


def grid_writer(path: Path) -> Callable[["Dataset", Layout], None]:
    """What writes a grid atomically, in the format that the path's suffix names."""
    writers = {".tif": _geotiff, ".tiff": _geotiff, ".nc": _netcdf, ".csv": _csv}
    if path.suffix.lower() not in writers:
        raise InputError(f"A grid is written as .tif, .nc or .csv, not as {path.name}.")

    def write(grid: "Dataset", layout: Layout) -> None:
        with atomic_path(path) as temporary:
            writers[path.suffix.lower()](grid, layout, temporary)

    return write


def _geotiff(grid: "Dataset", layout: Layout, path: Path) -> None:
    """A band for the field at each time, and then one for its standard error at each."""
    import rasterio

    step, times = grid.attrs["step"], _time_labels(grid, layout)
    west, north = float(grid.x[0]) - step / 2, float(grid.y[-1]) + step / 2
    bands = [
        (f"{name} {time}".strip(), values)
        for name, layer in grid.items()
        for time, values in zip(
            times, layer.values.reshape(len(times), *layer.shape[-2:]), strict=True
        )
    ]
    with rasterio.open(
        path, "w", driver="GTiff", width=grid.sizes["x"], height=grid.sizes["y"], count=len(bands),
        dtype="float32", nodata=np.nan, crs=layout.projection.crs, compress="deflate", zlevel=1,
        transform=rasterio.Affine(step, 0, west, 0, -step, north), interleave="band",
    ) as file:  # fmt: skip
        for number, (description, values) in enumerate(bands, 1):
            file.write(values[::-1].astype("float32"), number)
            file.set_band_description(number, description)


def _netcdf(grid: "Dataset", layout: Layout, path: Path) -> None:
    grid = grid.copy()
    for name, variable in grid.variables.items():
        if name in grid.data_vars:
            variable.encoding |= {"zlib": True, "complevel": 1}
        else:
            variable.encoding |= {"_FillValue": None}  # CF allows none in a coordinate
    grid.to_netcdf(path, engine="netcdf4")


def _csv(grid: "Dataset", layout: Layout, path: Path) -> None:
    """The cells inside the region, under the names of the data's own columns."""
    x, y = np.meshgrid(layout.projection.wrap(grid.x.values), grid.y.values)
    times = _time_labels(grid, layout)
    layers = [layer.values.reshape(len(times), -1) for layer in grid.values()]
    header = list(map(as_text, [*layout.axes, *grid]))
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, time in enumerate(times):
            columns = [x.ravel(), y.ravel(), *[time] * bool(time), *(one[number] for one in layers)]
            pd.DataFrame(dict(enumerate(columns))).dropna().to_csv(
                file, header=not number and header, index=False, float_format="%.12g"
            )


def _time_labels(grid: "Dataset", layout: Layout) -> list[str]:
    clock = layout.clock
    return clock.labels(clock.from_user(grid.time.values)) if "time" in grid.dims else [""]
