"""Errors at held-out stations: of smoothing, of prediction, between curves, of simplification."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from stpde.arrays import Floats, Mask
from stpde.errors import InputError
from stpde.functional.base import ProfileRegression
from stpde.functional.fdcm import FDCM
from stpde.functional.profiles import AXES, Profiles, read_measurements, station_numbers
from stpde.functional.screening import usable
from stpde.functional.smoothing import Smoother
from stpde.models import inputs

# Each family of indices compares a reference with an estimate of it.
FAMILIES = {
    "smoothing": ("measured", "smoothed"),
    "prediction": ("measured", "predicted"),
    "curves": ("smoothed", "predicted"),
    "simplification": ("unsimplified", "predicted"),
    "unsimplified": ("smoothed", "unsimplified"),
}


class Validation(NamedTuple):
    """Tables of `n`, `bias` (reference − estimate), `mse`, `rmse` and `r2`, indexed by family."""

    overall: pd.DataFrame
    by_band: pd.DataFrame
    by_profile: pd.DataFrame
    values: pd.DataFrame  # each held-out measurement, by its row in X, and the estimates of it
    model: ProfileRegression  # fitted to the other stations


def validate(
    estimator: ProfileRegression,
    X: ArrayLike,
    y: ArrayLike,
    held_out: ArrayLike | None = None,
    *,
    bands: ArrayLike | None = None,
    random_state: int = 0,
) -> Validation:
    """Fit a copy of the estimator without some rows, and score it on those.

    `held_out` marks the rows, by default those of a random third of the stations. `bands` are
    break points in u, by default the knots. For `FDCM`, a second fit to the curves' values at
    fixed levels gives the "unsimplified" predictions.
    """
    table, measured, _ = read_measurements(X, y)
    out = a_third_of_stations(table, random_state) if held_out is None else np.asarray(held_out)
    if out.dtype != bool or out.shape != measured.shape or out.all() or not out.any():
        raise InputError("held_out must be True or False for each row, with some of both.")
    edges = None if bands is None else _read_bands(bands)
    training = pd.DataFrame(table[~out], columns=inputs.column_names(X))
    response = pd.Series(measured[~out], name=getattr(y, "name", None))
    model = clone(estimator).fit(training, response)
    basis = model.basis_
    tested = Profiles.of(table[out], measured[out], model.profiles_.timeline)
    tested = usable(tested, basis, model.hermite)[0]
    curves = Smoother(tested, basis, model.hermite).coefficients(tested.y, model.smoothing_)

    rows = pd.DataFrame(tested.X, np.flatnonzero(out)[tested.rows], training.columns)
    values = rows.iloc[:, :4].set_axis(AXES, axis=1).assign(measured=tested.y)
    values["smoothed"] = basis.evaluate(curves, tested.owner, tested.levels)
    values["predicted"] = model.predict(rows)
    if isinstance(model, FDCM) and model.represent == "coefficients":
        other = clone(model).set_params(represent="values", nu=model.nu_).fit(training, response)
        values["unsimplified"] = other.predict(rows)

    # A profile's rows may differ in x, y and t by less than a step, or by rounding.
    values[list(AXES[:3])] = tested.X[tested.starts][tested.owner, :3]
    values = values.sort_index()
    return Validation(*indices(values, basis.knots if edges is None else edges), values, model)


def indices(values: pd.DataFrame, edges: Floats) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Overall, by band and by profile, from the `values` of one validation or of several."""
    levels = values["u"].to_numpy()
    banded = np.isclose(levels, levels.clip(edges[0], edges[-1]), rtol=1e-12, atol=0)
    band = np.searchsorted(edges[1:-1], levels[banded], "right")
    return (
        _grouped(values, {"all": np.zeros(len(values))}).droplevel("all"),
        _grouped(values[banded], {"low": edges[band], "high": edges[band + 1]}),
        _grouped(values, {axis: values[axis].to_numpy() for axis in AXES[:3]}),
    )


def a_third_of_stations(X: Floats, random_state: int) -> Mask:
    """Whether each row is of a station drawn to be held out."""
    station = station_numbers(X)
    count = int(station.max()) + 1
    return np.isin(station, np.random.default_rng(random_state).permutation(count)[: count // 3])


def _read_bands(bands: ArrayLike) -> Floats:
    try:
        return inputs.read_knots(bands, 1000)
    except InputError as error:
        raise InputError(str(error).replace("knots", "bands", 1)) from None


def _grouped(values: pd.DataFrame, groups: dict[str, Floats]) -> pd.DataFrame:
    keys, tables = [pd.Series(key, values.index, name=name) for name, key in groups.items()], {}
    for family, (reference, estimate) in FAMILIES.items():
        if reference in values and estimate in values:
            errors = values[reference] - values[estimate]
            mse = (errors**2).groupby(keys).mean()
            spread = values[reference].groupby(keys).var(ddof=0)
            table = errors.groupby(keys).agg(n="size", bias="mean")
            tables[family] = table.assign(mse=mse, rmse=mse**0.5, r2=1 - mse / spread[spread > 0])
    return pd.concat(tables, names=["family"])
