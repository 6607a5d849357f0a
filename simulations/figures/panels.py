"""The truth, the data and every estimate of one replicate, side by side."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from simulations.figures.ellipses import draw_ellipse
from simulations.figures.methods import mark_ours
from simulations.study import Replicate, Study
from stpde.arrays import Floats, Mask
from stpde.geometry.ellipse import Ellipse
from stpde.plot.canvas import map_axes

N_TIMES_SHOWN = 5
WIDTH = 13  # inches, as are the margins below


def fields_panel(
    study: Study,
    replicate: Replicate,
    estimates: dict[str, Floats],
    scores: pd.DataFrame,
    ours: Collection[str] = (),
) -> Figure:
    """`estimates` has each method's field on the grid, and `scores` the study's rows."""
    painter = Painter(study, replicate, estimates)
    first = scores[scores["replicate"] == replicate.number].set_index("method")
    figure = painter.over_time() if study.has_time else painter.with_ellipses(first)
    labels = [text for axes in figure.axes for text in (axes.title, axes.yaxis.label)]
    mark_ours(labels, [label.get_text().partition("\n")[0] for label in labels], ours)
    bar = figure.add_axes((0.945, 0.25, 0.012, 0.5))
    figure.colorbar(painter.colours, cax=bar, extend="both")
    title = f"{study.title} (replicate {replicate.number})"
    figure.suptitle(title, y=1 - 0.1 / figure.get_figheight())
    return figure


class Painter:
    """Draws fields and data on one scale of colours."""

    def __init__(self, study: Study, replicate: Replicate, estimates: dict[str, Floats]) -> None:
        self._study, self._replicate, self._estimates = study, replicate, estimates
        sample, low, high = replicate.sample, replicate.truth.min(), replicate.truth.max()
        limit = max(-low, high)
        scale = (
            (Normalize(-limit, limit), "RdBu_r") if low <= 0 <= high else (Normalize(low, high),)
        )
        self.colours = ScalarMappable(*scale)
        self._data = sample.y - replicate.parameters.get("beta", 0) * sample.covariates.sum(axis=1)
        self._fields = [replicate.truth, None, *estimates.values()]
        self._labels = ["truth", "data − βw" if sample.covariates.size else "data"]
        for method, field in estimates.items():
            rmse = np.sqrt(np.mean((field - replicate.truth) ** 2))
            self._labels.append(
                method + ("\nno estimate" if np.isnan(rmse) else f"\nRMSE {rmse:.3f}")
            )

    def over_time(self) -> Figure:
        """A row for each field, and a column for each of some of the times scored."""
        scored = np.unique(self._study.grid[:, 2])
        times = scored[
            np.unique(np.linspace(0, len(scored) - 1, N_TIMES_SHOWN).round().astype(int))
        ]
        figure, grid = self._grid(len(times) * len(self._fields), len(times), left=1.9, gap=0.05)
        for i, axes in enumerate(grid):
            row, column = divmod(i, len(times))
            self._draw(axes, self._fields[row], times[column])
            if row == 0:
                axes.set_title(f"t = {times[column]:.2f}", fontsize=10)
            if column == 0:
                axes.set_ylabel(self._labels[row], rotation=0, ha="right", va="center")
        return figure

    def with_ellipses(self, scores: pd.DataFrame) -> Figure:
        """A map for each field, with its true or estimated anisotropy if it has one."""
        low, high = np.reshape(self._study.domain.bounds, (2, 2))
        width, height = high - low
        figure, grid = self._grid(len(self._fields), 4 if width > 1.5 * height else 6, 0.1, 0.5)
        known = [self._replicate.parameters, {}, *(scores.loc[name] for name in self._estimates)]
        for axes, field, label, values in zip(grid, self._fields, self._labels, known, strict=True):
            self._draw(axes, field, None)
            axes.set_title(label, fontsize=10, pad=2)
            shape = Ellipse(*(values.get(name, np.nan) for name in Ellipse._fields))
            if np.isfinite(shape).all():
                draw_ellipse(axes, (low + high) / 2, 0.4 * width, shape, "black")
        return figure

    def _grid(self, count: int, columns: int, left: float, gap: float) -> tuple[Figure, list[Axes]]:
        # Placed by hand: automatic layout of so many maps takes longer than fitting them.
        low, high = np.reshape(self._study.domain.bounds, (2, 2))
        width = (WIDTH - left - 0.9) / columns
        height = width * (high - low)[1] / (high - low)[0]
        total = 0.7 + -(-count // columns) * (height + gap)
        figure, grid = Figure(figsize=(WIDTH, total)), []
        for row, column in (divmod(i, columns) for i in range(count)):
            x, y = left + column * width, total - 0.6 - (row + 1) * (height + gap)
            grid.append(figure.add_axes((x / WIDTH, y / total, width / WIDTH, height / total)))
        return figure, grid

    def _draw(self, axes: Axes, field: Floats | None, time: float | None) -> None:
        """A field on the grid, or else the data, at one time if there is time."""
        points = self._replicate.sample.X if field is None else self._study.grid
        now = slice(None) if time is None else _nearest_in_time(points[:, 2], time)
        x, y = points[now, :2].T
        colours = self.colours.to_rgba((self._data if field is None else field)[now])
        if field is None:
            axes.scatter(x, y, c=colours, s=14, edgecolors="0.4", linewidths=0.2)
        elif step := _lattice_step(points[now, :2]):
            column, row = np.round(np.array([x - x.min(), y - y.min()]) / step).astype(int)
            image = np.zeros((row.max() + 1, column.max() + 1, 4))
            image[row, column] = colours
            half = step / 2
            extent = (x.min() - half, x.max() + half, y.min() - half, y.max() + half)
            axes.imshow(image, origin="lower", extent=extent)
        else:
            axes.scatter(x, y, c=colours, s=min(15_000 / len(x), 40), linewidths=0)
        map_axes(axes, self._study.domain)


def _nearest_in_time(times: Floats, time: float) -> Mask:
    """The rows at that time, or where each has its own, those within a twentieth of the period."""
    apart = np.abs(times - time)
    scattered = len(np.unique(times)) > len(times) / 5
    return apart <= apart.min() + np.ptp(times) * (0.05 if scattered else 1e-9)


def _lattice_step(points: Floats) -> float | None:
    """The side of the cells, if the points are centres in a square lattice."""
    offsets = points - points.min(axis=0)
    gaps = np.diff(np.unique(offsets[:, 0]))
    if not len(gaps) or offsets.max() > 2000 * gaps.min():
        return None
    cells = offsets / gaps.min()
    on_lattice = np.allclose(cells, cells.round(), atol=0.01)
    return (
        gaps.min()
        if on_lattice and np.diff(np.unique(cells[:, 1].round())).min(initial=2) == 1
        else None
    )
