"""Held-out log scores of `AutoModel` and of mgcv, in one family: python -m benchmarks.families

It reads the sets of `stpde data fetch`, and needs Rscript. mgcv gets the best of several formulas,
picked after the fact, and its densities allow for the errors of its predictions as ours do.
"""

import argparse
import subprocess
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from simulations.sources import data_home
from stpde import AutoModel, Mesh
from stpde.arrays import Floats

N_FOLDS = 5
IN_R = {"tweedie": "tw", "negative_binomial": "nb", "poisson": "poisson"}


class Case(NamedTuple):
    value: str
    columns: list[str]  # after x and y
    families: list[str]
    formulas: list[str]  # for mgcv


CASES = {
    "pcod": Case(
        "density",
        ["year", "depth_scaled", "depth_scaled2"],
        ["tweedie"],
        [
            f"factor(year) + {depth} + s(x, y, k = {k})"
            for depth in ["s(depth_scaled)", "depth_scaled + depth_scaled2"]
            for k in [60, 150]
        ],
    ),
    "mack": Case(
        "count",
        ["log_depth"],
        ["negative_binomial", "poisson"],
        [
            f"s(log_depth) + s(x, y, k = {k}{ds})"
            for k in [60, 150]
            for ds in ["", ", bs = 'ds', m = c(1, 0.5)"]
        ],
    ),
    "archipelago": Case(
        "count",
        [],
        ["negative_binomial", "poisson"],
        [f"s(x, y, k = {k}{ds})" for k in [30, 80] for ds in ["", ", bs = 'ds', m = c(1, 0.5)"]],
    ),
}


def ours(table: pd.DataFrame, case: Case, family: str, mesh: Mesh | None) -> Floats:
    X, scores = table[["x", "y", *case.columns]], np.empty(len(table))
    for held in (table["fold"] == number for number in range(N_FOLDS)):
        model = AutoModel(mesh, time="year" in X, family=family)
        model.fit(X[~held], table["z"][~held], offset=table["o"][~held])
        scores[held] = model.log_density(X[held], table["z"][held], offset=table["o"][held])
    return scores


def theirs(table: pd.DataFrame, formula: str, family: str) -> Floats:
    with TemporaryDirectory() as scratch:
        table.to_csv(file := Path(scratch, "table.csv"), index=False)
        script = Path(__file__).with_suffix(".R")
        command = ["Rscript", str(script), str(file), f"z ~ offset(o) + {formula}", IN_R[family]]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return np.array(printed.split(), float)


def main(seed: int) -> None:
    warnings.simplefilter("ignore")
    print("set, family, ours, mgcv, the standard error of the difference, mgcv's formula")
    for name, case in CASES.items():
        table, shore = (
            pd.read_csv(data_home() / name / "observations.csv"),
            data_home() / name / "boundary.geojson",
        )
        table["z"], table["o"] = table[case.value], np.log(table.get("exposure", 1.0))
        table["fold"] = np.random.default_rng(seed).permutation(len(table)) % N_FOLDS
        mesh = (
            Mesh.from_polygon(shapely.from_geojson(shore.read_text("utf-8")))
            if shore.exists()
            else None
        )
        for family in case.families:
            scores = ours(table, case, family, mesh)
            rivals = {formula: theirs(table, formula, family) for formula in case.formulas}
            best = max(rivals, key=lambda formula: rivals[formula].mean())
            error = np.std(scores - rivals[best]) / np.sqrt(len(table))
            figures = f"{scores.mean():.3f}, {rivals[best].mean():.3f}, {error:.3f}"
            print(name, family, figures, best, sep=", ", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the folds")
    main(parser.parse_args().seed)
