"""The sizes of λ to scan: from where the data resolve no finer modes to where one or two survive.

A mode that L magnifies by μ is shrunk by half where λμ² is the weight per unit area. By Weyl's
law the kth mode has a squared wavenumber near 4πk / area.
"""

import numpy as np
from scipy.spatial import KDTree

from stpde.arrays import Floats, Indices
from stpde.solvers.solution import Problem


def scan_ranges(problem: Problem) -> Floats:
    """A row of the least and the greatest log λ: for steps in time if any, and then for a state."""
    basis, mesh = problem.basis, problem.basis.mesh
    width = np.hypot(*np.ptp(mesh.nodes, axis=0))
    mean_density = problem.weights.sum() / mesh.areas.sum()
    slowest = np.median(basis.equation.rates(np.pi / width))
    densities, fastest = _finest_modes(problem)

    def ends(extent: float, least_rate: float, most_rate: float) -> Floats:
        low = np.quantile(densities / (fastest + most_rate) ** 2, 0.1)
        return np.log(np.array([low, mean_density / (slowest + least_rate) ** 2]) / extent)

    if basis.knots is None:
        return ends(1, 0, 0)[None]
    duration, n_steps = float(np.ptp(basis.knots)), len(basis.knots) - 1
    return np.array([ends(duration, 1 / duration, n_steps / duration), ends(n_steps, 0, 0)])


def _finest_modes(problem: Problem) -> tuple[Floats, Floats]:
    """Around some sites, the data's density and the μ of the finest mode that they resolve."""
    per_site, per_node, triangle = areas_at_sites(problem)
    rates = problem.basis.equation.rates(
        np.sqrt(4 * np.pi / np.maximum(per_node, per_site)), triangle
    )
    return problem.weights.sum() / len(problem.sampling.support.sites[0]) / per_site, rates


def areas_at_sites(problem: Problem) -> tuple[Floats, Floats, Indices]:
    """Around some sites, the area for each site and for each node; and their triangles."""
    sites, mesh = problem.sampling.support.sites[0], problem.basis.mesh
    every = 1 + len(sites) // 10_000
    sites = np.random.default_rng(0).permutation(sites)[::every]
    per_site = np.full(len(sites), mesh.areas.sum() / len(sites))
    if count := min(8, len(sites) - 1):
        per_site = np.pi * KDTree(sites).query(sites, [count + 1])[0][:, 0] ** 2 / count
    triangle = mesh.locate(sites)[0]
    share = len(sites) / len(problem.sampling.support.sites[0])
    return share * per_site, 2 * mesh.areas[triangle], triangle
