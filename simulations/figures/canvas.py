"""What all the figures share."""

from pathlib import Path

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from stpde.geometry.polygons import Domain
from stpde.io.atomic import atomic_path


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
