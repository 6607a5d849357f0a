"""stpde predict, for a model of profiles."""

from argparse import Namespace

import numpy as np

from stpde.cli.points import Points
from stpde.cli.predicting import (
    note_covariates_at_zero,
    read_covariates,
    requested_times,
    write_points,
)
from stpde.errors import InputError
from stpde.functional import FDCM
from stpde.functional.grid import map_layout
from stpde.io.grids import grid_writer
from stpde.io.numbers import read_numbers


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
    time, along = layout.axes[2:]
    points = Points(options, layout, [along])
    sheet, notation = points.sheet, points.notation
    levels = read_numbers(sheet.column(along), notation)
    times = points.times() if time else np.zeros_like(levels)
    covariates = read_covariates(sheet, layout, model.profiles_.X[:, 4:], notation, options)
    X = np.column_stack([points.sites(), times, levels, covariates])
    complete = np.asarray(np.isfinite(X).all(axis=1))
    if model.geographic:  # no place on Earth, so a code for no value
        complete &= (np.abs(X[:, :2]) <= [360, 90]).all(axis=1)
    known = model.predict(X[complete], return_std=True)[: 2 - options.no_se]
    beyond = f"whose {along} is not from {model.knots_[0]:g} to {model.knots_[-1]:g}"
    write_points(sheet, complete, known, beyond, options)
