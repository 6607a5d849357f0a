"""The estimated waste field of Venice: maps by year, and curves by town."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from simulations.study import at_times
from stpde import STPDE
from stpde.geometry.polygons import Domain
from stpde.plot.canvas import map_axes, panels

UNITS = "kg per resident per year"


def maps_by_year(model: STPDE, data: pd.DataFrame, outline: Domain) -> Figure:
    mesh, years = model.mesh_, np.unique(data["year"])
    fields = model.field(at_times(mesh.nodes, years)).reshape(-1, len(years)).T
    levels = np.linspace(fields.min(), fields.max(), 60)
    towns = data[["x", "y"]].drop_duplicates()
    triangulation = Triangulation(mesh.nodes[:, 0], mesh.nodes[:, 1], mesh.triangles)
    figure, grid = panels(len(years), 5, (2.7, 2.7))
    for axes, year, field in zip(grid, years, fields, strict=True):
        filled = axes.tricontourf(triangulation, field, levels, cmap="YlOrRd")
        axes.scatter(towns["x"], towns["y"], s=2, color="0.2")
        map_axes(axes, outline)
        axes.set_title(f"{year:g}")
    ticks = MaxNLocator(8)
    figure.colorbar(filled, ax=grid, shrink=0.5, label=UNITS, ticks=ticks)
    figure.suptitle("Waste in the province of Venice, less the effect of tourist beds")
    return figure


def town_curves(model: STPDE, data: pd.DataFrame) -> Figure:
    years = np.linspace(data["year"].min(), data["year"].max(), 85)
    towns = data.groupby("town")
    figure, grid = panels(len(towns), 7, (2.3, 1.7))
    for axes, (town, rows) in zip(grid, towns, strict=True):
        points = at_times(rows[["x", "y"]].to_numpy()[:1], years)
        axes.fill_between(years, *model.field_interval(points).T, color="#9ecae1", linewidth=0)
        axes.plot(years, model.field(points), color="#08519c", linewidth=1.2)
        axes.scatter(
            rows["year"], rows["waste"] - model.beta_[0] * rows["beds"], s=7, c="#cb181d", zorder=3
        )
        axes.set_title(str(town), fontsize=9, parse_math=False)
        axes.tick_params(labelsize=7)
    figure.supylabel(f"{UNITS} (each town on its own scale)")
    figure.suptitle(
        "The field at each town with its 95% posterior band, and the data less the effect of beds"
    )
    return figure
