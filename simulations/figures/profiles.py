"""Curves at new stations: the truth and every estimate of one replicate."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from simulations.study import Replicate, Study
from stpde.arrays import Floats
from stpde.plot.canvas import panels

N_CURVES = 7


def curves_panel(study: Study, replicate: Replicate, estimates: dict[str, Floats]) -> Figure:
    """Some curves less the mean one, which would hide their differences; and the RMSE by level."""
    levels, level = np.unique(study.grid[:, 3], return_inverse=True)
    places, place = np.unique(study.grid[:, :3], axis=0, return_inverse=True)
    mean = pd.Series(replicate.truth).groupby(level).transform("mean").to_numpy()
    figure, (*frames, last) = panels(N_CURVES + 1, 4, (3.2, 3.4))
    for axes, number in zip(frames, np.linspace(0, len(places) - 1, N_CURVES), strict=True):
        rows = np.flatnonzero(place == int(number))
        rows = rows[np.argsort(level[rows])]
        axes.plot((replicate.truth - mean)[rows], levels[level[rows]], "black", linewidth=2.5)
        for estimate in estimates.values():
            axes.plot((estimate - mean)[rows], levels[level[rows]], linewidth=1)
        axes.set_title("({:.2f}, {:.2f}), t = {:g}".format(*places[int(number)]), fontsize=10)
        axes.set_xlabel("departure from the mean curve")
    labels = ["truth"]
    for method, estimate in estimates.items():
        squares = pd.Series((estimate - replicate.truth) ** 2)
        last.plot(np.sqrt(squares.groupby(level).mean()), levels, linewidth=1)
        rmse = np.sqrt(squares.mean())
        labels.append(method + (": no estimate" if np.isnan(rmse) else f": RMSE {rmse:.3f}"))
    last.set_title("all curves", fontsize=10)
    last.set_xlabel("RMSE")
    figure.legend(frames[0].lines, labels, loc="outside lower center", ncols=6, frameon=False)
    figure.supylabel("u")
    figure.suptitle(f"{study.title} (replicate {replicate.number})")
    return figure


def errors_by_band(bands: pd.DataFrame, ours: Collection[str] = ()) -> Figure:
    """The radiosondes' RMSE against pressure, from rows of method, low, high and rmse.

    The legend has the best method first. Those in `ours` are drawn solid, and the others dashed.
    """
    figure, (axes,) = panels(1, 1, (7.5, 5))
    methods = bands.groupby("method", sort=False)
    for method, rows in sorted(methods, key=lambda pair: np.mean(pair[1]["rmse"] ** 2)):
        style, label = ("o-", f"{method} (ours)") if method in ours else ("o--", method)
        axes.plot(rows["rmse"], (rows["low"] + rows["high"]) / 2, style, ms=3, label=label)
    axes.set(xlabel="RMSE at held-out stations (K)", ylabel="pressure (hPa)")
    axes.invert_yaxis()
    figure.legend(loc="outside right upper", frameon=False)
    return figure
