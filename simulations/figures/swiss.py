"""Swiss rainfall: the gauges and the estimated field, with the ellipse of its anisotropy."""

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from simulations.figures.ellipses import draw_ellipse
from stpde import SRPDE
from stpde.geometry.ellipse import Ellipse

REACH_KM = 20


def rainfall_map(model: SRPDE, data: pd.DataFrame) -> Figure:
    sites = data[["x", "y"]].to_numpy()
    low, high = sites.min(axis=0) - REACH_KM, sites.max(axis=0) + REACH_KM
    x, y = np.meshgrid(np.arange(low[0], high[0]), np.arange(low[1], high[1]))
    points = np.column_stack([x.ravel(), y.ravel()])
    field = np.where(KDTree(sites).query(points)[0] < REACH_KM, model.field(points), np.nan)

    figure = Figure(figsize=(13, 5), layout="compressed")
    gauges, estimate = figure.subplots(1, 2, sharex=True, sharey=True)
    norm = Normalize(0, data["rainfall"].max())
    gauges.scatter(
        data["x"], data["y"], c=data["rainfall"], s=22, cmap="YlGnBu", norm=norm,
        edgecolors="0.4", linewidths=0.3,
    )  # fmt: skip
    image = estimate.pcolormesh(x, y, field.reshape(x.shape), cmap="YlGnBu", norm=norm)
    for axes, title in [
        (gauges, f"{len(sites)} gauges"),
        (estimate, "Anisotropic SR-PDE (cascade)"),
    ]:
        draw_ellipse(
            axes, (low + high) / 2, 90, Ellipse(model.angle_, model.axis_ratio_), "#cb181d"
        )
        axes.set(title=title, aspect="equal", xlabel="km east")
    gauges.set_ylabel("km north")
    figure.colorbar(image, ax=[gauges, estimate], label="mm", shrink=0.8, pad=0.01)
    figure.suptitle(
        f"Swiss rainfall on 8 May 1986: anisotropy {np.degrees(model.angle_):.0f}° north of east, "
        f"axis ratio {model.axis_ratio_:.1f}"
    )
    return figure
