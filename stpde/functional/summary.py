"""An F-DCM fit's figures, as plain data and as text."""

from typing import Any

import numpy as np

from stpde.arrays import Floats
from stpde.functional.fitted import FittedFDCM
from stpde.functional.grid import sampling_times
from stpde.functional.profiles import station_numbers
from stpde.models.summary_text import summary_text, table_lines


def describe(model: FittedFDCM) -> dict[str, Any]:
    """What `summary.json` holds of the model. A standard error that is unknown is None."""
    layout, profiles, times = model.layout_, model.profiles_, sampling_times(model)
    estimates = {name: _estimate(*pair) for name, pair in model.estimates().items()}
    effects = zip(regressor_names(model), *model.estimates()["beta"], strict=True)
    return {
        "model": "FDCM",
        "value": layout.value,
        "axes": [name for name in layout.axes if name],
        "n": len(profiles.y),
        "profiles": len(profiles),
        "profiles_dropped": len(model.dropped_),
        "sites": int(station_numbers(profiles.sites).max() + 1),
        "times": len(times),
        "period": layout.clock.labels(times[[0, -1]]),
        "time_step": model.time_step_,
        "time_unit": "days" if layout.clock.dates else None,
        "knots": model.knots_.tolist(),
        "levels": model.levels_.tolist(),
        "smoothing": model.smoothing_,
        "nu": model.nu_.tolist(),
        "range_unit": "km" if model.geographic else None,
        "log_likelihood": model.log_likelihood_,
        "iterations": model.n_iter_,
        **estimates,
        "beta": {name: _estimate(beta, se) for name, beta, se in effects},
    }


def regressor_names(model: FittedFDCM) -> list[str]:
    """A name for each row of `beta_`."""
    return [*model.layout_.axes[: 2 * model.predictor_.regression.drift], *model.layout_.effects]


def as_text(figures: dict[str, Any]) -> str:
    *axes, along = figures["axes"]
    lines = {
        "Data": "{n:,} rows in {profiles:,} profiles at {sites:,} sites; "
        "{profiles_dropped:,} profiles left out",
        "Time": "{times:,} times from {period[0]} to {period[1]}, in steps of {time_step:.6g}"
        + (" {time_unit}" if figures["time_unit"] else ""),
        "Curves": f"{len(figures['levels'])} splines, lambda = {{smoothing:.4g}}",
        "Fit": "log-likelihood = {log_likelihood:.2f}, after {iterations:,} iterations",
    }
    lines = {label: template.format(**figures) for label, template in lines.items()}
    columns = {"intercept": figures["intercept"]}
    columns |= {f"beta: {name}": column for name, column in figures["beta"].items()}
    unit = " km" if figures["range_unit"] else ""
    for p, (nu, scale) in enumerate(zip(figures["nu"], _cells(figures["range"]), strict=True)):
        lines[f"Field {p + 1}"] = f"Matern of order {nu}, range {scale}{unit}"
        columns[f"alpha {p + 1}"] = {key: rows[p] for key, rows in figures["alpha"].items()}
    shocks = {key: np.diagonal(rows) for key, rows in figures["innovation"].items()}
    if figures["times"] > 1:
        columns |= {"G": figures["transition"], "var eta": shocks}
    else:
        del lines["Time"]
    columns["sigma2"] = figures["sigma2"]
    levels = [f"{level:.5g}" for level in figures["levels"]]
    rows = zip(levels, *map(_cells, columns.values()), strict=True)
    key = "Each row is one spline's coefficient, at its level. Standard errors are in brackets."
    title = f"F-DCM of {figures['value']} along {along}, over {', '.join(axes)}"
    return summary_text(title, lines, [*table_lines([along, *columns], rows), key])


def _estimate(values: Floats, errors: Floats) -> dict[str, Any]:
    known = np.where(np.isfinite(errors), errors, np.array(None))
    return {"estimate": values.tolist(), "se": known.tolist()}


def _cells(column: dict[str, Any]) -> list[str]:
    return [
        f"{value:.4g} ({'?' if se is None else format(float(f'{se:.2g}'), 'g')})"
        for value, se in zip(column["estimate"], column["se"], strict=True)
    ]
