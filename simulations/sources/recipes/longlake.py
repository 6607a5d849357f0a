"""Depth soundings of Long Lake, Nova Scotia."""

from pathlib import Path

import shapely

from simulations.sources.formats import read_points
from simulations.sources.geometry import within
from simulations.sources.source import Prepared, Source, pinned
from stpde.io.boundaries import from_gdal

FILES = pinned(
    "paleolimbot/ggspatial",
    "0e17485c61e9da8ec9a4b0f74bbf8c147f984812",
    {
        "inst/longlake/LongLakeDepthSurvey.shp": (
            "24987fc673f023c228313f3767c51683aa297a5236848912d1f69859b6ca6b28"
        ),
        "inst/longlake/LongLakeDepthSurvey.shx": (
            "143f165b1a007786468cda918b2369159bcddc8a988483798da2fd8d8516bde9"
        ),
        "inst/longlake/LongLakeDepthSurvey.dbf": (
            "cafa3ced840b8f7bca8847c54d66897cd677323aea67877b75c9f1f5d10ed137"
        ),
        "inst/longlake/LongLakeDepthSurvey.prj": (
            "38e5bcdb4dd8807b94e44ed69801573d273a9feba0a2fe723fafd9c7fd207cb3"
        ),
        "inst/longlake/LongLakeMarshWaterPoly.shp": (
            "3f8af48dfab659d2f4bd0340857c36864ffedef412004c721f77074dcd32b9f4"
        ),
        "inst/longlake/LongLakeMarshWaterPoly.shx": (
            "ae1143a51f9ca081e5f792d1e230bc101c4fa02b404587cbdfbe12b4bd99115f"
        ),
        "inst/longlake/LongLakeMarshWaterPoly.dbf": (
            "f9182f3dcc9d916208323c72d86e278ee757ad38bc5362ed340927585a72d368"
        ),
        "inst/longlake/LongLakeMarshWaterPoly.prj": (
            "48489a607fc38aa7ea56b046cb7c42c858bd89cb7796d76f167f5130deaf6393"
        ),
    },
)
ORIGIN = (409_000, 5_083_000)  # metres in UTM zone 20N


def prepare(*files: Path) -> Prepared:
    soundings, lakes = (file for file in files if file.suffix == ".shp")
    table = read_points(soundings).rename(columns={"DEPTH_M": "depth"})[["x", "y", "depth"]]
    table[["x", "y"]] -= ORIGIN
    shapes, _, fields = from_gdal(lakes, None, of_regions=True)
    lake = shapes[list(fields["label"]).index("Long Lake")]
    return within(table, shapely.transform(lake, lambda points: points - ORIGIN))


SOURCES = [
    Source(
        "longlake",
        "Depth of Long Lake, Nova Scotia (m)",
        FILES,
        prepare,
        {"x": "x", "y": "y", "value": "depth"},
        citation="Dewey Dunnington; from the R package ggspatial",
        licence="GPL-3",
    )
]
