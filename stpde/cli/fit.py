"""stpde fit: from a table to a saved model, its summary and its figures."""

import json
import warnings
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
from stpde.cli.dataset import Dataset, read_dataset
from stpde.cli.defaults import estimator, meshed
from stpde.cli.main import remark_lines, remarks
from stpde.cli.predict import requested_times, with_columns
from stpde.io.folders import output_folder, require_own
from stpde.io.tables import write_csv
from stpde.models.base import PDERegression
from stpde.models.storage import FILE_IN_FOLDER
from stpde.models.summary import as_text, describe
from stpde.plot.canvas import save
from stpde.plot.maps import MAX_PANELS
from stpde.progress import progress

MOST_ROWS_PROFILED = 3_000  # a profile takes a dozen more fits


def run(options: Namespace) -> None:
    require_own(options.out, "fit")
    with remarks() as said:
        data, mesh = meshed(read_dataset(options), options)
        times = _map_times(options, data)
        model = estimator(data, mesh, options)
        prediction = _fit(model, data, options)
        model.predict(data.X[:1], return_std=True)  # any doubt about the errors is for the summary
    figures = describe(model) | {"dropped": data.dropped} | said
    text = "\n".join([as_text(figures), *[""] * any(said.values()), *remark_lines(said)])
    drawings = _drawings(model, times, options.profile)

    with output_folder(options.out, "fit") as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        model.save(folder / FILE_IN_FOLDER)
        results = {"fitted": prediction, "residual": data.y - prediction}
        write_csv(with_columns(data.rows, results), folder / "fitted.csv")
        (folder / "summary.json").write_text(json.dumps(figures, indent=2) + "\n", "utf-8")
        (folder / "summary.txt").write_text(text + "\n", "utf-8")
        for name, draw in progress(drawings.items(), "Drawing", "figure"):
            save(draw(), folder / name)
    print(f"{text}\n\nWrote {', '.join(drawings)}, fitted.csv and the model to {options.out}")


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
