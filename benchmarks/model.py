"""The speed of `Model`, on one thread: python -m benchmarks.model [--cod DIR]

sdmTMB's times were taken on a core that needed 1.7 s for `numpy.linalg.eigh` of order 2,000. They
are scaled here by the same call.
"""

import argparse
import resource
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from benchmarks.speed.problems import LAKE, PM10
from benchmarks.timing import timed
from simulations.fields.sites import uniform_sites
from stpde import Mesh, Model
from stpde.linalg.threads import blas_threads

AS_SDMTMB = "nu=1, anisotropy=False, robin=0, subdivisions=1"
SDMTMB_SECONDS = {"cod, in space": 3.2, "cod, AR(1)": 12.3, "cod, yearly totals": 13}
YARDSTICK_SECONDS, N_CELLS = 1.7, 7_314


def cod(folder: Path) -> Iterator[tuple[str, float]]:
    tows = pd.read_csv(folder / "observations.csv")
    mesh = Mesh(*(pd.read_csv(folder / f"{name}.csv") for name in ("nodes", "triangles")))
    for name, axes in [("cod, in space", "x, y"), ("cod, AR(1)", "x, y, survey")]:
        formula = f"density ~ depth_scaled + depth_scaled2 + field({axes}, {AS_SDMTMB})"
        model = Model(formula, mesh, family="tweedie", priors=False)
        yield name, timed(lambda one: one.fit(tows).parameters_, model)[1]
    # As many cells as the survey's own grid has, each with the depth of a tow nearby.
    cells = tows.sample(N_CELLS, replace=True, random_state=0)
    cells[["x", "y"]] += np.random.default_rng(0).uniform(-1, 1, (N_CELLS, 2))
    grid = pd.concat([cells.assign(survey=survey) for survey in tows.survey.unique()])
    yield "cod, yearly totals", timed(lambda: model.total(grid, 4, by="survey"))[1]


def pm10() -> Iterator[tuple[str, float]]:
    table = pd.read_csv(PM10, parse_dates=["date"])
    formula = "pm10 ~ field(x, y{0}) + (1 | station) + field(x, y, date, dynamics='ar1'{0})"
    model = Model(formula.format(""))
    yield "PM10", timed(lambda: model.fit(table))[1]
    yield "PM10, its summary", timed(model.summary)[1]
    hull = shapely.multipoints(table[["x", "y"]].drop_duplicates()).convex_hull.buffer(50_000)
    on_mesh = Model(formula.format(f", {AS_SDMTMB}"), Mesh.from_polygon(hull, n_nodes=800))
    yield "PM10, on 800 nodes", timed(lambda: on_mesh.fit(table))[1]


def grown(series: str, size: int) -> tuple[float, float]:
    """The seconds and the peak MiB of a fit, with errors at a thousand of its rows."""
    rng, mesh = np.random.default_rng(0), Mesh.from_polygon(LAKE, n_nodes=2_000)
    n_sites, n_times = {"rows": (size, 1), "times": (60, size), "counts": (size, 1)}[series]
    x, y = np.tile(uniform_sites(LAKE, n_sites, rng), (n_times, 1)).T
    t, group = np.repeat(np.arange(n_times), n_sites), rng.integers(50, size=len(x))
    w, drift = rng.uniform(0, 3, len(x)), np.cumsum(rng.normal(0, 0.5, n_times))[t]
    eta = np.sin(3 * x + drift) * np.cos(2 * y) + np.sin(w) / 2 + rng.normal(0, 0.2, 50)[group]
    is_count = series == "counts"
    z = rng.poisson(np.exp(eta)) if is_count else rng.normal(eta, 0.3)
    table = pd.DataFrame({"x": x, "y": y, "t": t, "g": group, "w": w, "z": z})
    axes = "x, y, t" if series == "times" else "x, y"
    formula = f"z ~ s(w) + (1 | g) + field({axes}, nu=1, subdivisions=1)"
    model = Model(formula, mesh, family="poisson" if is_count else "gaussian")
    with warnings.catch_warnings(action="ignore"):
        seconds = timed(lambda: model.fit(table).predict(table[:1000], return_std=True))[1]
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def growth() -> pd.DataFrame:
    sizes = {"rows": 10**4, "counts": 10**4, "times": 30}
    rows = []
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for series, first in sizes.items():
            for size in (first, 10 * first, 100 * first):
                rows.append((series, size, *pool.submit(grown, series, size).result()))
    table = pd.DataFrame(rows, columns=["series", "size", "seconds", "MiB"])
    ratios = table[["seconds", "MiB"]] / table.groupby("series")[["seconds", "MiB"]].shift()
    return table.join(ratios.add_suffix(" grew by"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cod", type=Path, help="a folder with the tows and sdmTMB's mesh")
    folder = parser.parse_args().cod
    with pd.option_context("display.float_format", "{:.3g}".format):
        print(growth().to_string(index=False, na_rep=""), end="\n\n", flush=True)
        with blas_threads():
            square = np.random.default_rng(0).normal(size=(2_000, 2_000))
            yardstick = timed(lambda: np.linalg.eigh(square))[1]
            seconds = pd.Series(dict([*(cod(folder) if folder else []), *pm10()]), name="seconds")
        theirs = pd.Series(SDMTMB_SECONDS) * yardstick / YARDSTICK_SECONDS
        print(seconds.to_frame().assign(**{"sdmTMB / ours": theirs / seconds}).to_string(na_rep=""))
        print(f"eigh of order 2,000: {yardstick:.2f} s")


if __name__ == "__main__":
    main()
