"""A map of the anisotropy that roads give."""

import numpy as np
import shapely
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.figure import Figure

from stpde.geometry.roads import RoadDiffusion
from stpde.plot.canvas import BLUE, RED, draw_outline, panels


def road_ellipses(diffusion: RoadDiffusion) -> Figure:
    """The roads, and in each cell an ellipse with the direction and the axis ratio of its K.

    The axes are in the ratio of the square roots of K's eigenvalues, as the field's ranges are.
    """
    columns, rows = diffusion.matrices.shape[:2]
    shape = np.clip(rows / columns, 0.25, 2.5)
    side = np.clip(0.2 * np.sqrt(columns * rows), 5, 14) / np.sqrt(shape)
    figure, (axes,) = panels(1, 1, (side + 1, side * shape + 0.7))
    lines = [shapely.get_coordinates(road) for road in shapely.get_parts(diffusion.roads)]
    axes.add_collection(LineCollection(lines, colors=BLUE, linewidths=0.7))

    values, vectors = np.linalg.eigh(diffusion.matrices.reshape(-1, 2, 2))
    short, long = np.sqrt(values).T
    # One scale for all, at which the longest just fits its cell.
    scale = 0.95 * diffusion.cell / long.max()
    ellipses = EllipseCollection(
        scale * long,
        scale * short,
        np.degrees(np.arctan2(vectors[:, 1, 1], vectors[:, 0, 1])),
        units="xy",
        offsets=diffusion.centres.reshape(-1, 2),
        offset_transform=axes.transData,
        facecolors="none",
        edgecolors=np.where(np.isclose(long, short), "0.7", RED).tolist(),
        linewidths=1,
        zorder=3,
    )
    axes.add_collection(ellipses)
    draw_outline(axes, shapely.box(*diffusion.bounds), width=0)
    axes.set(xlabel="x", ylabel="y", title=f"K in cells of side {diffusion.cell:g}")
    axes.locator_params(nbins=6)
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    return figure
