"""Daily PM10 in Germany in 2005, predicted at stations that the methods never saw."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from competitors import Method, Sample
from competitors.pde import SpaceTimePDE
from simulations.folds import assign_folds
from simulations.scoring import score_batch
from simulations.study import Replicate
from stpde import STPDE, plot
from stpde.arrays import Floats
from stpde.io.tables import write_csv
from stpde.plot.canvas import save

FRAME_KM = 30


class ByReml(SpaceTimePDE):
    """The command's default. A station's lasting offset tempts GCV to interpolate."""

    name = "stpde_reml"
    criterion = "reml"


def analyse(
    observations: Path, methods: Iterable[type[Method]], daily: Iterable[type[Method]], folder: Path
) -> None:
    """Race the space-time `methods`, and the planar ones of `daily` fitted to each day alone."""
    data = pd.read_csv(observations, parse_dates=["date"])
    X = pd.DataFrame(
        {"km east": data.x / 1000, "km north": data.y / 1000, "day": data.date.dt.dayofyear}
    )
    entrants = [*methods, *map(day_by_day, daily)]
    entrants += [ByReml] * (SpaceTimePDE in entrants)
    write_csv(contest(X.to_numpy(), data["pm10"].to_numpy(), entrants), folder / "contest.csv")
    model = STPDE(criterion="reml").fit(X, data["pm10"])
    save(plot.field_map(model, range(36, 42)), folder / "map.png")


def contest(X: Floats, y: Floats, methods: Iterable[type[Method]]) -> pd.DataFrame:
    """Each method's RMSE at a random quarter of the stations, from the others."""
    held = assign_folds(X, "site", 4, seed=0) == 0
    frame = shapely.multipoints(X[:, :2]).convex_hull.buffer(FRAME_KM, quad_segs=4)
    sample = Sample(X[~held], y[~held], frame, has_time=True, has_boundary=False)
    replicate = Replicate(0, sample, y[held], {})
    rows = [score_batch("pm10", X[held], method, [replicate])[0] for method in methods]
    return pd.concat(rows).sort_values("rmse")


def day_by_day(planar: type[Method]) -> type[Method]:
    """The usual practice with such data, and a rival at any size: a map for each day on its own."""

    class DayByDay(Method):
        name = f"{planar.name}_by_day"

        def fit(self, sample: Sample) -> None:
            self._fits = {day: planar() for day in np.unique(sample.X[:, 2])}
            for day, method in self._fits.items():
                rows = sample.X[:, 2] == day
                method.fit(Sample(sample.X[rows, :2], sample.y[rows], sample.domain, False, False))

        def predict(self, X: Floats) -> Floats:
            values = np.empty(len(X))
            for day in np.unique(X[:, 2]):
                rows = X[:, 2] == day
                values[rows] = self._fits[day].predict(X[rows, :2])
            return values

    return DayByDay
