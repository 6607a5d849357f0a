"""Municipal waste per resident in the province of Venice, against tourist beds per resident."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from simulations.claims import verdict_row
from simulations.figures.saving import save_figure
from simulations.figures.venice import maps_by_year, town_curves
from simulations.sources.geometry import to_km
from stpde import STPDE, InputError, Mesh
from stpde.arrays import Floats
from stpde.geometry.meshing import run_triangle
from stpde.geometry.polygons import Outline
from stpde.io.tables import write_csv

COLUMNS = ["town", "lon", "lat", "year", "waste", "beds"]
UTM_33_NORTH = "EPSG:32633"


def analyse(observations: Path, boundary: Path, folder: Path) -> None:
    """Write β̂ under both papers' settings, and the figures of the 2017 analysis."""
    data, outline = read_data(observations, boundary)
    model = fit_2017(data, outline)
    rows = [
        _beta_row("2017 article: UTM, mass penalty, GCV", model, published=39.7),
        _beta_row(
            "2015 report: its own mesh and lambdas", fit_2015(data, outline), published=30.56
        ),
    ]
    write_csv(pd.DataFrame(rows), folder / "beta.csv")
    write_csv(pd.DataFrame(map(_claim, rows)), folder / "claims.csv")
    save_figure(
        maps_by_year(model, data, shapely.transform(outline, to_utm_km)), folder / "maps.png"
    )
    save_figure(town_curves(model, data), folder / "towns.png")


def read_data(observations: Path, boundary: Path) -> tuple[pd.DataFrame, shapely.Polygon]:
    """The table, with UTM kilometres added as x and y, and the outline in degrees."""
    data = pd.read_csv(observations)
    missing = [column for column in COLUMNS if column not in data]
    if missing:
        raise InputError(f"{observations} lacks the columns {missing}.")
    data[["x", "y"]] = to_utm_km(data[["lon", "lat"]].to_numpy())
    return data, shapely.from_geojson(boundary.read_text(encoding="utf-8"))


def to_utm_km(degrees: Floats) -> Floats:
    return to_km(degrees, UTM_33_NORTH)


def fit_2017(data: pd.DataFrame, outline: shapely.Polygon) -> STPDE:
    """The article's model, with the library's defaults."""
    mesh = Mesh.from_polygon(shapely.transform(outline, to_utm_km))
    return STPDE(mesh).fit(data[["x", "y", "year", "beds"]], data["waste"])


def fit_2015(data: pd.DataFrame, outline: shapely.Polygon) -> STPDE:
    """The report's fit as its author ran it: in degrees, with the towns as nodes."""
    towns = data[["lon", "lat"]].drop_duplicates().to_numpy()
    coast = shapely.get_coordinates(outline)[:-1]
    ring = len(towns) + np.arange(len(coast))
    graph = Outline(np.vstack([towns, coast]), np.column_stack([ring, np.roll(ring, -1)]))
    model = STPDE(
        Mesh(*run_triangle(graph, "pDa0.003")),
        lambda_s=1e-9,
        lambda_t=10**-0.125,
        knots=np.linspace(data["year"].min(), data["year"].max(), 13),
        penalty="identity",
    )
    return model.fit(data[["lon", "lat", "year", "beds"]], data["waste"])


def _beta_row(analysis: str, model: STPDE, published: float) -> dict[str, Any]:
    lower, upper = model.beta_interval()[0]
    return {
        "analysis": analysis,
        "beta": model.beta_[0],
        "se": model.beta_se_[0],
        "lower": lower,
        "upper": upper,
        "published": published,
        "nodes": len(model.mesh_.nodes),
        "lambda_s": model.lambda_s_,
        "lambda_t": model.lambda_t_,
        "edf": model.edf_,
        "sigma": np.sqrt(model.sigma2_),
    }


def _claim(row: dict[str, Any]) -> dict[str, str]:
    return verdict_row(
        "venice",
        f"beta is about {row['published']} ({row['analysis']})",
        abs(row["beta"] - row["published"]) < row["se"],
        f"beta = {row['beta']:.2f}, standard error {row['se']:.2f}",
    )
