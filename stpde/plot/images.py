"""Values on the cells of a map, and painting them within an outline."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from scipy import ndimage

from stpde.arrays import Floats
from stpde.geometry.polygons import Domain, width_of
from stpde.models.gridding import cell_centres

CELLS = 12_000  # within the region, over all panels: a field without a mesh is costly at each
LEAST_CELLS, MOST_ACROSS = 4_000, 500


class Images(NamedTuple):
    x: Floats
    y: Floats
    step: float
    values: Floats  # by panel, y and x
    interpolation: str | None = None

    def within(self, shown: Domain) -> Floats:
        """The finite values of the cells inside."""
        seen = self.values[:, shapely.contains_xy(shown, *np.meshgrid(self.x, self.y))]
        return seen[np.isfinite(seen)]

    def paint(
        self, axes: Axes, number: int, shown: Domain, colours: str, norm: Normalize
    ) -> AxesImage:
        x, y, half = self.x, self.y, self.step / 2
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim(), "aspect": axes.get_aspect()}
        image = axes.imshow(
            self.values[number], colours, norm, interpolation=self.interpolation, origin="lower",
            extent=(x[0] - half, x[-1] + half, y[0] - half, y[-1] + half),
        )  # fmt: skip
        image.set_clip_path(PathPatch(outline_path(shown), transform=axes.transData))
        axes.set(**limits)
        return image


def sampled(
    function: Callable[[Floats], Floats], shown: Domain, count: int, n_nodes: int = 0
) -> Images:
    """A function from the centres of the cells inside to their values in `count` panels.

    Where it gives NaN, the map is blank. It has at least as many cells as a mesh has `n_nodes`.
    """
    step = max(
        np.sqrt(shown.area / max(CELLS / count, LEAST_CELLS, n_nodes)),
        width_of(shown) / MOST_ACROSS,
    )
    x, y, step = cell_centres(shown, step, count)
    cells = np.stack(np.meshgrid(x, y), axis=-1)
    inside = shapely.contains_xy(shown, cells[..., 0], cells[..., 1])
    values = np.full((count, len(y), len(x)), np.nan)
    values[:, inside] = function(cells[inside])
    return Images(x, y, step, values[:, *_nearest(~inside)], "bilinear")


def bled(values: Floats) -> Floats:
    """Each empty cell takes its nearest value, so that the outline alone cuts the edge."""
    return values[*_nearest(np.isnan(values))]


def outline_path(domain: Domain) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(domain)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))


def _nearest(empty: Floats) -> Floats:
    return ndimage.distance_transform_edt(empty, None, False, True)
