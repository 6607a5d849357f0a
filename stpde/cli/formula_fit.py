"""stpde fit --formula: from a table to a saved `Model`, its summary and its figures."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stpde import plot
from stpde.arrays import Floats
from stpde.cli import settings
from stpde.cli.dataset import Dataset, read_observations
from stpde.cli.formula_flags import as_flags, label_columns, natural_formula, refuse_stray_flags
from stpde.cli.long_table import Needs
from stpde.cli.meshing import meshed, note_if_coarse
from stpde.cli.negatives import may_go_negative, note_negatives
from stpde.cli.outputs import write_fit
from stpde.cli.predicting import requested_times
from stpde.cli.remarks import remarks
from stpde.cli.rewording import reworded
from stpde.errors import InputError, counted, name_some, note
from stpde.formula import Formula, parse
from stpde.geometry import Mesh
from stpde.geometry.polygons import width_of
from stpde.io.cells import TEXT
from stpde.io.covariates import categories
from stpde.io.limits import with_marks
from stpde.io.rasters import Raster
from stpde.layout import Clock, Layout
from stpde.linalg.threads import blas_threads
from stpde.models.additive.data import axes_of
from stpde.models.additive.grid import Scenario, can_be_mapped, region
from stpde.models.additive.model import Model
from stpde.models.additive.summary import as_text, describe
from stpde.plot.maps import MAX_PANELS, panel_times
from stpde.plot.views import mesh_of, view_of
from stpde.terms import TERMS


def run(options: Namespace) -> None:
    refuse_stray_flags(options)
    with remarks() as said:
        with reworded():
            text, formula, data = _read(options)
        mesh = None
        if data.domain is not None or options.nodes:
            data, mesh = meshed(data, options, is_final=False)
        layout = _layout(formula, data)
        times = _map_times(options, formula, layout)
        rasters = settings.rasters(options, layout, label_columns(formula))
        data = _filled(data, rasters)
        table = _table(formula, data)
        covariates = rasters | settings.constants(options, table, formula)
        with reworded(data.rows.index), blas_threads():
            model = _fitted(text, mesh, table, data, options)
            model.layout_ = layout
            figures = describe(model.fit_, layout)
        if can_be_mapped(model.fit_):
            _note_on_maps(model, data, times, covariates)
        elif axes_of(formula).x is not None:
            note(
                "There are no maps, as those need coordinates that are plain columns, and a time "
                "that comes from one column."
            )
    del figures["doubts"]  # which are among the warnings
    summary = as_text(figures | {"dropped": data.dropped, "doubts": []})
    problem = model.fit_.problem
    y, _, censored = problem.data.response
    data = replace(data, y=y if censored is None else np.where(censored, np.nan, y))
    write_fit(
        options.out, model, data, problem.family.mean(model.fit_.eta), figures, summary, said,
        _drawings(model, times, covariates), quantile_residual=model.residuals(),
    )  # fmt: skip


def _read(options: Namespace) -> tuple[str, Formula, Dataset]:
    if options.formula is None:
        settings.require_covariates(options, options.covariate + options.factor)
        # As covariates, so that a raster can stand for one too.
        flags = Namespace(**vars(options) | {"covariate": options.covariate + options.factor})
        flags.factor, optional = [], [name for name, _ in options.raster]
        data = read_observations(flags, Needs(options.factor, optional=optional))
        text = natural_formula(data, options, options.value or "value")
        return text, parse(text, TERMS), data
    formula = parse(options.formula, TERMS)
    flags, needs = as_flags(formula, options)
    axes = [name for axis in axes_of(formula) if axis for name in axis.columns]
    settings.require_covariates(options, [name for name in formula.columns if name not in axes])
    return options.formula, formula, read_observations(flags, needs)


def _layout(formula: Formula, data: Dataset) -> Layout:
    """It has a time just if the terms do."""
    layout, t = replace(data.layout, value=formula.response.name), axes_of(formula).t
    if t is not None and len(t.columns) == 1:
        return layout
    return replace(layout, axes=layout.axes[:2] + ((t.name,) if t else ()), clock=Clock())


def _map_times(options: Namespace, formula: Formula, layout: Layout) -> Floats | None:
    times = requested_times(options, layout)
    if times is not None and axes_of(formula).x is None:
        raise InputError("--at gives the times of maps, which need a term in space.")
    if times is not None and (len(times) > MAX_PANELS or np.isnan(times).any()):
        raise InputError(f"--at takes up to {MAX_PANELS} times.")
    return times


def _filled(data: Dataset, rasters: dict[str, Raster]) -> Dataset:
    """With the columns that the table lacks. Every raster is tried now, before a long fit."""
    for name, raster in rasters.items():
        assert data.columns is not None
        times = data.layout.clock.to_user(data.times.mean(axis=1)) if data.has_time else None
        places = data.X[:, :2] if data.regions is None else data.regions
        values = settings.sampled(raster, places, times, data.layout)
        if (absent := np.isnan(values)).all():
            raise InputError(f"{raster.name} has no value at any of the sites.")
        if name in data.columns:
            continue
        note(f"The table has no {name!r}, so it was read from {raster.name}.")
        if absent.any():
            rows = name_some(data.rows.index[absent].unique(), "row")
            note(f"Dropped {counted(absent.sum(), 'observation')} with no {name!r}, in {rows}.")
        column = {name: values}
        data = replace(data, rows=data.rows.assign(**column), columns=data.columns.assign(**column))
        data = data.keeping(~absent)
    return data


def _table(formula: Formula, data: Dataset) -> pd.DataFrame:
    """The formula's columns, with its coordinates in the plane."""
    assert data.columns is not None
    table, (x, y, t) = data.columns.reset_index(drop=True), axes_of(formula)
    if x and y and x.is_column and y.is_column:
        table[x.name], table[y.name] = data.X[:, :2].T
    if t and len(t.columns) == 1:
        table[t.columns[0]] = table[data.layout.axes[2]]
    table = table[list(dict.fromkeys([*formula.response.columns, *formula.columns]))]
    labels = {name: categories(cells) for name, cells in table.items() if cells.dtype == TEXT}
    if data.sides is not None and data.sides.any():
        labels[formula.response.columns[0]] = with_marks(data.y, data.sides)
    return table.assign(**labels)


