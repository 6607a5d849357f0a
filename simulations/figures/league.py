"""Each method's RMSE over the best, on every data set and task."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from simulations.figures.methods import MARK_NOTE, mark_ours

EDGES = [1, 1.01, 1.03, 1.1, 1.3, 2]
SHADES = ["#ffffff", "#feedde", "#fdd0a2", "#fdae6b", "#f16913", "#a63603"]
CELL_WIDTH, CELL_HEIGHT = 0.56, 0.215  # inches, as are the margins below
LEFT, ABOVE, BELOW = 2.2, 0.45, 0.95


def league_figure(divisions: Mapping[str, pd.DataFrame], ours: Collection[str]) -> Figure:
    """A table of ratios for each division, two abreast, with methods in order of their mean."""
    parts = list(divisions.items())
    widths = [LEFT + CELL_WIDTH * (rows["dataset"].nunique() + 1) for _, rows in parts]
    heights = [ABOVE + BELOW + CELL_HEIGHT * rows["method"].nunique() for _, rows in parts]
    columns = [max(widths[start::2]) for start in range(min(len(parts), 2))]
    bands = [max(heights[start : start + 2]) for start in range(0, len(parts), 2)]
    width, height = max(sum(columns) + 0.3, 7), sum(bands) + 1
    figure = Figure(figsize=(width, height))
    for number, (title, rows) in enumerate(parts):
        inner = np.array([widths[number] - LEFT, heights[number] - ABOVE - BELOW])
        top = height - 0.4 - sum(bands[: number // 2]) - ABOVE
        corner = np.array([LEFT + sum(columns[: number % 2]), top - inner[1]])
        x, y, across, up = np.r_[corner, inner] / [width, height, width, height]
        _draw(figure.add_axes((x, y, across, up)), title, rows, ours)
    figure.suptitle("Held-out RMSE over that of the best method", y=1 - 0.12 / height, fontsize=13)
    key = (
        "Bold figures: the best, and those whose 95% interval reaches 1. Dash: skipped or failed.\n"
        "The last column is a geometric mean; those with * lack some sets, and come last.\n"
        f"{MARK_NOTE}."
    )
    figure.text(0.5, 0.12 / height, key, ha="center", va="bottom", fontsize=9)
    return figure


def _draw(axes: Axes, title: str, rows: pd.DataFrame, ours: Collection[str]) -> None:
    methods, sets = list(rows["method"].unique()), sorted(rows["dataset"].unique())
    ratio, low = (
        rows.pivot(index="method", columns="dataset", values=column).loc[methods, sets]
        for column in ("ratio", "ratio_low")
    )
    mean = rows.groupby("method")["mean_ratio"].first()[methods]
    values = np.column_stack([ratio, mean]).astype(float)
    shades = ListedColormap(SHADES).with_extremes(bad="0.93")
    norm = BoundaryNorm([*EDGES, np.finfo(float).max], len(SHADES), clip=True)
    axes.pcolormesh(values, cmap=shades, norm=norm, edgecolors="0.8", linewidth=0.4)
    for (row, column), value in np.ndenumerate(values):
        is_mean = column == len(sets)
        text = "–" if np.isnan(value) else f"{value:.2f}" if value < 10 else f"{value:.3g}"
        if is_mean and np.isfinite(value) and np.isnan(values[row]).any():
            text += "*"
        axes.text(
            column + 0.5, row + 0.55, text, ha="center", va="center", fontsize=9,
            color="white" if value >= EDGES[-2] else "black",
            fontweight="bold" if not is_mean and low.iat[row, column] <= 1 else "normal",
        )  # fmt: skip
    axes.axvline(len(sets), color="black", linewidth=1)
    ticks = np.arange(len(sets) + 1) + 0.5
    axes.set_xticks(ticks, [*sets, "all sets"], rotation=40, ha="right", rotation_mode="anchor")
    axes.set_yticks(np.arange(len(methods)) + 0.5, methods)
    axes.tick_params(length=0, labelsize=9.5)
    axes.set_ylim(len(methods), 0)
    axes.set_title(title, fontsize=11, loc="right")
    mark_ours(axes.get_yticklabels(), methods, ours)
