"""Salinity in the Kattegat, between Denmark and Sweden."""

from pathlib import Path

import shapely

from simulations.sources.formats import read_points
from simulations.sources.geometry import main_body, within
from simulations.sources.source import Prepared, Source, pinned
from stpde.io.boundaries import from_gdal

FILES = pinned(
    "cran/ipdw",
    "18f41b2ce707ffd19d92998bdd9c3d1636649965",
    {
        "inst/extdata/kattegat_pnts.gpkg": (
            "e8772978c59a9ba20e9077888dea148ac1c732918c6fa7b47f992e5492603393"
        ),
        "inst/extdata/kattegat_coast.gpkg": (
            "49dd6c303013c1c5d7472f7b45ba1e9eedae09a3f34a1627afb0f49c4a1be9d0"
        ),
    },
)
FRAME_KM = (560, 6180, 760, 6440)


def prepare(points: Path, coast: Path) -> Prepared:
    land = shapely.union_all(shapely.make_valid(from_gdal(coast, None).shapes))
    water = main_body(shapely.box(*FRAME_KM) - land)
    return within(read_points(points)[["x", "y", "salinity"]], water)


SOURCES = [
    Source(
        "kattegat",
        "Salinity in the Kattegat (no unit is stated)",
        FILES,
        prepare,
        {"x": "x", "y": "y", "value": "salinity"},
        citation="Aarhus University (NERI) and SMHI; Diggle and Lophaven (2006)",
        licence="GPL (>= 2)",
    )
]
