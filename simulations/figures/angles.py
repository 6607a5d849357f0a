"""Estimated against true angles of anisotropy."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from simulations.figures.methods import mark_ours
from simulations.study import Study
from simulations.tables import angle_accuracy
from stpde.plot.canvas import panels


def angle_scatter(study: Study, scores: pd.DataFrame, ours: Collection[str] = ()) -> Figure:
    """A panel for each method that reports an angle."""
    accuracy = angle_accuracy(scores).sort_values("median_error_degrees")
    columns = int(np.clip(len(accuracy), 1, 3))
    side = max(3.2, 6.4 / columns)  # a lone panel must leave room for the title
    figure, grid = panels(len(accuracy), columns, (side, side + 0.1))
    for axes, row in zip(grid, accuracy.itertuples(), strict=True):
        fits = scores[scores["method"] == row.method]
        # 0° and 180° are one direction, so the corners are right too.
        for shift in [-180, 0, 180]:
            axes.axline((0, shift), slope=1, color="0.7", linewidth=0.8, zorder=0)
        axes.scatter(
            np.degrees(fits["true_angle"]), np.degrees(fits["angle"] % np.pi), s=8, alpha=0.7
        )
        ticks, limits = range(0, 181, 45), (-8, 188)
        axes.set(xticks=ticks, yticks=ticks, xlim=limits, ylim=limits, aspect="equal")
        axes.set_title(f"{row.method}\nmedian error {row.median_error_degrees:.1f}°", fontsize=10)
    mark_ours([axes.title for axes in grid], accuracy["method"], ours)
    figure.supxlabel("true angle (degrees)" if grid else "No method gave an angle.", fontsize=10)
    figure.supylabel("estimated angle (degrees)", fontsize=10)
    figure.suptitle(study.title)
    return figure
