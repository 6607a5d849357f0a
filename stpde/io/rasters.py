"""A covariate's values at any points, from a GeoTIFF, a NetCDF file or an xarray DataArray."""

import os
import re
from contextlib import AbstractContextManager, nullcontext
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pyproj import CRS

from stpde.arrays import Floats, Mask
from stpde.errors import InputError
from stpde.geometry.projection import conversion
from stpde.io.crs import read_crs, stated_crs
from stpde.io.formats.geotiff import geotiff_surface
from stpde.io.formats.gridded import array_surface, netcdf_surface
from stpde.io.formats.surface import Surface, positions
from stpde.io.kinds import TIFF, Kind, kind_of
from stpde.layout import Clock

TILE = 1024  # cells a side: the most that is read at once


class Raster:
    """A function of (n, 2) points and their times, which is NaN beyond the raster and on nodata.

    Parameters
    ----------
    source : a DataArray, or a path, after which ":name" may choose a variable or a band.
    column : what it holds, for messages and to choose among several.
    crs : of the points. If they or the raster have none, the two are taken to share one.
    nearest : take the cell's own value, as for classes. Otherwise it is linear along each axis.
    """

    def __init__(
        self, source: Any, column: str = "", crs: str | None = None, nearest: bool = False
    ) -> None:
        self._source, self._column, self.nearest = source, column, nearest
        with self._opened() as surface:
            self.name, self.has_time = surface.name, surface.times is not None
        self._own = stated_crs(surface.crs, self.name)
        self._crs = None if crs is None else read_crs(crs, "crs")
        self._to_own = conversion(self._crs, self._own)
        self._surface = surface  # closed, but it can still locate points

    def __call__(self, points: Floats, times: ArrayLike | None = None) -> Floats:
        steps = self._steps(times) if self.has_time else 0
        at, values = self._positions(points, steps), np.full(len(points), np.nan)
        known = np.flatnonzero(~np.any(self._beyond(at), axis=(0, 2)))
        at = at[known].clip(0, self._last)
        tiles = pd.DataFrame(at // [1, TILE, TILE]).groupby([0, 1, 2]).indices
        with self._opened() as surface:
            for some in tiles.values():
                values[known[some]] = self._interpolated(surface, at[some])
        return values

    def require_times(self, times: ArrayLike | None) -> None:
        """Refuse a raster that changes in time, but has none of these."""
        if self.has_time and np.isinf(self._steps(times)).all():
            first, last = self._clock.labels(np.quantile(self._times, [0, 1]))
            raise InputError(f"{self.name} runs from {first} to {last}, and misses every time.")

    def require_overlap(self, points: Floats) -> None:
        """Refuse a raster that lies wholly to one side of the points."""
        beyond = self._beyond(self._positions(points, 0))
        if np.all(beyond, axis=1).any():
            box = "x from {0:.7g} to {2:.7g} and y from {1:.7g} to {3:.7g}".format
            ours = box(*np.nanmin(points, axis=0), *np.nanmax(points, axis=0))
            advice = "Check that both have the right CRS."
            if not (self._own and self._crs):
                advice = (
                    f"As {'the data state' if self._own else 'it states'} no CRS, the two were "
                    "taken to share one."
                )
            raise InputError(
                f"{self.name} misses the region. It has {box(*self._surface.bounds)}"
                f"{_within(self._own)}, and the region {ours}{_within(self._crs)}. {advice}"
            )

    def _opened(self) -> AbstractContextManager[Surface]:
        if not isinstance(self._source, str | os.PathLike):
            return nullcontext(array_surface(self._source, f"The raster {self._column}".strip()))
        path, part = Path(self._source), None
        if not path.exists() and (named := re.fullmatch(r"(.+\.\w+):([^/\\]+)", str(path))):
            path, part = Path(named[1]), named[2]
        if not path.is_file():
            raise InputError(f"The raster {self._source} is not a file on this computer.")
        with path.open("rb") as file:
            kind = kind_of(file.read(8192))
        if kind not in (TIFF, Kind.NETCDF):
            raise InputError(f"{path.name} is {kind}. Save the raster as GeoTIFF or NetCDF.")
        return (geotiff_surface if kind == TIFF else netcdf_surface)(path, part, self._column)

    @property
    def _clock(self) -> Clock:
        return Clock(dates=np.asarray(self._surface.times).dtype.kind == "M")

    @property
    def _times(self) -> Floats:
        return self._clock.from_user(np.asarray(self._surface.times))

    @property
    def _last(self) -> Floats:
        return np.array([len(self._times) if self.has_time else 1, *self._surface.shape]) - 1.0

    def _steps(self, times: ArrayLike | None) -> Floats:
        if times is None:
            raise InputError(f"{self.name} changes in time, but the model has no term in time.")
        if (np.asarray(times).dtype.kind == "M") != self._clock.dates:
            own, other = ("dates", "numbers") if self._clock.dates else ("numbers", "dates")
            raise InputError(f"The times of {self.name} are {own}, but the model's are {other}.")
        return positions(self._times, self._clock.from_user(times))

    def _positions(self, points: Floats, steps: Floats | int) -> Floats:
        """Rows of positions in time, down and across."""
        points = np.array(self._to_own(points) if self._to_own else points, float)
        if (crs := self._own or self._crs) and crs.is_geographic:
            west, _, east, _ = self._surface.bounds
            with np.errstate(invalid="ignore"):
                points[:, 0] -= 360 * np.round((points[:, 0] - (west + east) / 2) / 360)
        return np.column_stack([np.broadcast_to(steps, len(points)), self._surface.locate(points)])

    def _beyond(self, at: Floats) -> tuple[Mask, Mask]:
        """Before the first cell of each axis, and after its last. NaN is both."""
        return ~(at >= -0.5), ~(at <= self._last + 0.5)

    def _interpolated(self, surface: Surface, at: Floats) -> Floats:
        """A point in a cell that has a value is interpolated among the neighbours that have one."""
        start, stop = np.floor(at.min(axis=0)).astype(int), np.ceil(at.max(axis=0)).astype(int) + 1
        window = [slice(*ends) for ends in zip(start[1:], stop[1:], strict=True)]
        block = np.array([surface.read(time, *window) for time in range(start[0], stop[0])])
        block[~np.isfinite(block)] = np.nan
        at = at - start
        own = block[*np.round(at).astype(int).T]
        if self.nearest:
            return own
        total, weight = np.zeros((2, len(at)))
        for is_upper in product([False, True], repeat=3):
            values = block[*np.where(is_upper, np.ceil(at), np.floor(at)).astype(int).T]
            share = np.where(is_upper, at % 1, 1 - at % 1).prod(axis=1) * ~np.isnan(values)
            total, weight = total + share * np.nan_to_num(values), weight + share
        return total / np.where(np.isnan(own), np.nan, weight)


def is_raster(value: Any) -> bool:
    """Whether it is a DataArray, or a path. Text is a path if it has a raster's suffix."""
    if isinstance(value, str):
        return bool(re.search(r"\.(tiff?|nc4?|vrt)(:[^/\\]+)?$", value, re.IGNORECASE))
    return isinstance(value, os.PathLike) or hasattr(value, "coords")


def _within(crs: CRS | None) -> str:
    return f" in {crs.name}" if crs else ""
