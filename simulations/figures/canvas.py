"""What all the figures share."""

from pathlib import Path

import numpy as np
import shapely
from matplotlib import patches
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from stpde.arrays import Floats
from stpde.geometry.ellipse import Ellipse
from stpde.geometry.polygons import Domain
from stpde.io.atomic import atomic_path


def panels(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes in rows, each taking `size` inches."""
    rows = max(-(-count // columns), 1)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def draw_ellipse(axes: Axes, centre: Floats, length: float, shape: Ellipse, colour: str) -> None:
    """An anisotropy's shape, with its long axis drawn at the given length."""
    x, y = centre
    outline = patches.Ellipse(
        (x, y), length, length / shape.axis_ratio, angle=np.degrees(shape.angle)
    )
    outline.set(fill=False, edgecolor=colour, linewidth=1.4, zorder=4)
    axes.add_patch(outline)


def map_axes(axes: Axes, domain: Domain) -> None:
    """Draw the domain's outline to scale, with no frame or ticks."""
    rings = [ring.coords for ring in shapely.get_rings(shapely.get_parts(domain))]
    axes.add_collection(LineCollection(rings, colors="0.25", linewidths=0.6, zorder=3))
    low, high = np.reshape(domain.bounds, (2, 2))
    margin = 0.02 * (high - low).max()
    x_limits, y_limits = zip(low - margin, high + margin, strict=True)
    axes.set(xlim=x_limits, ylim=y_limits, aspect="equal", xticks=[], yticks=[], frame_on=False)


def save(figure: Figure, path: Path) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=130)
