"""The surface temperature of Lake Victoria, thinned from 240,250 values, with its gaps."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from simulations.sources.formats import read_r
from simulations.sources.source import Prepared, Source, pinned

FILES = pinned(
    "fdaPDE/case-studies",
    "31026b2f5c04ffe1f27496f34eb4ed312f38c969",
    {
        "[2023]_arnone_et_al__statistical_modeling/LakeVictoria.RData": (
            "8745bb61f934280d27ddfb0b81f3191423cc7ed134702751f5b860d923a094d2"
        ),
    },
)
PIXEL_DEGREES = 0.05
STRIDE = 3  # every third pixel each way
MONTHS = slice(163, 199)  # 2009-11, the last three whole years; month 0 is June 1995


def prepare(workspace: Path) -> Prepared:
    lake = read_r(workspace)
    sites = lake["locations"]
    cells = np.rint((sites - sites.min(axis=0)) / PIXEL_DEGREES)
    kept = (cells % STRIDE == 0).all(axis=1)
    kelvin = lake["DataMat"][kept, MONTHS]
    site, month = np.nonzero(np.isfinite(kelvin))
    lon, lat = sites[kept][site].T
    table = {"lon": lon, "lat": lat, "month": month + 1, "temperature": kelvin[site, month]}
    edges = shapely.multilinestrings(lake["nodes"][lake["segments"].astype(int) - 1])
    return Prepared(pd.DataFrame(table), shapely.build_area(edges))


SOURCES = [
    Source(
        "victoria",
        "Monthly surface temperature of Lake Victoria, 2009-11, at a ninth of the pixels (K)",
        FILES,
        prepare,
        {"x": "lon", "y": "lat", "value": "temperature", "time": "month", "crs": "EPSG:4326"},
        citation="The ARC-Lake project; Arnone, Sangalli and Vicini (2023)",
        licence="GPL-3",
    )
]
