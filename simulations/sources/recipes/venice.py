"""Municipal waste and tourist beds in the province of Venice, from Gabriele Mazza's thesis."""

import hashlib
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from simulations.sources.source import Prepared, Source, pinned
from stpde.errors import InputError

REPOSITORY = "GabrieleMazza/TesiDiLaurea"
FILES = pinned(
    REPOSITORY,
    "88854a5c763983950809db894f4c231caa18a305",
    {
        "Codici/03.2 - Provincia di Venezia AREALE/Risposta.txt": None,
        "Codici/03.2 - Provincia di Venezia AREALE/TriangulationPoints.txt": None,
    },
) + pinned(
    REPOSITORY,
    "edadce624d8d4693baaf7ce466dbe98d9c67077d",
    {"Codici/03 - Provincia di Venezia/03 - Con covariate/CoordinateCovariate.txt": None},
)
# The hashes of these files' bytes are not known, so the numbers taken from them are pinned.
NUMBERS_SHA256 = "f943a282833559866182cd866b82823b6f237e423f28c118f1fc9c76969abb29"
YEARS = range(1997, 2012)
N_SITES, N_VERTICES = 49, 171
# These sites are parts of a municipality, and take its figures.
PARTS = dict.fromkeys(["Lido", "Pellestrina", "Murano", "Castello"], "Venezia")
PARTS["Bibione"] = "San Michele al Tagliamento"


def prepare(response: Path, nodes: Path, covariates: Path) -> Prepared:
    waste = _read(response).replace({"Comune": {"Iesolo": "Jesolo"}})
    waste = waste.set_index([_spaced(waste["Comune"]), "Anno"])["TotalePC"]
    beds = _read(covariates)
    beds = beds.set_index(_spaced(beds["Comune"].str.removesuffix("(A)")))
    points = np.loadtxt(nodes)
    rows = []
    # The mesh's first nodes are the towns of the table of beds, then Bibione, then the outline.
    for town, (lon, lat) in zip([*beds.index, "Bibione"], points[:N_SITES], strict=True):
        whole = PARTS.get(town, town)
        for year in YEARS:
            figures = waste[whole, str(year)], beds.at[whole, f"PL{year % 100:02}"]
            rows.append((town, lon, lat, year, *map(float, figures)))
    table = pd.DataFrame(rows, columns=["town", "lon", "lat", "year", "waste", "beds"])
    outline = shapely.orient_polygons(shapely.Polygon(points[N_SITES : N_SITES + N_VERTICES]))
    numbers = np.append(table.drop(columns="town"), shapely.get_coordinates(outline))
    if hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest() != NUMBERS_SHA256:
        raise InputError("the numbers in its files do not have the pinned sha256")
    return Prepared(table, outline)


def _read(path: Path) -> pd.DataFrame:
    """As text, since not every version of pandas rounds a number as Python does."""
    try:
        return pd.read_csv(path, sep=r"\s+", dtype=str)
    except UnicodeDecodeError:
        return pd.read_csv(path, sep=r"\s+", dtype=str, encoding="cp1252")


def _spaced(towns: pd.Series) -> pd.Series:
    """'SanDonàdiPiave' becomes 'San Donà di Piave'."""
    words = towns.str.replace(r"(?<=[a-zà])(?=[A-Z])", " ", regex=True)
    return words.str.replace(r"(di |al |d')", r" \1", regex=True)


SOURCES = [
    Source(
        "venice",
        "Municipal waste in the province of Venice, 1997-2011 (kg per resident per year)",
        FILES,
        prepare,
        {
            "x": "lon",
            "y": "lat",
            "value": "waste",
            "time": "year",
            "covariates": ["beds"],
            "crs": "EPSG:4326",
        },
        citation="ARPAV, ISTAT and GADM; Bernardi, Sangalli, Mazza and Ramsay (2017)",
        licence="none stated; GADM restricts commercial use and redistribution of the outline",
    )
]
