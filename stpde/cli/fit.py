"""stpde fit: from a table to a saved model, its summary and its figures."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stpde import AutoModel, InputError, Mesh, plot
from stpde.arrays import Floats
from stpde.cli.candidates import candidates, fit_best, names_a_preset, suits_auto
from stpde.cli.dataset import Dataset, read_dataset
from stpde.cli.flags import given_flags
from stpde.cli.meshing import meshed, meshed_around_data
from stpde.cli.negatives import may_go_negative, note_negatives
from stpde.cli.outputs import write_fit
from stpde.cli.predicting import requested_times
from stpde.cli.remarks import remarks
from stpde.families import ALL_FAMILIES, FAMILIES
from stpde.formula.syntax import quote
from stpde.geometry.polygons import width_of
from stpde.io.folders import require_own
from stpde.models.auto import summary as auto_summary
from stpde.models.auto.columns import OFFSET, RESPONSE
from stpde.models.base import PDERegression
from stpde.models.summary import as_text, describe
from stpde.plot.maps import MAX_PANELS
from stpde.plot.views import view_of
from stpde.spaces.splines import CubicSplines

Estimator = PDERegression | AutoModel
MOST_ROWS_PROFILED = 3_000  # a profile takes a dozen more fits
FOR_PROFILES = {"splines", "breaks", "hermite", "drift", "time_step", "components", "nu", "level"}
FOR_FORMULAS = {"raster", "set", "no_priors"}
FOR_BOTH = {
    *["data", "out", "x", "y", "time", "along", "value", "wide", "covariate", "factor", "crs"],
    *["at", "sheet", "encoding", "decimal", "missing", "keep_codes", "time_format", "timezone"],
    "given",
}


def run(options: Namespace) -> None:
    require_own(options.out, "fit")
    _refuse_stray_flags(options)
    if options.along is not None:
        from stpde.cli import profiles  # which no other fit should wait for

        profiles.run(options)
        return
    if _fits_a_formula(options):
        from stpde.cli import formula_fit

        formula_fit.run(options)
        return
    with remarks() as said:
        data = read_dataset(options)
        is_auto = suits_auto(data, options)
        data, mesh = (meshed_around_data if is_auto else meshed)(data, options)
        times = _map_times(options, data, may_forecast=is_auto)
        model, figures = (_fit_auto if is_auto else _fit_preset)(data, mesh, options)
        link, y = model.family_.link, model.data_.y
        if may_go_negative(link, y) and not figures.get("floored"):
            note_negatives(link, y, data.layout.value, _coarse_map(model, data), "the map")
    text = (auto_summary.as_text if is_auto else as_text)(figures | {"dropped": data.dropped})
    prediction, drawings = (
        _fitted_values(model, data, options),
        _drawings(model, times, options.profile),
    )
    write_fit(options.out, model, data, prediction, figures, text, said, drawings)


def _fit_auto(data: Dataset, mesh: Mesh, options: Namespace) -> tuple[Estimator, dict[str, Any]]:
    model = AutoModel(mesh, time=data.has_time, family=options.family, n_nodes=options.nodes)
    _fit(model, data, options)
    if options.value:  # the layout names a rate, where there is an exposure
        model.spellings_[RESPONSE] = quote(options.value)
    if options.exposure:
        model.spellings_[OFFSET] = f"log({quote(options.exposure)})"
    return model, auto_summary.describe(model)


def _fit_preset(data: Dataset, mesh: Mesh, options: Namespace) -> tuple[Estimator, dict[str, Any]]:
    fit = partial(_fit, data=data, options=options)
    name, model, reason, errors = fit_best(candidates(data, mesh, options), fit, data, options)
    model.predict(data.X[:1], return_std=True)  # any doubt about the errors is for the summary
    return model, describe(model) | {"choice": {"model": name, "reason": reason, "errors": errors}}


def _fit(model: Estimator, data: Dataset, options: Namespace) -> None:
    """Fit in the plane. The model learns the user's layout."""
    table = _table(data)
    if data.regions is None and data.ends is None:
        model.fit(table, data.y, data.weights, offset=data.offset)
    else:
        weights = data.weights if options.weight else None
        model.fit_areal(y=data.y, sample_weight=weights, **_areal_rows(data, options))
        model.feature_names_in_ = np.array(table.columns, dtype=object)
    model.layout_ = data.layout


