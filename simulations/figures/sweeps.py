"""Error against each factor of a sweep."""

from collections.abc import Collection
from itertools import cycle

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from simulations.factors import is_scale
from simulations.figures.boxplots import log_ticks
from simulations.figures.methods import mark_ours
from simulations.figures.tradeoff import MARKERS
from stpde.plot.canvas import plain


def error_against_factors(
    curves: pd.DataFrame, rates: pd.DataFrame, title: str, ours: Collection[str]
) -> Figure:
    """A panel for each factor. Where it is a positive number, both scales are logarithmic."""
    if curves.empty:
        figure = Figure(figsize=(8.5, 1))
        figure.suptitle(f"{title}: no two of these variants differ in one factor alone", y=0.6)
        return figure
    by_factor = list(curves.groupby("factor", sort=False))
    heights = [max(4.2, 0.9 + 0.21 * rows["curve"].nunique()) for _, rows in by_factor]
    with sns.axes_style("whitegrid"):
        figure = Figure(figsize=(8.5, sum(heights)), layout="constrained")
        grid = figure.subplots(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    label = "mean RMSE, ± 2 standard errors" if curves["mcse"].notna().any() else "RMSE"
    for axes, (factor, rows) in zip(grid, by_factor, strict=True):
        _draw(axes, rows, rates[rates["factor"] == factor].set_index("curve")["rate"], ours)
        axes.set(xlabel=factor, ylabel=label)
    figure.suptitle(title, fontsize=11)
    return figure


def _draw(axes: Axes, rows: pd.DataFrame, rates: pd.Series, ours: Collection[str]) -> None:
    levels, on_scale = list(rows["level"].unique()), is_scale(rows["level"])
    places = {level: level if on_scale else number for number, level in enumerate(levels)}
    rows = rows.assign(place=[places[level] for level in rows["level"]]).sort_values("place")
    order = rows.groupby("curve")["rmse"].last().sort_values(ascending=False).index
    styles = zip(cycle(sns.color_palette("tab10")), cycle(MARKERS))
    lines, labels, methods = [], [], []
    for name, (colour, marker) in zip(order, styles, strict=False):
        curve, rate = rows[rows["curve"] == name], rates.get(name, np.nan)
        x, y, error = curve[["place", "rmse", "mcse"]].to_numpy(float).T
        axes.vlines(x, y - 2 * error, y + 2 * error, color=colour, linewidth=1)
        lines += axes.plot(x, y, color=colour, marker=marker, markersize=5)
        labels.append(f"{plain(name)} (rate {rate:.2f})" if np.isfinite(rate) else plain(name))
        methods.append(curve["method"].iloc[0])
    if on_scale and (rows["rmse"] > 0).any():
        axes.set(xscale="log", yscale="log")
        axes.xaxis.set_minor_locator(NullLocator())
        log_ticks(axes.yaxis)
    axes.set_xticks(list(places.values()), [plain(str(level)) for level in levels])
    legend = axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)
    mark_ours(legend.get_texts(), methods, ours)
