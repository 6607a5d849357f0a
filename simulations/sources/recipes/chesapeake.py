"""Four measures of water quality in Chesapeake Bay: each station's mean over 2018-19."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from simulations.sources.formats import read_r
from simulations.sources.geometry import joined, to_km, within_simplified
from simulations.sources.source import Prepared, Source, pinned

FILES = pinned(
    "tetratech/baytrendsmap",
    "da1db91d4b263cc61461f75b0fa418b9a68e0ad9",
    {
        "data/data_GIS_cbpseg.rda": (
            "ba6fadd2d3f3a0f1de29af67ebe69d3ac372c7e1442b13f9b684a377100bb477"
        ),
        "inst/shiny-examples/baytrendsmap/data/NLT_FA_F_20102011_20182019.csv": (
            "df8cdb4bd25dff964e50613b2f7adf4104666c78ff80865dc6a36b4bd3212b60"
        ),
    },
)
UTM_18_NORTH = "EPSG:32618"
# The end of each set's name: the source's code for the measure, its name and its unit.
MEASURES = {
    "chla": ("CHLA", "Chlorophyll a", "µg/L"),
    "n": ("TN", "Total nitrogen", "mg/L"),
    "p": ("TP", "Total phosphorus", "mg/L"),
    "tss": ("TSS", "Total suspended solids", "mg/L"),
}


def prepare(code: str, segments: Path, trends: Path) -> Prepared:
    rows = pd.read_csv(trends)
    rows = rows[rows["mapLayer"] == f"{code}|Surface|Annual"].sort_values("station")
    table = rows[["station"]].copy()
    table[["x", "y"]] = to_km(rows[["longitude", "latitude"]], UTM_18_NORTH)
    table["log_concentration"] = np.log(rows["gamDiff.cr.mn.obs"])
    shapes = read_r(segments)["data_GIS_cbpseg"]["geometry"]
    polygons = [shapely.Polygon(outer, holes) for outer, *holes in shapes]
    return within_simplified(table, joined(polygons, UTM_18_NORTH), tolerance=0.05)


SOURCES = [
    Source(
        f"chesapeake_{suffix}",
        f"{measure} at the surface of Chesapeake Bay, 2018-19 (log {unit})",
        FILES,
        partial(prepare, code),
        {"x": "x", "y": "y", "value": "log_concentration", "repeats": 1},  # its shore is dear
        citation="Chesapeake Bay Program; Murphy, Perry, Harcum and Keisman (2019)",
        licence="MIT",
    )
    for suffix, (code, measure, unit) in MEASURES.items()
]
