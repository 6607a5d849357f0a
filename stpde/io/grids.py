"""Writing the grid of a field as GeoTIFF, CF NetCDF or CSV."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd

from stpde.errors import InputError
from stpde.io.atomic import atomic_path
from stpde.io.cf import as_cf
from stpde.io.tables import csv_text
from stpde.layout import Layout

if TYPE_CHECKING:
    from xarray import Dataset

SIDECARS = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".aux")


def grid_writer(path: Path) -> Callable[["Dataset", Layout], None]:
    """What writes a grid atomically, in the format that the path's suffix names."""
    writers = {".tif": _geotiff, ".tiff": _geotiff, ".nc": _netcdf, ".csv": _csv}
    if path.suffix.lower() not in writers:
        raise InputError(f"A grid is written as .tif, .nc or .csv, not as {path.name}.")

    def write(grid: "Dataset", layout: Layout) -> None:
        writers[path.suffix.lower()](grid, layout, path)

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
    crs = layout.projection.crs
    # In memory, since GDAL reports no failure of its last writes to a file.
    with rasterio.Env(GDAL_PAM_ENABLED=False), rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff", width=grid.sizes["x"], height=grid.sizes["y"], count=len(bands),
            dtype="float32", nodata=np.nan, crs=crs, compress="deflate", zlevel=1,
            transform=rasterio.Affine(step, 0, west, 0, -step, north), interleave="band",
        ) as file:  # fmt: skip
            if "comment" in grid.attrs:
                file.update_tags(comment=grid.attrs["comment"])
            for number, (description, values) in enumerate(bands, 1):
                file.write(values[::-1].astype("float32"), number)
                file.set_band_description(number, description)
        with _replacing(path, _sidecar_for(crs)) as temporary:
            temporary.write_bytes(memory.getbuffer())


def _sidecar_for(definition: str | None) -> str | None:
    """The .aux.xml for a CRS with no EPSG code, as GeoTIFF has no keys for some projections."""
    from pyproj import CRS

    if definition is None:
        return None
    crs = CRS(definition)
    has_code = crs.to_json_dict().get("id", {}).get("authority") == "EPSG"
    if has_code or (crs.is_geographic and not crs.is_derived):
        return None
    return f"<PAMDataset><SRS>{escape(definition)}</SRS></PAMDataset>"


def _netcdf(grid: "Dataset", layout: Layout, path: Path) -> None:
    with _replacing(path) as temporary:
        temporary.write_bytes(b"\0")  # the NetCDF library calls any failure "permission denied"
        try:
            as_cf(grid).to_netcdf(temporary, engine="netcdf4")
        except (OSError, RuntimeError):
            raise OSError(f"{path} could not be written. The disk may be full.") from None


@contextmanager
def _replacing(path: Path, notes: str | None = None) -> Iterator[Path]:
    """As `atomic_path`. Then GDAL's files about the old raster go, but for any new `notes`."""
    sidecars = [path.with_name(path.name + suffix) for suffix in SIDECARS]
    with ExitStack() as written:
        if notes:
            written.enter_context(atomic_path(sidecars.pop(0))).write_text(notes, "utf-8")
        yield written.enter_context(atomic_path(path))
    for sidecar in sidecars:
        sidecar.unlink(missing_ok=True)


def _csv(grid: "Dataset", layout: Layout, path: Path) -> None:
    """The cells inside the region, under the names of the data's own columns."""
    x, y = np.meshgrid(layout.projection.wrap(grid.x.values), grid.y.values)
    times = _time_labels(grid, layout)
    layers = [layer.values.reshape(len(times), -1) for layer in grid.values()]
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(csv_text(pd.DataFrame(columns=[*layout.axes, *grid])))
        for number, time in enumerate(times):
            when = [time] if time else []
            columns = [x.ravel(), y.ravel(), *when, *(one[number] for one in layers)]
            pd.DataFrame(dict(enumerate(columns))).dropna().to_csv(
                file, header=False, index=False, float_format="%.12g", lineterminator="\n"
            )


def _time_labels(grid: "Dataset", layout: Layout) -> list[str]:
    clock = layout.clock
    return clock.labels(clock.from_user(grid.time.values)) if "time" in grid.dims else [""]
