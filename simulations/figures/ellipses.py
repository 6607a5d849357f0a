"""The ellipse of an anisotropy, drawn on a map."""

import numpy as np
from matplotlib import patches
from matplotlib.axes import Axes

from stpde.arrays import Floats
from stpde.geometry.ellipse import Ellipse


def draw_ellipse(axes: Axes, centre: Floats, length: float, shape: Ellipse, colour: str) -> None:
    """An anisotropy's shape, with its long axis drawn at the given length."""
    x, y = centre
    outline = patches.Ellipse(
        (x, y), length, length / shape.axis_ratio, angle=np.degrees(shape.angle)
    )
    outline.set(fill=False, edgecolor=colour, linewidth=1.4, zorder=4)
    axes.add_patch(outline)
