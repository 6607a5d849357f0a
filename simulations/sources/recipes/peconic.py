"""Two years of chlorophyll in the Peconic Estuary, New York, by station and month."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from simulations.sources.formats import read_r
from simulations.sources.geometry import joined, to_km, within_simplified
from simulations.sources.source import Prepared, Source, pinned

FILES = pinned(
    "tbep-tech/peptools",
    "873bd89fb430e0b03e2a1bb37616cf936bcd9b8c",
    {
        "data/rawdat.RData": "15f96bb0d58aaa850cf57a6fbde368a02146e210266907b8b5ed763c580d2d25",
        "data/pepseg.RData": "7489d6ce6874b457ff206c953ccf77c21b7353d845e79df675be45f8ea5bc0a7",
    },
)
UTM_18_NORTH = "EPSG:32618"


def prepare(samples: Path, segments: Path) -> Prepared:
    rows = read_r(samples)["rawdat"].query("name == 'chla' and 1995 <= yr <= 1996")
    x, y = to_km(rows[["Longitude", "Latitude"]], UTM_18_NORTH).T
    month = (12 * (rows["yr"] - 1995) + rows["mo"]).astype(int)
    keys = {"station": rows["BayStation"], "x": x, "y": y, "month": month}
    table = pd.DataFrame({**keys, "log_chlorophyll": np.log(rows["value"])})
    shapes = read_r(segments)["pepseg"]["geometry"]
    polygons = [shapely.Polygon(outer, holes) for parts in shapes for outer, *holes in parts]
    monthly = table.groupby(list(keys), as_index=False).mean()
    return within_simplified(monthly, joined(polygons, UTM_18_NORTH), tolerance=0.02)


SOURCES = [
    Source(
        "peconic",
        "Chlorophyll a in the Peconic Estuary, 1995-96 (monthly mean of log µg/L)",
        FILES,
        prepare,
        {"x": "x", "y": "y", "value": "log_chlorophyll", "time": "month"},
        citation="Suffolk County; Peconic Estuary Partnership; Beck, the R package peptools",
        licence="CC0",
    )
]
