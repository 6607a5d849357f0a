"""Temperature against pressure, from weather balloons, predicted at stations held out."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from competitors import Sample
from simulations.figures.profiles import errors_by_band
from simulations.figures.saving import save_figure
from simulations.folds import assign_folds
from simulations.scoring import Batch
from simulations.study import Replicate
from stpde import DataWarning, InputError
from stpde.arrays import Floats, Indices, Mask
from stpde.functional import FDCM, FUKP, OKFD, PKFD, plot, validate
from stpde.functional.base import ProfileRegression
from stpde.functional.validation import indices
from stpde.io.tables import write_csv

COLUMNS = ["lon", "lat", "time", "pressure", "temperature"]
N_BANDS = 7
MAP_HPA = 500
DAYS_A_YEAR = 365.25
MODELS: dict[str, ProfileRegression] = {
    kind.__name__ + (" with drift" if drift else ""): kind(geographic=True, drift=drift)
    for kind in (FDCM, OKFD, PKFD)
    for drift in (False, True)
} | {"FUKP": FUKP(geographic=True)}
# The F-DCM thesis does not say whether the latitude that scales its spatial term is standardised.
LOADINGS = {"eq. 4.1": "lat", "eq. 4.1, standardised": "latitude"}


def analyse(observations: Path, folder: Path) -> None:
    """Every index, with each third of the stations held out in turn; and a fit to them all."""
    X, y = _read(observations)
    thirds = [_thirds(X.to_numpy()) == k for k in range(3)]
    overall, by_band = {}, {}
    edges = np.unique(np.quantile(X["pressure"], np.linspace(0, 1, N_BANDS + 1)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the last fit says what is left out
        extended = [with_latitude_and_season(X, y, ~out) for out in thirds]
        entries = {name: (model, [X] * 3) for name, model in MODELS.items()}
        entries |= {name: (case_study(column), extended) for name, column in LOADINGS.items()}
        for name, (model, tables) in entries.items():
            folds = zip(tables, thirds, strict=True)
            values = pd.concat(validate(model, table, y, out).values for table, out in folds)
            overall[name], by_band[name], _ = indices(values, edges)
        chosen = case_study().fit(with_latitude_and_season(X, y), y)
    bands = pd.concat(by_band, names=["method"]).reset_index()
    write_csv(pd.concat(overall, names=["method"]).reset_index(), folder / "indices.csv")
    write_csv(bands, folder / "bands.csv")
    ours = [name for name, (model, _) in entries.items() if isinstance(model, FDCM)]
    save_figure(errors_by_band(bands[bands["family"] == "prediction"], ours), folder / "bands.png")
    fitted = FDCM(geographic=True, drift=True).fit(X, y)
    print(fitted.summary(), "The F-DCM thesis's equation 4.1:", chosen.summary(), sep="\n\n")
    save_figure(plot.effects(chosen), folder / "effects.png")
    save_figure(plot.level_map(fitted, MAP_HPA), folder / "map.png")
    save_figure(plot.profiles(fitted), folder / "profiles.png")


def case_study(loading: str = "lat") -> FDCM:
    """The F-DCM thesis's equation 4.1, for a table from `with_latitude_and_season`.

    Latitude and season are fixed effects, and latitude scales an exponential spatial term.
    """
    return FDCM(geographic=True, hermite=True, nu=0.5, loadings=loading)


def with_latitude_and_season(
    X: pd.DataFrame, y: pd.Series, known: Mask | slice = slice(None)
) -> pd.DataFrame:
    """X and the two covariates of equation 4.1, which are learnt from the `known` rows alone.

    That thesis extracts its season from the state of a model without covariates. Here it is the
    annual harmonic that best fits that state's mean over the coefficients.
    """

    def harmonics(days: Floats) -> Floats:
        angle = 2 * np.pi * days / DAYS_A_YEAR
        return np.column_stack([np.ones(len(days)), np.cos(angle), np.sin(angle)])

    first = FDCM(geographic=True, hermite=True, nu=0.5).fit(X[known], y[known])
    posterior, steps = first.predictor_.posterior, np.unique(first.profiles_.steps)
    state = (posterior.state_at(steps)[0] @ posterior.to_residual).mean(axis=1)
    amplitudes = np.linalg.lstsq(harmonics(first.profiles_.timeline.times(steps)), state)[0]
    season, latitude = harmonics(X["day"].to_numpy()) @ amplitudes, X["lat"][known]
    return X.assign(latitude=(X["lat"] - latitude.mean()) / latitude.std(), season=season)


def contest(observations: Path) -> Batch:
    """Every measurement of a random third of the stations, from the others."""
    X, y = (table.to_numpy() for table in _read(observations))
    held, frame = _thirds(X) == 0, shapely.multipoints(X[:, :2]).convex_hull
    sample = Sample(X[~held], y[~held], frame, True, False, {"profiles": True, "geographic": True})
    return Batch("radiosondes", X[held], [Replicate(0, sample, y[held])], held_out=True)


def _thirds(X: Floats) -> Indices:
    return assign_folds(X, "site", 3, seed=0)


def _read(observations: Path) -> tuple[pd.DataFrame, pd.Series]:
    data = pd.read_csv(observations)
    if missing := [column for column in COLUMNS if column not in data]:
        raise InputError(f"{observations} lacks the columns {', '.join(missing)}.")
    data = data[COLUMNS].dropna()
    times = pd.to_datetime(data["time"], format="ISO8601")
    data["day"] = (times - times.min().normalize()) / pd.Timedelta(days=1)
    return data[["lon", "lat", "day", "pressure"]], data["temperature"]
