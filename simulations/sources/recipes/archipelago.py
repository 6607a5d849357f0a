"""Smelt larvae among the islands of south-west Finland."""

from pathlib import Path

import numpy as np
import shapely

from simulations.sources.formats import read_r
from simulations.sources.geometry import within
from simulations.sources.source import Prepared, Source, pinned

FILES = pinned(
    "haakonbakkagit/haakonbakkagit.github.io",
    "6c52166c5d207ec1c9643ac3508a4659dcf9e1fb",
    {
        "data/WebSiteData-Archipelago.RData": (
            "69d8b00f361345fb4000f58e4f17b939e94592aad569b31a35c99211e087dc00"
        ),
    },
)


def prepare(workspace: Path) -> Prepared:
    objects = read_r(workspace)
    names = {"locx": "x", "locy": "y", "y.smelt": "count", "exposure": "exposure"}
    table = objects["df"][list(names)].rename(columns=names)
    table["log_larvae"] = np.log1p(table["count"] * table["exposure"].mean() / table["exposure"])
    coast, *islands = (
        np.asarray(ring.coords) for ring in objects["poly.water"].polygons[0].Polygons
    )
    return within(table, shapely.Polygon(coast, islands))


SOURCES = [
    Source(
        "archipelago",
        "Smelt larvae in the Finnish Archipelago Sea (log of 1 + the count at mean effort)",
        FILES,
        prepare,
        {"x": "x", "y": "y", "value": "log_larvae"},
        citation="Kallasvuo, Vanhatalo and Veneranta (2016); Bakka et al. (2019)",
        licence="none stated",
    )
]
