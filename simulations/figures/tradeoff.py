"""Each method's accuracy against its time."""

from collections.abc import Collection
from itertools import cycle

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from simulations.figures.boxplots import log_ticks
from simulations.figures.methods import mark_ours
from simulations.tables import summary

MARKERS = "osD^vP*X<>d"  # one more than there are colours, so that no pair comes twice


def accuracy_against_time(scores: pd.DataFrame, title: str, ours: Collection[str] = ()) -> Figure:
    """Medians, with the quartiles of the RMSE, and a line to the time of a cold fit."""
    table = summary(scores).query("n_ok > 0")
    with sns.axes_style("whitegrid"):
        figure = Figure(figsize=(7.5, max(4.2, 0.8 + 0.2 * len(table))), layout="constrained")
        axes = figure.subplots()
        axes.set(xscale="log", yscale="log")
    figure.suptitle(title, fontsize=11)
    axes.set_xlabel("seconds to fit and predict: in a batch (filled), and cold (hollow)")
    axes.set_ylabel("RMSE: median and quartiles")
    if table.empty:
        return figure
    styles = zip(cycle(sns.color_palette("tab10")), cycle(MARKERS))
    points = []
    for row, (colour, marker) in zip(table.itertuples(), styles, strict=False):
        rmse = scores.loc[scores["method"] == row.method, "rmse"].clip(lower=1e-16)
        low, middle, high = rmse.quantile([0.25, 0.5, 0.75])
        usual = row.cold_seconds if pd.isna(row.batched_seconds) else row.batched_seconds
        axes.plot([usual, usual], [low, high], color=colour, linewidth=1)
        axes.plot([usual, row.cold_seconds], [middle, middle], ":", color=colour, linewidth=1)
        axes.plot(row.cold_seconds, middle, marker, color=colour, markerfacecolor="none")
        points += axes.plot(usual, middle, marker, color=colour, zorder=3)
    key = axes.legend(points, table["method"], loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)
    mark_ours(key.get_texts(), table["method"], ours)
    log_ticks(axes.yaxis)
    log_ticks(axes.xaxis)
    return figure
