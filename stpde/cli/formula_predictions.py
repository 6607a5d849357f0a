"""stpde predict, for a `Model`."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Mask
from stpde.cli import settings
from stpde.cli.columns import read_ends
from stpde.cli.meshing import snap_near
from stpde.cli.negatives import note_negatives
from stpde.cli.points import Points
from stpde.cli.predicting import requested_times, write_points
from stpde.cli.regions import regions_of
from stpde.cli.rewording import reworded
from stpde.errors import InputError, counted, name_some, note
from stpde.formula import Formula
from stpde.io.covariates import categories, is_labelled
from stpde.io.grids import grid_writer
from stpde.io.numbers import read_numbers, truth_as_numbers
from stpde.io.screening import note_extrapolation
from stpde.io.times import read_times
from stpde.layout import Layout
from stpde.linalg.threads import blas_threads
from stpde.models.additive import grid
from stpde.models.additive.data import read_groups, read_rows
from stpde.models.additive.fit import Fit
from stpde.models.additive.model import Model
from stpde.models.additive.totals import totals
from stpde.terms.group import Group
from stpde.terms.rows import Rows


def predict(model: Model, options: Namespace) -> None:
    fit = model.fit_
    layout, axes = _named_axes(fit, grid.in_column_times(fit, model.layout_))
    others = [name for name in fit.problem.formula.columns if name not in axes]
    settings.require_covariates(options, others)
    given = settings.constants(options, fit.problem.data.rows.table.frame, fit.problem.formula)
    given |= settings.rasters(options, layout, grid.discrete_columns(fit))
    if options.points is None:
        _on_grid(model, layout, given, options)
    else:
        _at_points(fit, layout, axes, given, options)


def _named_axes(fit: Fit, layout: Layout) -> tuple[Layout, list[str]]:
    """The axes under the table's names and under the formula's: none, unless it is a column."""
    (x, y, _), t = fit.problem.data.rows.axes, grid.time_column(fit)
    own = [x.name, y.name] if x and y and x.is_column and y.is_column else ["", ""]
    own += [t.name if t else ""][: len(layout.axes) - 2]
    named = tuple(name if used else "" for name, used in zip(layout.axes, own, strict=True))
    return replace(layout, axes=named), own


def _on_grid(model: Model, layout: Layout, given: dict[str, Any], options: Namespace) -> None:
    write, times = grid_writer(options.out), requested_times(options, layout)
    cells = model.grid(options.grid, times, covariates=given, se=not options.no_se)
    write(cells, layout)
    if (empty := cells["field"].isnull().all(["x", "y"]).values).any():
        when = f" at {counted(empty.sum(), 'time')}" if empty.ndim else ""
        note(f"The grid is empty{when}: it is beyond a raster, the knots or a factor's levels.")
    _note_negatives(model.fit_, layout, cells["field"].values, "the cells")
    if comment := cells.attrs.get("comment"):
        note(f"The grid holds {comment[0].lower()}{comment[1:]} See --raster and --set.")


def _at_points(
    fit: Fit, layout: Layout, axes: list[str], given: dict[str, Any], options: Namespace
) -> None:
    fitted, regions = fit.problem.data.rows, regions_of(options)
    if not axes[0] and (regions or options.raster):
        raise InputError("--regions and --raster need a model with a term in space.")
    others = [name for name in fit.problem.formula.columns if name not in [*axes, *given]]
    needed = [name for name in others if name not in _dispensable(fit)]
    points = Points(options, layout, [options.until, *needed], options.key, others)
    sheet, table = points.sheet, pd.DataFrame(index=range(len(points.sheet.cells)))
    places: Any = None
    complete, times, ends = np.ones(len(table), bool), None, None
    if axes[0]:
        frame = np.column_stack([fitted.numbers(axis) for axis in fitted.axes[:2] if axis])
        places, complete = points.places(regions, frame)
        if not regions and (mesh := fit.problem.mesh) is not None and mesh.has_boundary:
            places[complete] = snap_near(mesh, places[complete])
        table[axes[:2]] = np.zeros((len(table), 2)) if regions else places
    if any(axes[2:]):
        times = points.times()
        table[axes[2]] = _dated(layout, times)
        if options.until:
            ends = read_ends(sheet, times, layout.clock, points.notation, options)
            times = (times + ends) / 2
        complete &= ~np.isnan(times)
    for name, value in given.items():
        if sheet.has(name):
            note(f"The flag for {name!r} counts, and not the table's column.")
        if isinstance(value, settings.Raster):
            when = None if times is None else layout.clock.to_user(times[complete])
            table[name] = np.nan
            if complete.any():
                table.loc[complete, name] = settings.sampled(value, places[complete], when, layout)
        else:
            table[name] = value
    for name in filter(sheet.has, others):
        table[name] = _column(points, fitted.table.frame[name], layout, options)
    formula = _for_absent(fit, table, options.total)
    complete &= table.notna().all(axis=1).to_numpy()
    refused = _refused(fit, table, complete, sheet.cells.index)
    known, usable = None, complete & ~refused
    if usable.any():
        until = None if ends is None else layout.clock.to_user(ends[usable])
        with reworded(sheet.cells.index[usable]), blas_threads():
            shapes = places[usable] if regions else None
            rows = read_rows(formula, table[usable], shapes, until, fitted.table)
            known = (_totals if options.total else _means)(fit, formula, rows, not options.no_se)
        _note_negatives(fit, layout, known[0], "the rows")
    write_points(sheet, usable, known, "outside the model's region or period", options, refused)


def _dated(layout: Layout, times: Floats) -> Any:
    known = ~np.isnan(times)
    return pd.Series(layout.clock.to_user(times[known]), np.flatnonzero(known))


def _column(points: Points, fitted: pd.Series, layout: Layout, options: Namespace) -> pd.Series:
    """In the kind of the `fitted` one, and only the rows that have a value."""
    cells, notation = points.sheet.column(str(fitted.name)), points.notation
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        known = is_labelled(cells, notation)
        labels = categories(cells[known], fitted.cat.categories)
        return pd.Series(labels, np.flatnonzero(known))
    if fitted.dtype.kind == "M":
        zone = options.timezone or layout.clock.timezone
        days, clock = read_times(cells, notation, options.time_format, zone)
        return _dated(replace(layout, clock=clock), days)
    seen = fitted.to_numpy(float)
    notation = notation._replace(codes=not options.keep_codes)
    values = read_numbers(truth_as_numbers(cells), notation, seen)
    note_extrapolation(cells, values, seen)
    return pd.Series(values)


def _dispensable(fit: Fit) -> set[str]:
    """The columns that only group random effects, or only make offsets."""
    needed = fit.predictor.fixed_columns.copy()
    for effect in fit.effects:
        by = effect.call.options.get("by")
        is_group = isinstance(effect.term, Group)
        needed.update(getattr(by, "columns", ()) if is_group else effect.call.columns)
    return set(fit.problem.formula.columns) - needed


def _for_absent(fit: Fit, table: pd.DataFrame, is_total: bool) -> Formula:
    """Where the table lacks a column, give its group a new level, or leave its offset out."""
    formula, fitted = fit.problem.formula, fit.problem.data.rows.table.frame
    lacking = [one for one in formula.offsets if not set(one.columns) <= set(table)]
    for offset in lacking:
        if is_total:
            raise InputError(f"--total needs the columns of offset({offset}), or --set for them.")
        note(f"The table lacks a column of offset({offset}), so the predictions leave it out.")
    grouping = {name for call in formula.calls for name in call.columns}
    for name in (name for name in formula.columns if name in grouping and name not in table):
        note(f"The table has no {name!r}, so each row is predicted for a new level of it.")
        table[name] = _new_level(fitted[name])
    offsets = tuple(one for one in formula.offsets if one not in lacking)
    return replace(formula, offsets=offsets, columns=[it for it in formula.columns if it in table])


def _new_level(fitted: pd.Series) -> Any:
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        return f"{max(fitted.cat.categories)[:50]}\U0010ffff"
    return fitted.max() + (pd.DateOffset(years=1) if fitted.dtype.kind == "M" else 1)


def _refused(fit: Fit, table: pd.DataFrame, complete: Mask, numbers: pd.Index) -> Mask:
    """The complete rows that the formula cannot take, each with a note."""
    refused = np.zeros(len(table), bool)
    read = fit.problem.data.rows.table.like(table[complete], list(table))
    for reason, found in grid.obstacles(fit, read).items():
        rows = np.flatnonzero(complete)[found]
        refused[rows] = True
        where = name_some(numbers[rows], "row")
        note(f"No prediction for {counted(len(rows), 'point')}, as {reason}: {where}.")
    return refused


def _means(fit: Fit, formula: Formula, rows: Rows, se: bool) -> Floats:
    results = grid.on_response_scale(fit, fit.moments(rows, "mode", se, offsets=formula.offsets))
    results[1:] **= 0.5
    return results


def _totals(fit: Fit, formula: Formula, rows: Rows, se: bool) -> Floats:
    results, inside = np.full((2, len(rows)), np.nan), fit.predictor.covers(rows)
    if count := int(inside.sum()):
        groups = read_groups({}, np.arange(count), count)
        found = totals(fit, rows.take(inside), np.ones(count), groups, 0.95)
        results[:, inside] = found[["estimate", "se"]].T
    return results[: 1 + se]


def _note_negatives(fit: Fit, layout: Layout, values: Floats, what: str) -> None:
    y, _, censored = fit.problem.data.response
    if censored is None:
        note_negatives(fit.problem.family.link, y, layout.value, values, what)
