"""Daily maximum temperature in the central United States, at the stations with no gap."""

from pathlib import Path

import pandas as pd

from simulations.sources.formats import read_r
from simulations.sources.geometry import to_km
from simulations.sources.source import Prepared, Source, pinned

FILES = pinned(
    "andrewzm/STRbook",
    "25d6ac6ffe7612a68b3c13ffa2106a3fccf804f6",
    {
        "data/NOAA_df_1990.rda": "0c2860e02eb784692a08103f21b911a07d2240193bc85aa9e5fb5e77820707ef",
    },
)
DAYS = 31


def prepare(records: Path) -> Prepared:
    rows = read_r(records)["NOAA_df_1990"].query("proc == 'Tmax' and year == 1993 and month == 7")
    rows = rows[rows.groupby("id")["z"].transform("count") == DAYS].sort_values(["id", "day"])
    x, y = to_km(rows[["lon", "lat"]], "EPSG:5070").T
    columns = {"x": x, "y": y, "day": rows["day"], "temperature": rows["z"]}
    return Prepared(pd.DataFrame({"station": rows["id"].astype(int), **columns}))


SOURCES = [
    Source(
        "noaa",
        "Daily maximum temperature in the central US, July 1993 (°F)",
        FILES,
        prepare,
        {"x": "x", "y": "y", "value": "temperature", "time": "day"},
        citation="NOAA NCDC; Wikle, Zammit-Mangion and Cressie (2019)",
        licence="GPL (> 2.1)",
    )
]
