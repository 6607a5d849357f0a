"""The files for peers.R."""

import shutil
import subprocess
from functools import cache
from pathlib import Path

import pandas as pd
import shapely

from competitors.soap_film import interior_knots
from stpde.arrays import Floats
from stpde.geometry.polygons import Domain

PEERS = Path(__file__).with_name("peers.R")


@cache
def has_r() -> bool:
    """Whether R is here with mgcv and gstat."""
    command = ["Rscript", "-e", "library(mgcv); library(gstat)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def write_for_r(folder: Path, X: Floats, y: Floats, grid: Floats, domain: Domain | None) -> None:
    axes = ["x", "y", "t"][: X.shape[1]]
    tables = {
        "data": pd.DataFrame(X, columns=axes).assign(z=y),
        "grid": pd.DataFrame(grid, columns=axes),
    }
    if domain is not None:
        tables["boundary"] = pd.DataFrame(shapely.get_coordinates(domain), columns=["x", "y"])
        tables["knots"] = pd.DataFrame(interior_knots(domain, 32), columns=["x", "y"])
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
