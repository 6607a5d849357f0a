"""Temperature against pressure, from weather balloons, predicted at stations held out."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from competitors import Sample
from simulations.figures.profiles import errors_by_band
from simulations.folds import assign_folds
from simulations.scoring import Batch
from simulations.study import Replicate
from stpde import DataWarning, InputError
from stpde.arrays import Floats, Indices
from stpde.functional import FDCM, OKFD, PKFD, plot, validate
from stpde.functional.validation import indices
from stpde.io.tables import write_csv
from stpde.plot.canvas import save

COLUMNS = ["lon", "lat", "time", "pressure", "temperature"]
N_BANDS = 7
MAP_HPA = 500


def analyse(observations: Path, folder: Path) -> None:
    """Every index, with each third of the stations held out in turn; and a fit to them all."""
    X, y = _read(observations)
    third, overall, by_band = _thirds(X.to_numpy()), {}, {}
    edges = np.unique(np.quantile(X["pressure"], np.linspace(0, 1, N_BANDS + 1)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the last fit says what is left out
        for kind in (FDCM, OKFD, PKFD):
            for drift in (False, True):
                model = kind(geographic=True, drift=drift)
                values = pd.concat(validate(model, X, y, third == k).values for k in range(3))
                name = kind.__name__ + " with drift" * drift
                overall[name], by_band[name], _ = indices(values, edges)
    bands = pd.concat(by_band, names=["method"]).reset_index()
    write_csv(pd.concat(overall, names=["method"]).reset_index(), folder / "indices.csv")
    write_csv(bands, folder / "bands.csv")
    save(errors_by_band(bands[bands["family"] == "prediction"]), folder / "bands.png")
    fitted = FDCM(geographic=True, drift=True).fit(X, y)
    print(fitted.summary())
    save(plot.level_map(fitted, MAP_HPA), folder / "map.png")
    save(plot.profiles(fitted), folder / "profiles.png")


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
