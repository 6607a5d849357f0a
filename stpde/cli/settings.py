"""The covariates of --raster and --set, in place of a table's columns."""

from argparse import Namespace
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.formula import Formula
from stpde.formula.messages import suggest
from stpde.io.cells import TEXT
from stpde.io.covariates import categories
from stpde.io.numbers import Notation, read_numbers
from stpde.io.rasters import Raster
from stpde.io.screening import note_extrapolation
from stpde.io.times import read_times
from stpde.layout import Layout
from stpde.spaces.regions import lattice_cells
from stpde.terms.rows import CELLS_ACROSS


def require_covariates(options: Namespace, covariates: Collection[str]) -> None:
    seen = set()
    for flag in ("raster", "set"):
        for name, _ in getattr(options, flag):
            if name not in covariates:
                advice = suggest(name, covariates, "covariate")
                raise InputError(f"--{flag} names {name!r}, which is no covariate. {advice}")
            if name in seen:
                raise InputError(f"--raster and --set give {name!r} twice.")
            seen.add(name)


def rasters(options: Namespace, layout: Layout, discrete: Collection[str]) -> dict[str, Raster]:
    crs = layout.projection.crs
    return {name: Raster(file, name, crs, name in discrete) for name, file in options.raster}


def constants(options: Namespace, fitted: pd.DataFrame, formula: Formula) -> dict[str, Any]:
    """Each value of --set, in the kind of its `fitted` column."""
    values: dict[str, Any] = {}
    for name, text in options.set:
        cells, column = pd.Series([text], [1], TEXT, name), fitted[name]
        try:
            if isinstance(column.dtype, pd.CategoricalDtype):
                values[name] = categories(cells, column.cat.categories)[0]
            elif column.dtype.kind == "M":
                days, clock = read_times(cells, Notation("."), None, options.timezone)
                values[name] = pd.Timestamp(clock.to_user(days)[0]) if clock.dates else None
            else:
                numbers = read_numbers(cells, Notation("."))
                values[name] = numbers[0].item()
                if not any(name in offset.columns for offset in formula.offsets):
                    note_extrapolation(cells, numbers, column.to_numpy(float), "--set")
        except InputError:
            values[name] = None
        if pd.isna(values[name]):
            wanted = "a date such as 2020-03-31" if column.dtype.kind == "M" else "a number"
            raise InputError(f"--set {name} needs {wanted}, not {text!r}.")
    return values


def sampled(raster: Raster, places: Any, times: Any, layout: Layout) -> Floats:
    """At sites in the plane; or for polygons, the mean over the part that the raster has."""
    raster.require_times(times)
    to_user = layout.projection.from_plane
    if places.ndim == 2:
        raster.require_overlap(to_user(places))
        return raster(to_user(places), times)
    if raster.nearest:
        points = shapely.get_coordinates(shapely.point_on_surface(places))
        return sampled(raster, points, times, layout)
    _, first, region = np.unique([*map(id, places)], return_index=True, return_inverse=True)
    centroids, shares = lattice_cells(places[first], CELLS_ACROSS)
    cells = shares[region].tocoo()
    values = sampled(
        raster, centroids[cells.col], None if times is None else times[cells.row], layout
    )
    weights = cells.data * ~np.isnan(values)
    sums = (
        np.bincount(cells.row, it, len(places)) for it in (weights * np.nan_to_num(values), weights)
    )
    with np.errstate(invalid="ignore"):
        return np.divide(*sums)