def _coarse_map(model: Estimator, data: Dataset) -> Floats:
    """The field on a coarse grid, with covariates at their means as in map.png."""
    times = np.quantile(data.times, np.linspace(0, 1, 6), method="lower") if data.has_time else None
    whole = model.region() if isinstance(model, AutoModel) else view_of(model).region
    step, held = width_of(whole) / 60, model.data_.covariates.mean(axis=0)
    return model.grid(step, times, covariates=held, se=False)["field"].values


def _fitted_values(model: Estimator, data: Dataset, options: Namespace) -> Floats:
    if data.regions is None and data.ends is None:
        return model.predict(_table(data), offset=data.offset)
    return model.predict_areal(**_areal_rows(data, options))


def _table(data: Dataset) -> pd.DataFrame:
    axes = list(data.layout.axes)
    if data.layout.projection.centre is not None:
        axes[:2] = ["east_km", "north_km"]  # so that a table in degrees is never taken for them
    return pd.DataFrame(data.X, columns=axes + data.layout.effects)


def _areal_rows(data: Dataset, options: Namespace) -> dict[str, Any]:
    return {
        "regions": data.X[:, :2] if data.regions is None else data.regions,
        "times": data.times if data.has_time else None,
        "covariates": _table(data).iloc[:, len(data.layout.axes) :],
        "offset": data.offset,
        "total": options.total,
    }


def _fits_a_formula(options: Namespace) -> bool:
    """One that is given; or else one that the flags build, where nothing else can take them."""
    if options.formula is not None or ALL_FAMILIES[options.family].takes_censored:
        return True
    needs_formula = names_a_preset(options) or given_flags(options) & FOR_FORMULAS
    return options.family not in FAMILIES and bool(needs_formula)


def _refuse_stray_flags(options: Namespace) -> None:
    """Refuse flags for profiles in the fit of a field, and the reverse: they have no effect."""
    along, given = options.along is not None, given_flags(options)
    if stray := sorted(given - FOR_BOTH - FOR_PROFILES if along else given & FOR_PROFILES):
        why = "does not apply to profiles, which --along asks for" if along else "needs --along"
        raise InputError(f"--{stray[0].replace('_', '-')} {why}.")
    if not _fits_a_formula(options) and (stray := sorted(given & FOR_FORMULAS)):
        raise InputError(f"--{stray[0].replace('_', '-')} needs a --formula.")


def _map_times(options: Namespace, data: Dataset, may_forecast: bool) -> Floats | None:
    """The times of --at, checked now rather than after a long fit."""
    times = requested_times(options, data.layout)
    if times is not None and may_forecast:
        if len(times) > MAX_PANELS or np.isnan(times).any():
            raise InputError(f"--at takes up to {MAX_PANELS} times.")
    elif times is not None:
        ends = np.quantile(data.times, [0, 1])
        if len(times) > MAX_PANELS or not CubicSplines(ends).covers(times).all():
            first, last = data.layout.clock.labels(ends)
            raise InputError(f"--at takes up to {MAX_PANELS} times, from {first} to {last}.")
    return times


def _drawings(
    model: Estimator, times: Floats | None, profile: bool | None
) -> dict[str, Callable[[], Figure]]:
    drawings: dict[str, Callable[[], Figure]] = {
        "map.png": partial(plot.field_map, model, times),
        "se.png": partial(plot.se_map, model, times),
        "residuals.png": partial(plot.residuals, model),
        "mesh.png": partial(plot.mesh_map, model),
    }
    if len(model.layout_.axes) == 3:
        drawings["curves.png"] = partial(plot.site_curves, model)
    if profile or (profile is None and len(model.data_.y) <= MOST_ROWS_PROFILED):
        drawings["profile.png"] = partial(plot.profile, model)
    return drawings
