"""Our ports of the papers' rivals beside mgcv and gstat, on the same samples.

python -m benchmarks.against_r [--replicates N] [STUDY ...]
"""

import argparse
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from competitors import Sample, find_methods
from competitors.soap_film import interior_knots
from simulations.studies import STUDIES
from simulations.study import Study
from stpde.arrays import Floats, distinct_sites
from stpde.geometry.polygons import Domain

PEERS = Path(__file__).with_name("peers.R")
PORTS = ["tps", "soap", "krig_st"]


@cache
def has_r() -> bool:
    """Whether R is here with mgcv and gstat."""
    command = ["Rscript", "-e", "library(mgcv); library(gstat)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def write_for_r(
    folder: Path, X: Floats, responses: list[Floats], grid: Floats, domain: Domain | None
) -> None:
    axes = ["x", "y", "t"][: X.shape[1]]
    tables = {
        "data": pd.DataFrame(X, columns=axes).assign(
            **{f"z{i}": z for i, z in enumerate(responses)}
        ),
        "grid": pd.DataFrame(grid, columns=axes),
    }
    if domain is not None:
        tables["boundary"] = pd.DataFrame(shapely.get_coordinates(domain), columns=["x", "y"])
        tables["knots"] = pd.DataFrame(interior_knots(domain, 32), columns=["x", "y"])
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)


def r_predictions(method: str, samples: list[Sample], grid: Floats) -> Floats:
    """What R's version predicts on the grid, a row for each of the samples, which share X."""
    with tempfile.TemporaryDirectory() as folder:
        responses = [sample.y for sample in samples]
        write_for_r(Path(folder), samples[0].X, responses, grid, samples[0].domain)
        subprocess.run(["Rscript", PEERS, method, folder], check=True)
        return pd.read_csv(Path(folder, "predictions.csv")).to_numpy().T


def median_rmses(method: str, study: Study, n_replicates: int) -> tuple[float, float]:
    """Ours and R's, over time at every seventh site of the grid: R is slow to predict."""
    scored = distinct_sites(study.grid)[1] % 7 == 0
    grid = study.grid[scored]
    replicates = [study.draw(number) for number in range(n_replicates)]
    theirs = r_predictions(method, [replicate.sample for replicate in replicates], grid)
    port, ours = find_methods()[method](), []
    for replicate in replicates:
        port.fit(replicate.sample)
        ours.append(port.predict(grid))
    # mgcv's soap film gives no value close to the boundary.
    errors = (np.array([ours, theirs]) - replicates[0].truth[scored])[
        ..., np.isfinite(theirs).all(axis=0)
    ]
    our_rmse, their_rmse = np.median(np.sqrt((errors**2).mean(axis=2)), axis=1)
    return our_rmse, their_rmse


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["cshape", "cshape_long", "cshape_areal"])
    parser.add_argument("--replicates", type=int, default=5)
    arguments = parser.parse_args()
    print("| study | method | ours | R | ratio |\n| --- | --- | --- | --- | --- |")
    for study in arguments.studies:
        for method in PORTS:
            ours, theirs = median_rmses(method, STUDIES[study], arguments.replicates)
            print(f"| `{study}` | `{method}` | {ours:.3f} | {theirs:.3f} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main()
