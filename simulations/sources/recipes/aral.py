"""Chlorophyll in the Aral Sea, whose two basins a peninsula divides."""

from pathlib import Path

import pandas as pd
import shapely

from simulations.sources.formats import read_r
from simulations.sources.source import Prepared, Source, pinned

FILES = pinned(
    "cran/gamair",
    "20804247f3efe7d4fd296be1cb5b6aa496ddd897",
    {
        "data/aral.rda": "edac462720826950cff10836af1c9eaf8349a757411160460653f745fc99ae6e",
        "data/aral.bnd.rda": "36816af3a02f4bcba909329c9f54c66924f21a95be82204ee3ca76f8074cc387",
    },
)


def prepare(pixels: Path, outline: Path) -> Prepared:
    vertices = pd.DataFrame(read_r(outline)["aral.bnd"])[["lon", "lat"]]
    return Prepared(read_r(pixels)["aral"].dropna(), shapely.Polygon(vertices.to_numpy()))


SOURCES = [
    Source(
        "aral",
        "Satellite chlorophyll in the Aral Sea (mg per cubic metre)",
        FILES,
        prepare,
        {"x": "lon", "y": "lat", "value": "chl", "crs": "EPSG:4326"},
        citation="NASA's SeaWiFS; Wood, Generalized Additive Models: An Introduction with R",
        licence="GPL (>= 2)",
    )
]
