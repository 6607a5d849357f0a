"""stpde fit: from a table to a saved model, its summary and its figures."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stpde import InputError, plot
from stpde.arrays import Floats
from stpde.basis.splines import CubicSplines
from stpde.cli.arguments import parser
from stpde.cli.dataset import Dataset, read_dataset
from stpde.cli.defaults import estimator, meshed
from stpde.cli.main import remarks
from stpde.cli.outputs import write_fit
from stpde.cli.predict import requested_times
from stpde.io.folders import require_own
from stpde.models.base import PDERegression
from stpde.models.summary import as_text, describe
from stpde.plot.maps import MAX_PANELS

MOST_ROWS_PROFILED = 3_000  # a profile takes a dozen more fits
FOR_PROFILES = {"splines", "breaks", "hermite", "drift", "time_step", "components", "nu", "level"}
FOR_BOTH = {
    *["data", "out", "x", "y", "time", "along", "value", "wide", "covariate", "factor", "crs"],
    *["at", "sheet", "encoding", "decimal", "missing", "keep_codes", "time_format", "timezone"],
}


def run(options: Namespace) -> None:
    require_own(options.out, "fit")
    _refuse_stray_flags(options)
    if options.along is not None:
        from stpde.cli import profiles  # which no other fit should wait for

        profiles.run(options)
        return
    with remarks() as said:
        data, mesh = meshed(read_dataset(options), options)
        times = _map_times(options, data)
        model = estimator(data, mesh, options)
        prediction = _fit(model, data, options)
        model.predict(data.X[:1], return_std=True)  # any doubt about the errors is for the summary
    figures, drawings = describe(model), _drawings(model, times, options.profile)
    summary = as_text(figures | {"dropped": data.dropped})
    write_fit(options.out, model, data, prediction, figures, summary, said, drawings)


def _fit(model: PDERegression, data: Dataset, options: Namespace) -> Floats:
    """Fit in the plane, and give the fitted values. The model learns the user's layout."""
    layout = data.layout
    axes = list(layout.axes)
    if layout.projection.centre is not None:
        axes[:2] = ["east_km", "north_km"]  # so that a table in degrees is never taken for them
    table = pd.DataFrame(data.X, columns=axes + layout.effects)
    if data.regions is None and data.ends is None:
        fitted = model.fit(table, data.y, data.weights, offset=data.offset).predict(
            table, offset=data.offset
        )
    else:
        places = data.X[:, :2] if data.regions is None else data.regions
        rest: dict[str, Any] = {
            "times": data.times if data.has_time else None,
            "covariates": table.iloc[:, len(axes) :],
            "offset": data.offset,
            "total": options.total,
        }
        model.fit_areal(places, data.y, data.weights if options.weight else None, **rest)
        model.feature_names_in_ = np.array(table.columns, dtype=object)
        fitted = model.predict_areal(places, **rest)
    model.layout_ = layout
    return fitted


def _refuse_stray_flags(options: Namespace) -> None:
    """A flag of the other kind of model would have no effect."""
    along, defaults = options.along is not None, parser().parse_args(["fit", "-", "--out", "-"])
    given = {name for name, value in vars(options).items() if value != getattr(defaults, name)}
    if stray := sorted(given - FOR_BOTH - FOR_PROFILES if along else given & FOR_PROFILES):
        why = "does not apply to profiles, which --along asks for" if along else "needs --along"
        raise InputError(f"--{stray[0].replace('_', '-')} {why}.")


def _map_times(options: Namespace, data: Dataset) -> Floats | None:
    """Those of --at, checked now rather than after a long fit."""
    times = requested_times(options, data.layout)
    if times is not None:
        ends = np.quantile(data.times, [0, 1])
        if len(times) > MAX_PANELS or not CubicSplines(ends).covers(times).all():
            first, last = data.layout.clock.labels(ends)
            raise InputError(f"--at takes up to {MAX_PANELS} times, from {first} to {last}.")
    return times


def _drawings(
    model: PDERegression, times: Floats | None, profile: bool | None
) -> dict[str, Callable[[], Figure]]:
    drawings: dict[str, Callable[[], Figure]] = {
        "map.png": partial(plot.field_map, model, times),
        "se.png": partial(plot.se_map, model, times),
        "residuals.png": partial(plot.residuals, model),
        "mesh.png": partial(plot.mesh_map, model),
    }
    if len(model.layout_.axes) == 3:
        drawings["curves.png"] = partial(plot.site_curves, model)
    if profile or (profile is None and len(model.estimate_.data.y) <= MOST_ROWS_PROFILED):
        drawings["profile.png"] = partial(plot.profile, model)
    return drawings
