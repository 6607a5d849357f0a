"""A band of a GeoTIFF.

GDAL is held to that one driver and that one file: overviews and masks beside it could be virtual
files, which name URLs to fetch.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stpde.arrays import Floats
from stpde.errors import InputError, name_some
from stpde.io.formats.surface import Surface
from stpde.io.header import find_column

ALONE = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": False}


@contextmanager
def geotiff_surface(path: Path, band: str | None, column: str) -> Iterator[Surface]:
    """The `band` of that number or description; or else the only one, or the `column`'s."""
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    try:
        with rasterio.Env(**ALONE):
            with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
                file = rasterio.open(path.resolve(), driver="GTiff", GEOREF_SOURCES="INTERNAL")
            with file:
                yield _surface(file, path.name, _band_number(file, path.name, band, column))
    except RasterioError as error:
        cause = str(error.__cause__ or error).rstrip(".")
        raise InputError(f"{path.name} is a TIFF file, but cannot be read: {cause}.") from None


def _surface(file: Any, name: str, band: int) -> Surface:
    transform = file.transform
    if transform.is_identity or transform.is_degenerate:
        raise InputError(
            f"{name} does not say where its cells lie, and files beside it, such as .tfw, are not "
            "read. Save it as a GeoTIFF, with gdal_translate or, from control points, gdalwarp."
        )
    matrix = np.reshape(transform, (3, 3))[:2]
    corners = matrix @ [[0, file.width] * 2, [0, 0, file.height, file.height], [1] * 4]

    def locate(points: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return ((points - matrix[:, 2]) @ np.linalg.inv(matrix[:, :2]).T)[:, ::-1] - 0.5

    crs = file.crs.to_wkt() if file.crs else None
    (west, south), (east, north) = corners.min(axis=1), corners.max(axis=1)
    return Surface(
        name, crs, (west, south, east, north), file.shape, locate, partial(_window, file, band)
    )


def _window(file: Any, band: int, time: int, rows: slice, columns: slice) -> Floats:
    window = (rows.start, rows.stop), (columns.start, columns.stop)
    values = file.read(band, window=window, masked=True).astype(float).filled(np.nan)
    return values * file.scales[band - 1] + file.offsets[band - 1]


def _band_number(file: Any, name: str, band: str | None, column: str) -> int:
    names = [text or str(number) for number, text in enumerate(file.descriptions, 1)]
    if band is None and len(names) == 1:
        return 1
    if band is not None and band in map(str, file.indexes):
        return int(band)
    if (found := find_column(names, band or column)) is None:
        raise InputError(
            f"{name} has the {name_some([*map(repr, names)], 'band', 12)}. Choose one by its name "
            f"or number, as in {name}:1."
        )
    return found + 1
