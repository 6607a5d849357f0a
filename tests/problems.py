"""Small data sets for the library's tests."""

import numpy as np
import shapely

from simulations.fields.sites import uniform_sites
from simulations.study import at_times
from stpde import Mesh

ELL = shapely.box(0, 0, 2, 2) - shapely.box(1, 1, 2, 2) - shapely.box(0.4, 0.4, 0.6, 0.6)
COARSE = Mesh.from_polygon(ELL, 0.12)
KNOTS = np.linspace(0, 3, 5)


def signal(points):
    t = points[:, 2] if points.shape[1] > 2 else 0
    return np.sin(2 * points[:, 0] + 1.5 * t) + np.cos(2 * points[:, 1])


def observe(points, rng, n_covariates=0, noise=0.3):
    covariates = rng.normal(2, 1, (len(points), n_covariates))
    y = signal(points) + covariates.sum(axis=1) + rng.normal(0, noise, len(points))
    return np.hstack([points, covariates]), y


def in_space(n=80, n_covariates=0, seed=0):
    rng = np.random.default_rng(seed)
    return observe(uniform_sites(ELL, n, rng), rng, n_covariates)


def in_space_time(layout="panel", n_sites=25, n_covariates=0, seed=0):
    """A full "panel", one with "gaps", or "scattered" rows that share no site or time."""
    rng = np.random.default_rng(seed)
    points = at_times(uniform_sites(ELL, n_sites, rng), KNOTS)
    if layout == "gaps":
        points = points[rng.random(len(points)) < 0.7]
    if layout == "scattered":
        count = len(points)
        points = np.column_stack([uniform_sites(ELL, count, rng), rng.uniform(0, 3, count)])
    return observe(rng.permutation(points), rng, n_covariates)
