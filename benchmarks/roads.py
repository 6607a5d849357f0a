"""The cost of K for all the Helsinki streets, and how well it follows them.

python -m benchmarks.roads
"""

import time

import numpy as np
import pandas as pd
import shapely

from simulations.fields.streets import helsinki_streets
from stpde import RoadDiffusion
from stpde.arrays import Floats
from stpde.geometry.ellipse import angle_between

CELLS = [10, 25, 50, 100, 200, 500]  # metres


def angles(matrices: Floats) -> Floats:
    long_axis = np.linalg.eigh(matrices)[1][..., 1]
    return np.arctan2(long_axis[..., 1], long_axis[..., 0])


def share_along(diffusion: RoadDiffusion) -> float:
    """The share of the roads' length that runs within 20° of its cell's long axis."""
    lines = shapely.get_parts(diffusion.roads.segmentize(diffusion.cell / 20))
    points, line = shapely.get_coordinates(lines, return_index=True)
    is_road = line[1:] == line[:-1]
    steps = np.diff(points, axis=0)[is_road]
    axis = angles(diffusion(points[:-1][is_road] + steps / 2))
    along = angle_between(axis, np.arctan2(steps[:, 1], steps[:, 0])) < np.radians(20)
    return float(np.average(along, weights=np.hypot(*steps.T)))


def measure(streets: shapely.MultiLineString, cell: float) -> dict[str, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    diffusion = RoadDiffusion(streets, cell, cars=20_000)
    seconds = {"seconds": time.perf_counter() - wall, "cpu seconds": time.process_time() - cpu}
    first, second = diffusion.matrices, RoadDiffusion(streets, cell, seed=1).matrices
    change = np.linalg.norm(first - second, 2, (2, 3)) / np.linalg.norm(first, 2, (2, 3))
    return {
        "cell": cell,
        "cells": change.size,
        **seconds,
        "most % change with the seed": 100 * change.max(),
        "% along": 100 * share_along(diffusion),
        "% along, centred": 100 * share_along(RoadDiffusion(streets, cell, centred=True)),
    }


if __name__ == "__main__":
    streets = helsinki_streets()
    print(pd.DataFrame([measure(streets, cell) for cell in CELLS]).round(1).to_string(index=False))
