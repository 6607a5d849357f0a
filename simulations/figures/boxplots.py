"""Each method's RMSE over the replicates."""

from collections.abc import Collection

import pandas as pd
import seaborn as sns
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullLocator

from simulations.figures.methods import MARK_NOTE, mark_ours
from stpde.plot.canvas import PALE_BLUE


def boxplot(scores: pd.DataFrame, title: str, label: str, ours: Collection[str] = ()) -> Figure:
    """One box per method, on a log scale. Labels count the replicates that gave no score."""
    methods = list(scores["method"].unique())
    ok = scores[scores["status"] == "ok"]
    ok = ok.assign(rmse=ok["rmse"].clip(lower=1e-16))  # zero is off the scale
    colours = {method: PALE_BLUE if method in ours else "0.85" for method in methods}
    with sns.axes_style("whitegrid"):
        figure = Figure(figsize=(7.5, 1.3 + 0.32 * len(methods)), layout="constrained")
        axes = figure.subplots()
        if len(ok):
            sns.boxplot(
                ok, x="rmse", y="method", order=methods, ax=axes,
                hue="method", palette=colours, legend=False, saturation=1,
                width=0.6, fliersize=3, log_scale=True,
            )  # fmt: skip
            log_ticks(axes.xaxis)
    labels = [
        _label(method, scores.loc[scores["method"] == method, "status"]) for method in methods
    ]
    axes.set_yticks(range(len(methods)), labels)
    mark_ours(axes.get_yticklabels(), methods, ours)
    key = f"; {MARK_NOTE}" if any(method in ours for method in methods) else ""
    axes.set(xlabel=f"{label} (log scale){key}", ylabel="", ylim=(len(methods) - 0.5, -0.5))
    figure.suptitle(title, fontsize=11)
    return figure


def log_ticks(axis: Axis) -> None:
    """Plain numbers, and enough of them however narrow the range."""
    spread = max(axis.get_view_interval()) / min(axis.get_view_interval())
    steps = (1, 1.5, 2, 3, 5, 7) if spread < 30 else (1, 3) if spread < 1e3 else (1,)
    axis.set_major_locator(LogLocator(subs=steps) if spread > 3 else MaxNLocator(7))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FormatStrFormatter("%g"))


def _label(method: str, statuses: pd.Series) -> str:
    lost = [
        f"{count} {status}" for status, count in statuses.value_counts().items() if status != "ok"
    ]
    return f"{method} ({', '.join(lost)})" if lost else method
