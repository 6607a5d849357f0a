"""Where observations are taken."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import shapely

from stpde.arrays import Floats
from stpde.geometry.polygons import Domain


def uniform_sites(domain: Domain, count: int, rng: np.random.Generator) -> Floats:
    """Independent uniform points of the domain."""
    return np.array(list(islice(_uniform(domain, rng), count)))


def spaced_sites(
    domain: Domain, count: int, least_distance: float, rng: np.random.Generator
) -> Floats:
    """Uniform points, each rejected if it is too close to an earlier one."""
    sites = np.empty((0, 2))
    for point in islice(_uniform(domain, rng), 1000 * count):
        if (np.hypot(*(sites - point).T) >= least_distance).all():
            sites = np.vstack([sites, point])
        if len(sites) == count:
            return sites
    raise ValueError(f"The domain has no room for {count} sites {least_distance} apart.")


def square_centres(domain: Domain, count: int, side: float, rng: np.random.Generator) -> Floats:
    """The centres of independent squares, uniform among those wholly inside the domain."""
    fitting = (
        centre
        for centre in _uniform(domain, rng)
        if domain.contains(shapely.box(*centre - side / 2, *centre + side / 2))
    )
    return np.array(list(islice(fitting, count)))


def square_means(field: Callable[[Floats], Floats], points: Floats, side: float) -> Floats:
    """The mean of a space-time field over the square around each point, by Gauss quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    dx, dy = np.meshgrid(side / 2 * nodes, side / 2 * nodes)
    offsets = np.column_stack([dx.ravel(), dy.ravel(), np.zeros(dx.size)])
    values = field((points[:, None] + offsets).reshape(-1, 3)).reshape(len(points), -1)
    return values @ np.outer(weights, weights).ravel() / 4


def _uniform(domain: Domain, rng: np.random.Generator) -> Iterator[Floats]:
    low, high = np.reshape(domain.bounds, (2, 2))
    while True:
        point = rng.uniform(low, high)
        if shapely.contains_xy(domain, *point):
            yield point
