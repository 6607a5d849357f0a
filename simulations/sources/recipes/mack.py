"""The 1992 survey of mackerel eggs in the north-east Atlantic."""

from pathlib import Path

import numpy as np
import pandas as pd

from simulations.sources.formats import read_r
from simulations.sources.geometry import to_km
from simulations.sources.source import Prepared, Source, pinned

FILES = pinned(
    "cran/gamair",
    "20804247f3efe7d4fd296be1cb5b6aa496ddd897",
    {
        "data/mack.rda": "38579f1c9cededf4be7e2f9ceb05c7981b89273a3c83c43c41fb0b6b98fa055e",
    },
)


def prepare(survey: Path) -> Prepared:
    hauls = read_r(survey)["mack"]
    x, y = to_km(hauls[["lon", "lat"]], "EPSG:3035").T
    columns = {
        "x": x,
        "y": y,
        "root_density": np.sqrt(hauls["egg.dens"]),
        "log_depth": np.log(hauls["b.depth"]),
        "count": hauls["egg.count"],
        "exposure": hauls["net.area"],
    }
    return Prepared(pd.DataFrame(columns))


SOURCES = [
    Source(
        "mack",
        "Mackerel eggs in the north-east Atlantic, 1992 (root of eggs per m² per day)",
        FILES,
        prepare,
        {"x": "x", "y": "y", "value": "root_density", "covariates": ["log_depth"]},
        citation="Borchers, Buckland, Priede and Ahmadi (1997); from the R package gamair",
        licence="GPL (>= 2)",
    )
]
