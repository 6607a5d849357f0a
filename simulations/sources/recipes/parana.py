"""Rainfall in Paraná. The state border is no barrier to rain, so it is left out."""

from pathlib import Path

import numpy as np
import pandas as pd

from simulations.sources.formats import read_r
from simulations.sources.source import Prepared, Source, pinned

FILES = pinned(
    "cran/geoR",
    "f19753f9ee9d0be5eb66a248329cb1f014d4a145",
    {
        "data/parana.rda": "d4124c97d881e82e63c926c7311d23e56826730c1a7cd0c0a17cc55e3b20b4aa",
    },
)


def prepare(geodata: Path) -> Prepared:
    gauges = read_r(geodata)["parana"]
    x, y = np.asarray(gauges["coords"]).T
    return Prepared(pd.DataFrame({"x": x, "y": y, "rainfall": gauges["data"]}))


SOURCES = [
    Source(
        "parana",
        "Mean rainfall of May and June in Paraná, Brazil (mm)",
        FILES,
        prepare,
        {"x": "x", "y": "y", "value": "rainfall"},
        citation="Diggle and Ribeiro (2002); from the R package geoR",
        licence="GPL (>= 2)",
    )
]
