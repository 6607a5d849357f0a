"""stpde predict: a saved model at the rows of a table, or on a grid."""

import re
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from stpde import load
from stpde.arrays import Floats
from stpde.cli.columns import read_ends
from stpde.cli.flags import note_repeats
from stpde.cli.meshing import snap_near
from stpde.cli.negatives import note_negatives
from stpde.cli.points import Points
from stpde.cli.predicting import (
    note_covariates_at_zero,
    read_covariates,
    requested_times,
    write_points,
)
from stpde.cli.regions import regions_of
from stpde.cli.remarks import remark_lines, remarks
from stpde.errors import InputError, note
from stpde.io.grids import grid_writer
from stpde.io.kinds import Kind, kind_of
from stpde.models.areal import sizes
from stpde.models.predictions import Predictions


def run(options: Namespace) -> None:
    if (options.points is None) == (options.grid is None):
        raise InputError("Give either a table of POINTS, or --grid STEP with --out FILE.")
    if options.out is not None:
        _require_replaceable(options.out, options.points)
    with remarks() as said:
        note_repeats(options)
        if options.points is None:
            _require_grid_flags(options)
        elif options.at or options.level is not None:
            flag, what = ("--at", "times") if options.at else ("--level", "levels")
            raise InputError(f"{flag} is for a grid. Points have their {what} in their own column.")
        model = load(options.model)
        _predictor(model, options)(model, options)
    for line in remark_lines(said):
        print(line, file=sys.stderr)


def _predictor(model: Any, options: Namespace) -> Callable[[Any, Namespace], None]:
    """What serves a model of this kind, imported only now so that no other kind waits for it."""
    has_formula = not isinstance(model, Predictions) and hasattr(model, "formula")
    if not has_formula and (options.raster or options.set):
        raise InputError("--raster and --set are for a model that was fitted with --formula.")
    if not (has_formula or isinstance(model, Predictions)):
        from stpde.cli import profile_predictions

        return profile_predictions.predict
    if options.level is not None:
        raise InputError("--level is for a model of profiles.")
    if options.until and len(model.layout_.axes) == 2:
        raise InputError("--until needs a model with time.")
    if options.total and not (options.regions or options.until):
        raise InputError("--total needs --regions or --until, over which to sum.")
    if has_formula:
        from stpde.cli import formula_predictions

        return formula_predictions.predict
    return _on_grid if options.points is None else _at_points


def _require_grid_flags(options: Namespace) -> None:
    if options.out is None:
        raise InputError("--grid needs --out field.tif, field.nc or field.csv.")
    if options.regions or options.until or options.total:
        raise InputError("--regions, --until and --total are for a table, not a grid.")


def _on_grid(model: Predictions, options: Namespace) -> None:
    write, layout = grid_writer(options.out), model.layout_
    grid = model.grid(options.grid, requested_times(options, layout), se=not options.no_se)
    write(grid, layout)
    if not layout.covariates:
        _note_negatives(model, grid["field"].values, "the cells")
    note_covariates_at_zero(layout)
    if (link := model.family_.link) != "identity":
        note(f"The grid holds the {link} of {layout.value}.")


def _at_points(model: Predictions, options: Namespace) -> None:
    layout, regions = model.layout_, regions_of(options)
    if options.total and _has_own_exposure(model):
        raise InputError(
            f"The model gives {layout.value}, which has no total over an area or a time. Leave out "
            "--total, and multiply by each row's exposure."
        )
    points = Points(options, layout, [options.until], options.key)
    sheet = points.sheet
    places, complete = points.places(regions, model.mesh_.nodes)
    times, covariates = _numbers(points, model, options)
    complete &= np.isfinite(np.hstack([times, covariates])).all(axis=1)
    known: Any = None
    if complete.any():
        known = _predict(model, places[complete], times[complete], covariates[complete], options)
        _note_negatives(model, np.atleast_2d(known)[0], "the rows")
    beyond = "outside the region"
    if len(layout.axes) == 3:
        beyond += " or the period fitted"
    write_points(sheet, complete, known, beyond, options)
    if model.data_.offset.any() and not options.total:
        note(f"Predictions are of {layout.value}, with no offset.")


def _note_negatives(model: Predictions, values: Floats, what: str) -> None:
    note_negatives(model.family_.link, model.data_.y, model.layout_.value, values, what)


def _has_own_exposure(model: Predictions) -> bool:
    """Whether the fit had an offset, other than the area × duration of totals."""
    data = model.data_
    if model.family_.link != "log" or not data.offset.any():
        return False
    return not np.allclose(np.exp(data.offset), sizes(data.support, model.mesh_), atol=0)


def _require_replaceable(out: Path, points: Path | None) -> None:
    """A slip of the finger must not put predictions in the place of the user's data."""
    if points is not None and out.suffix.lower() != ".csv":
        raise InputError(f"Predictions at points are written as .csv, not as {out.name}.")
    if out.is_file() and (
        _holds_data(out) or (points and points.exists() and out.samefile(points))
    ):
        raise InputError(f"--out would overwrite {out}, which holds data. Give another name.")


def _holds_data(path: Path) -> bool:
    """Whether it is a table or a NetCDF file that `predict` did not write."""
    with path.open("rb") as file:
        start = file.read(2**20)
    if path.suffix.lower() == ".csv":
        header = start.partition(b"\n")[0].strip()
        return bool(header) and not re.search(rb',"?(field|prediction)"?(,"?se"?)?$', header)
    return kind_of(start) == Kind.NETCDF and b"stpde" not in start  # its attribute "source"


def _predict(
    model: Predictions, places: Any, times: Floats, covariates: Floats, options: Namespace
) -> Any:
    places = places if options.regions else snap_near(model.mesh_, places)
    if not (options.regions or options.until):
        X = np.hstack([places, times, covariates])
        return model.predict(X) if options.no_se else model.predict(X, True)
    return model.predict_areal(
        places,
        times=times if times.size else None,
        covariates=covariates,
        total=options.total,
        return_std=not options.no_se,
    )


def _numbers(points: Points, model: Predictions, options: Namespace) -> tuple[Floats, Floats]:
    """The times and the covariates."""
    sheet, notation = points.sheet, points.notation
    layout, none = model.layout_, np.empty((len(sheet.cells), 0))
    times = [points.times() for _ in layout.axes[2:]]
    if options.until:
        times.append(read_ends(sheet, times[0], layout.clock, notation, options))
    covariates = read_covariates(sheet, layout, model.data_.covariates, notation, options)
    return np.column_stack([none, *times]), covariates
