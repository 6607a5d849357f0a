"""stpde predict, for a model of profiles."""

from argparse import Namespace

import numpy as np

from stpde.cli.dataset import require_columns
from stpde.cli.predict import (
    note_covariates_at_zero,
    read_covariates,
    requested_times,
    write_points,
)
from stpde.errors import InputError
from stpde.functional import FDCM
from stpde.functional.grid import map_layout
from stpde.io.grids import grid_writer
from stpde.io.numbers import Notation, read_numbers
from stpde.io.shapes import without_remarks
from stpde.io.sheets import read_sheet
from stpde.io.times import read_times_as


def predict(model: FDCM, options: Namespace) -> None:
    if options.regions or options.until or options.total:
        raise InputError("--regions, --until and --total do not apply to a model of profiles.")
    (_on_grid if options.points is None else _at_points)(model, options)


def _on_grid(model: FDCM, options: Namespace) -> None:
    write, layout = grid_writer(options.out), model.layout_
    if options.level is None:
        raise InputError(f"A grid of profiles needs the {layout.axes[3]} to map, as --level.")
    times = requested_times(options, layout)
    write(model.grid(options.level, options.grid, times, se=not options.no_se), map_layout(model))
    note_covariates_at_zero(layout)


def _at_points(model: FDCM, options: Namespace) -> None:
    layout = model.layout_
    x, y, time, along = layout.axes
    names = [*filter(None, layout.axes), *(covariate.name for covariate in layout.covariates)]
    sheet = read_sheet(options.points, names, options.encoding, options.sheet)
    require_columns(sheet, names)
    sheet = without_remarks(sheet, x, y)
    notation = Notation.of(sheet, options.decimal, [*layout.missing, *options.missing], codes=False)
    east, north, levels = (read_numbers(sheet.column(name), notation) for name in (x, y, along))
    times = np.zeros_like(levels)
    if time:
        cells, form = sheet.column(time), options.time_format
        times = read_times_as(layout.clock, cells, notation, form, options.timezone)
    covariates = read_covariates(sheet, layout, model.profiles_.X[:, 4:], notation, options)
    X = np.column_stack([east, north, times, levels, covariates])
    complete = np.asarray(np.isfinite(X).all(axis=1))
    if model.geographic:  # no place on Earth, so a code for no value
        complete &= (np.abs(X[:, :2]) <= [360, 90]).all(axis=1)
    known = model.predict(X[complete], return_std=True)[: 2 - options.no_se]
    beyond = f"whose {along} is not from {model.knots_[0]:g} to {model.knots_[-1]:g}"
    write_points(sheet, complete, known, beyond, options)
