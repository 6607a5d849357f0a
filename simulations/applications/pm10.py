"""Daily PM10 in Germany in 2005, predicted at stations that the methods never saw."""

from pathlib import Path

import pandas as pd
import shapely

from competitors import Sample
from simulations.figures.saving import save_figure
from simulations.folds import assign_folds
from simulations.scoring import Batch
from simulations.study import Replicate
from stpde import STPDE, plot

FRAME_KM = 30


def analyse(observations: Path, folder: Path) -> None:
    """Map six days of the fit to all stations."""
    model = STPDE(criterion="reml").fit(*_read(observations))
    save_figure(plot.field_map(model, range(36, 42)), folder / "map.png")


def contest(observations: Path) -> Batch:
    """A random quarter of the stations, from the others."""
    X, y = (table.to_numpy() for table in _read(observations))
    held = assign_folds(X, "site", 4, seed=0) == 0
    frame = shapely.multipoints(X[:, :2]).convex_hull.buffer(FRAME_KM, quad_segs=4)
    sample = Sample(X[~held], y[~held], frame, True, has_boundary=False, extras={"daily": True})
    return Batch("pm10", X[held], [Replicate(0, sample, y[held])], held_out=True)


def _read(observations: Path) -> tuple[pd.DataFrame, pd.Series]:
    data = pd.read_csv(observations, parse_dates=["date"])
    axes = {"km east": data.x / 1000, "km north": data.y / 1000, "day": data.date.dt.dayofyear}
    return pd.DataFrame(axes), data["pm10"].rename("PM10, µg/m³")
