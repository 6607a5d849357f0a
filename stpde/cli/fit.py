"""stpde fit: from a table to a saved model, its summary and its figures."""

import json
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial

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
        model = fitted(estimator(data, mesh, options), data)
        model.predict(data.X[:1], return_std=True)  # any doubt about the errors is for the summary
    figures = describe(model) | {"dropped": data.dropped} | said
    text = "\n".join([as_text(figures), *[""] * any(said.values()), *remark_lines(said)])
    drawings = _drawings(model, times, options.profile)

    with output_folder(options.out, "fit") as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        model.save(folder / FILE_IN_FOLDER)
        prediction = model.predict(data.X)
        results = {"fitted": prediction, "residual": data.y - prediction}
        write_csv(with_columns(data.rows, results), folder / "fitted.csv")
        (folder / "summary.json").write_text(json.dumps(figures, indent=2) + "\n", "utf-8")
        (folder / "summary.txt").write_text(text + "\n", "utf-8")
        for name, draw in progress(drawings.items(), "Drawing", "figure"):
            save(draw(), folder / name)
    print(f"{text}\n\nWrote {', '.join(drawings)}, fitted.csv and the model to {options.out}")


def fitted(model: PDERegression, data: Dataset) -> PDERegression:
    """The model fitted in the plane, knowing the user's names, coordinates and dates."""
    layout = data.layout
    axes = list(layout.axes)
    if layout.projection.centre is not None:
        axes[:2] = ["east_km", "north_km"]  # so that a table in degrees is never taken for them
    model.fit(pd.DataFrame(data.X, columns=axes + layout.effects), data.y, data.weights)
    model.layout_ = layout
    return model


def _map_times(options: Namespace, data: Dataset) -> Floats | None:
    """Those of --at, checked now rather than after a long fit."""
    times = requested_times(options, data.layout)
    if times is not None:
        ends = np.quantile(data.X[:, 2], [0, 1])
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
