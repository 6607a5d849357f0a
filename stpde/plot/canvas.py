"""What all figures share."""

from pathlib import Path
from textwrap import wrap
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from stpde.geometry.polygons import Domain
from stpde.io.atomic import atomic_path

BLUE, PALE_BLUE, RED = "#08519c", "#9ecae1", "#cb181d"


def panels(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes in rows, each taking `size` inches."""
    rows = max(-(-count // columns), 1)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def draw_outline(axes: Axes, domain: Domain, width: float = 0.6) -> None:
    """Draw the domain's outline to scale, and fit the view to it."""
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(domain))]
    axes.add_collection(LineCollection(rings, colors="0.25", linewidths=width, zorder=3))
    low, high = np.reshape(domain.bounds, (2, 2))
    margin = 0.02 * (high - low).max()
    x_limits, y_limits = zip(low - margin, high + margin, strict=True)
    axes.set(xlim=x_limits, ylim=y_limits, aspect="equal")


def map_axes(axes: Axes, domain: Domain) -> None:
    """The outline, with no frame or ticks."""
    draw_outline(axes, domain)
    axes.set(xticks=[], yticks=[], frame_on=False)


def colour_bar(axes: Axes, drawn: ScalarMappable, label: str = "") -> None:
    """Beside one panel of several, which stays in the middle of its place."""
    axes.figure.colorbar(drawn, ax=axes, shrink=0.8, label=label, panchor=False)


def time_axis(axes: Axes, dates: bool) -> None:
    if dates:
        locator = AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(axis="x", useOffset=False)


def thinned(values: NDArray[Any], most: int) -> NDArray[Any]:
    """At most so many, evenly by position and with both ends."""
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)]


def heading(figure: Figure, title: str, conditions: str) -> None:
    """A title, and under it any conditions, wrapped to the figure's width."""
    lines = [title, *wrap(conditions, int(11 * figure.get_figwidth()), max_lines=3)]
    figure.suptitle("\n".join(lines), fontsize=11 if conditions else None)
    figure.set_figheight(figure.get_figheight() + 0.18 * (len(lines) - 1))


def plain(text: str) -> str:
    """The user's text, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    """Write the figure, whose layout is then fixed."""
    figure.set_dpi(130)
    if engine := figure.get_layout_engine():  # left to savefig, this would cost a second drawing
        engine.execute(figure)
        figure.set_layout_engine(None)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi="figure")
