"""What is timed: the targets, and series that grow tenfold at each step."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from simulations.fields.sites import uniform_sites
from simulations.studies import STUDIES
from simulations.study import at_times
from stpde.arrays import Floats
from stpde.geometry.polygons import Domain

LAKE = shapely.box(0, 0, 2, 2) - shapely.box(1, 1, 2, 2) - shapely.box(0.4, 0.4, 0.6, 0.6)
PM10 = Path(__file__).parents[2] / "examples" / "pm10.csv"
N_SCORED = 10_000


class Case(NamedTuple):
    """Data to fit, and the points at which predictions are scored against `truth`."""

    X: Floats
    y: Floats
    points: Floats
    truth: Floats
    domain: Domain | None
    n_nodes: int | None = None  # None for the default mesh
    knots: Floats | None = None
    with_errors: bool = False  # whether standard errors are wanted too


def study(name: str) -> Case:
    chosen = STUDIES[name]
    _, sample, truth, _ = chosen.draw(0)
    return Case(sample.X, sample.y, chosen.grid, truth, chosen.domain)


def grid() -> Case:
    """The matern sample, on 2000 × 2000 cells, which have no truth."""
    centres = (np.arange(2000) + 0.5) / 200
    points = np.column_stack([np.tile(centres, 2000), np.repeat(centres, 2000)])
    return study("matern")._replace(points=points, truth=np.empty(0), with_errors=True)


def pm10() -> Case:
    data = pd.read_csv(PM10, parse_dates=["date"])
    X = np.column_stack([data.x / 1000, data.y / 1000, data.date.dt.dayofyear])
    return _with_some_hidden(X, data["pm10"].to_numpy(), None)


def victoria(folder: Path) -> Case:
    """In degrees, which at the equator are square, and in months."""
    table = pd.read_csv(folder / "observations.csv").to_numpy()
    site, month = np.nonzero(np.isfinite(table[:, 2:]))
    outline = shapely.from_geojson((folder / "boundary.geojson").read_text(encoding="utf-8"))
    X = np.column_stack([table[site, :2], month])
    case = _with_some_hidden(X, table[site, 2 + month], outline)
    return case._replace(knots=np.arange(month.max() + 1.0))


def in_space(n_rows: int) -> Case:
    rng = np.random.default_rng(0)
    return _observed(uniform_sites(LAKE, n_rows + N_SCORED, rng), 8)._replace(n_nodes=26_400)


def scattered(n_rows: int) -> Case:
    rng, count = np.random.default_rng(0), n_rows + N_SCORED
    return _observed(
        np.column_stack([uniform_sites(LAKE, count, rng), rng.uniform(0, 30, count)]), 3
    )


def panel(n_times: int) -> Case:
    """500 sites, of whose values a fifth are missing."""
    rng = np.random.default_rng(0)
    points = rng.permutation(at_times(uniform_sites(LAKE, 500, rng), np.arange(n_times) / 2))
    return _observed(points, 3, len(points) // 5)


def _observed(points: Floats, frequency: float, n_scored: int = N_SCORED) -> Case:
    """Waves with noise of 0.3, and the last points kept for scoring."""
    x, y, t = *points[:, :2].T, points[:, 2:].sum(axis=1)
    truth = np.sin(frequency * x + t) * np.cos(frequency * y - t / 3)
    noisy = truth + np.random.default_rng(1).normal(0, 0.3, len(truth))
    return Case(points[:-n_scored], noisy[:-n_scored], points[-n_scored:], truth[-n_scored:], LAKE)


def _with_some_hidden(X: Floats, y: Floats, domain: Domain | None) -> Case:
    hidden = np.random.default_rng(0).random(len(y)) < 0.05
    return Case(X[~hidden], y[~hidden], X[hidden], y[hidden], domain)


# A peer's numbers are its basis sizes in space and in time.
TARGETS: dict[str, tuple[Callable[..., Case], list[str]]] = {
    "cshape": (partial(study, "cshape"), ["mgcv_soap", "pygam 10 7", "direct"]),
    "matern": (
        partial(study, "matern"),
        ["mgcv_gam 150", "gstat", "pykrige", "pygam 14", "direct"],
    ),
    "pm10": (pm10, ["stpde_auto", "mgcv_bam 20 75", "direct"]),
    "victoria": (victoria, ["mgcv_bam 25 60", "direct"]),
    "million": (partial(in_space, 10**6), ["stpde_auto", "mgcv_bam 500", "gstat", "direct"]),
    "million_st": (partial(scattered, 10**6), ["stpde_auto", "mgcv_bam 50 30", "direct"]),
    "grid": (grid, ["pykrige"]),
}
SERIES: dict[str, tuple[Callable[[int], Case], list[int]]] = {
    "rows in space": (in_space, [10**4, 10**5, 10**6]),
    "scattered space-time rows": (scattered, [10**4, 10**5, 10**6]),
    "times at 500 sites": (panel, [10, 100, 1000]),
}