def _fitted(
    text: str, mesh: Mesh | None, table: pd.DataFrame, data: Dataset, options: Namespace
) -> Model:
    until = None if data.ends is None else data.layout.clock.to_user(data.ends)
    model = Model(text, mesh, family=options.family, priors=not options.no_priors)
    return model.fit(table, data.weights, regions=data.regions, until=until)


def _note_on_maps(
    model: Model, data: Dataset, times: Floats | None, covariates: dict[str, Any]
) -> None:
    fit, layout = model.fit_, model.layout_
    if centre := layout.projection.centre:
        x, y = (axis.name for axis in fit.problem.data.rows.axes[:2] if axis)
        note(
            f"In the model, {x} and {y} are kilometres east and north of {centre[0]:g}°, "
            f"{centre[1]:g}°, and ranges are in kilometres."
        )
    if conditions := Scenario(fit, layout, covariates).describe():
        note(f"The maps are {conditions}.")
    if data.regions is None and (mesh := mesh_of(fit, given=False)) is not None:
        note_if_coarse(mesh, data)
    family, response = fit.problem.family, fit.problem.data.response
    if response.censored is None and may_go_negative(family.link, response.y):
        at, step = panel_times(view_of(model), times), width_of(region(fit, layout)) / 40
        values = model.grid(step, at, covariates=covariates, se=False)["field"].values
        note_negatives(family.link, response.y, layout.value, values, "the map")


def _drawings(
    model: Model, times: Floats | None, covariates: dict[str, Any]
) -> dict[str, Callable[[], Figure]]:
    drawings: dict[str, Callable[[], Figure]] = {}
    if is_mapped := can_be_mapped(model.fit_):
        drawings["map.png"] = partial(plot.field_map, model, times, covariates=covariates)
        drawings["se.png"] = partial(plot.se_map, model, times, covariates=covariates)
    drawings["residuals.png"] = partial(plot.residuals, model)
    drawings["terms.png"] = partial(plot.terms, model)
    if is_mapped and mesh_of(model.fit_) is not None:
        drawings["mesh.png"] = partial(plot.mesh_map, model)
    if is_mapped and len(model.layout_.axes) == 3:
        drawings["curves.png"] = partial(plot.site_curves, model, covariates=covariates)
    return drawings
