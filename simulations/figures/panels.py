"""The truth, the data and every estimate, side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from simulations.figures.canvas import map_axes
from simulations.study import GRID_STEP, Replicate, Study
from stpde.arrays import Floats

N_TIMES_SHOWN = 5


def fields_panel(study: Study, replicate: Replicate, estimates: dict[str, Floats]) -> Figure:
    """A row for the truth, the data and each method; a column for each of some sampling times."""
    sample, truth = replicate.sample, replicate.truth
    sampled = np.unique(sample.X[:, 2])
    times = sampled[np.linspace(0, len(sampled) - 1, N_TIMES_SHOWN).round().astype(int)]
    limit = np.abs(truth).max()
    colours = ScalarMappable(Normalize(-limit, limit), "RdBu_r")
    data = sample.y - replicate.parameters.get("beta", 0) * sample.covariates.sum(axis=1)

    figure = Figure(figsize=(13, 0.7 + 1.05 * (len(estimates) + 2)), layout="constrained")
    rows = figure.subplots(len(estimates) + 2, len(times))
    for axes in rows.flat:
        map_axes(axes, study.domain)
    labels = ["truth", "data − βw" if sample.covariates.size else "data"]
    labels += [_label(name, field, truth) for name, field in estimates.items()]
    for axes, label in zip(rows[:, 0], labels, strict=True):
        axes.set_ylabel(label, rotation=0, ha="right", va="center")

    for (of_truth, of_data, *of_methods), time in zip(rows.T, times, strict=True):
        of_truth.set_title(f"t = {time:.2f}", fontsize=10)
        now = sample.X[:, 2] == time
        dots = colours.to_rgba(data[now])
        of_data.scatter(*sample.X[now, :2].T, c=dots, s=14, edgecolors="0.4", linewidths=0.2)
        now = np.isclose(study.grid[:, 2], time)
        for axes, field in zip([of_truth, *of_methods], [truth, *estimates.values()], strict=True):
            _draw_field(axes, study.grid[now, :2], field[now], colours)
    figure.colorbar(colours, ax=rows, shrink=0.6, aspect=30, pad=0.01, extend="both")
    figure.suptitle(f"{study.name}: {study.description} (replicate {replicate.number})")
    return figure


def _label(method: str, field: Floats, truth: Floats) -> str:
    rmse = np.sqrt(np.mean((field - truth) ** 2))
    return f"{method}\n" + ("no estimate" if np.isnan(rmse) else f"RMSE {rmse:.3f}")


def _draw_field(axes: Axes, points: Floats, values: Floats, colours: ScalarMappable) -> None:
    column, row = np.round((points - points.min(axis=0)) / GRID_STEP).astype(int).T
    image = np.full((row.max() + 1, column.max() + 1), np.nan)
    image[row, column] = values
    x, y = (points[:, i].min() + GRID_STEP * np.arange(n) for i, n in enumerate(image.shape[::-1]))
    axes.pcolormesh(x, y, image, cmap=colours.cmap).set_norm(colours.norm)
