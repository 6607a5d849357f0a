"""stpde predict: a saved model at the rows of a table, or on a grid."""

import re
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from stpde import load
from stpde.arrays import Floats
from stpde.cli.dataset import require_columns
from stpde.cli.defaults import snap_near
from stpde.cli.main import remark_lines, remarks
from stpde.errors import InputError, counted, name_some, note
from stpde.io.covariates import indicators
from stpde.io.grids import grid_writer
from stpde.io.numbers import Notation, read_numbers
from stpde.io.shapes import without_remarks
from stpde.io.sheets import Sheet, read_sheet
from stpde.io.tables import spreadsheet_safe, write_csv
from stpde.io.times import read_times_as
from stpde.models.base import PDERegression
from stpde.models.layout import Layout


def run(options: Namespace) -> None:
    if (options.points is None) == (options.grid is None):
        raise InputError("Give either a table of POINTS, or --grid STEP with --out FILE.")
    if options.out is not None:
        _require_replaceable(options.out, options.points)
    with remarks() as said:
        (_on_grid if options.points is None else _at_points)(load(options.model), options)
    for line in remark_lines(said):
        print(line, file=sys.stderr)


def requested_times(options: Namespace, layout: Layout) -> Floats | None:
    """The times of --at, as the model counts them."""
    if not options.at:
        return None
    if len(layout.axes) == 2:
        raise InputError("--at needs a model with time.")
    cells = pd.Series(options.at, range(1, len(options.at) + 1), name="--at")
    form = options.time_format
    if layout.clock.dates and cells.str.fullmatch(r"\d{4}-\d\d.*").all():
        form = None  # --time-format may be meant for the table alone
    return read_times_as(layout.clock, cells, Notation("."), form, options.timezone)


def with_columns(rows: pd.DataFrame, results: dict[str, Floats]) -> pd.DataFrame:
    """The user's columns and then the results. One of theirs with such a name is renamed."""
    return rows.rename(columns={name: f"{name}_input" for name in results}).assign(**results)


def _on_grid(model: PDERegression, options: Namespace) -> None:
    if options.out is None:
        raise InputError("--grid needs --out field.tif, field.nc or field.csv.")
    write, layout = grid_writer(options.out), model.layout_
    write(model.grid(options.grid, requested_times(options, layout), se=not options.no_se), layout)
    if layout.covariates:
        note(f"The grid holds the field alone, with {', '.join(layout.effects)} at zero.")


def _at_points(model: PDERegression, options: Namespace) -> None:
    if options.at:
        raise InputError("--at is for a grid. Points have their times in their own column.")
    layout = model.layout_
    names = [*layout.axes, *(covariate.name for covariate in layout.covariates)]
    sheet = read_sheet(options.points, names, options.encoding, options.sheet)
    require_columns(sheet, names)
    sheet = without_remarks(sheet, *layout.axes[:2])
    X = _numbers(sheet, model, options)
    complete = np.isfinite(X).all(axis=1)
    results = {name: np.full(len(X), np.nan) for name in ["prediction", "se"][: 2 - options.no_se]}
    if complete.any():
        known = np.hstack([snap_near(model.mesh_, X[complete, :2]), X[complete, 2:]])
        if options.no_se:
            results["prediction"][complete] = model.predict(known)
        else:
            results["prediction"][complete], results["se"][complete] = model.predict(known, True)
    beyond = "outside the region" + " or the period fitted" * (len(layout.axes) == 3)
    for empty, reason in [
        (~complete, "with a missing value"),
        (complete & np.isnan(results["prediction"]), beyond),
    ]:
        if empty.any():
            rows = name_some(sheet.cells.index[empty], "row")
            note(f"No prediction for {counted(empty.sum(), 'point')} {reason}: {rows}.")
    table = with_columns(sheet.cells, results)
    if options.out is None:
        spreadsheet_safe(table).to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        write_csv(table, options.out)


def _require_replaceable(out: Path, points: Path | None) -> None:
    """A slip of the finger must not put predictions in the place of the user's data."""
    if points is not None and out.suffix.lower() != ".csv":
        raise InputError(f"Predictions at points are written as .csv, not as {out.name}.")
    if out.suffix.lower() == ".csv" and out.is_file():
        with out.open("rb") as file:
            header = file.readline(2**20).strip()
        is_ours = not header or re.search(rb",(field|prediction)(,se)?$", header)
        if not is_ours or (points is not None and points.exists() and out.samefile(points)):
            raise InputError(f"--out would overwrite {out}, which holds data. Give another name.")


def _numbers(sheet: Sheet, model: PDERegression, options: Namespace) -> Floats:
    """The table as the model takes it. A code for no value is one far from the fit's data."""
    layout, missing = model.layout_, [*model.layout_.missing, *options.missing]
    notation = Notation.of(sheet, options.decimal, missing, codes=False)
    sites = [read_numbers(sheet.column(name), notation) for name in layout.axes[:2]]
    columns = [layout.projection.to_plane(np.column_stack(sites))]
    for name in layout.axes[2:]:
        cells, form = sheet.column(name), options.time_format
        columns.append(read_times_as(layout.clock, cells, notation, form, options.timezone))
    fitted = dict(zip(layout.effects, model.estimate_.data.covariates.T, strict=True))
    notation = notation._replace(codes=not options.keep_codes)
    for one in layout.covariates:
        cells = sheet.column(one.name)
        columns.append(
            indicators(one, cells, notation)
            if one.levels
            else read_numbers(cells, notation, fitted[one.name])
        )
    return np.column_stack(columns)
