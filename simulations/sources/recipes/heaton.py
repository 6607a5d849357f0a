"""The satellite image of the competition of Heaton et al., with its official test set."""

from pathlib import Path

import numpy as np
import pandas as pd

from simulations.sources.formats import read_r
from simulations.sources.source import Prepared, Source, pinned

FILES = pinned(
    "finnlindgren/heatoncomparison",
    "32a64d27fad5b3acf95c73b8ca9d9cc035219769",
    {
        "Data/AllSatelliteTemps.RData": (
            "876bb415454e39d164f7cedd066a73d9ee787267bf7f7b2a8caecf061f8f30c5"
        ),
    },
)


def prepare(workspace: Path) -> Prepared:
    pixels = read_r(workspace)["all.sat.temps"].dropna(subset="TrueTemp")
    # Degrees are taken as planar, so their columns must not be named as longitude and latitude.
    table = pd.DataFrame(
        {"x": pixels["Lon"], "y": pixels["Lat"], "temperature": pixels["TrueTemp"]}
    )
    table["split"] = np.where(pixels["MaskTemp"].isna(), "test", "train")
    return Prepared(table)


SOURCES = [
    Source(
        "heaton",
        "Land-surface temperature from MODIS on 4 August 2016 (°C)",
        FILES,
        prepare,
        {"x": "x", "y": "y", "value": "temperature", "split": "split"},
        citation="Heaton et al. (2019), JABES 24, 398-425",
        licence="none stated",
    )
]
