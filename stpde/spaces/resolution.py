"""How finely the sites and the mesh each resolve the region."""

from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from stpde.arrays import Floats, Indices
from stpde.geometry import Mesh
from stpde.geometry.polygons import Domain
from stpde.spaces.support import Support
from stpde.spaces.tensor import FieldBasis

REACH = np.log(1e7)  # how far, in log λ, a search may go beyond the `lambda_ranges`

cached_subdivision = lru_cache(maxsize=4)(Mesh.subdivided)  # replicates and folds share a mesh


def cached_following(sites: Floats, shore: Domain | None, n_nodes: int) -> Mesh:
    """`Mesh.following`, which the several fits to one table share."""
    return _following(np.ascontiguousarray(sites, float).tobytes(), shore, n_nodes)


@lru_cache(maxsize=4)
def _following(sites: bytes, shore: Domain | None, n_nodes: int) -> Mesh:
    return Mesh.following(np.frombuffer(sites).reshape(-1, 2), shore, n_nodes=n_nodes)


def areas_at_sites(mesh: Mesh, support: Support) -> tuple[Floats, Floats, Indices]:
    """Around some sites, the area for each site and for each node; and their triangles."""
    every = support.sites[0]
    sites = np.random.default_rng(0).permutation(every)[:: 1 + len(every) // 10_000]
    per_site = np.full(len(sites), mesh.areas.sum() / len(sites))
    if count := min(8, len(sites) - 1):
        per_site = np.pi * KDTree(sites).query(sites, [count + 1])[0][:, 0] ** 2 / count
    triangle = mesh.locate(sites)[0]
    return len(sites) / len(every) * per_site, 2 * mesh.areas[triangle], triangle


def node_spacing(mesh: Mesh, support: Support) -> float:
    """The typical distance between nodes, around the sites."""
    return float(np.sqrt(np.median(areas_at_sites(mesh, support)[1])))


def nodes_among_sites(mesh: Mesh, support: Support) -> float:
    """About how many nodes lie in the area that the sites cover."""
    per_site, per_node, _ = areas_at_sites(mesh, support)
    return len(support.sites[0]) * float(np.median(per_site / per_node))


def lambda_ranges(basis: FieldBasis, support: Support, weights: Floats) -> Floats:
    """For each log λ, a row from where the data resolve no finer modes to where few survive.

    A mode that L magnifies by μ is shrunk by half where λμ² is the weight per unit area. By Weyl's
    law the kth mode has a squared wavenumber near 4πk / area.
    """
    if basis.separable and basis.time_basis is not None:
        return _modal_ranges(basis, support, weights)
    mesh = basis.mesh
    slowest = np.median(basis.equation.rates(np.pi / np.hypot(*np.ptp(mesh.nodes, axis=0))))
    per_site, per_node, triangle = areas_at_sites(mesh, support)
    fastest = basis.equation.rates(np.sqrt(4 * np.pi / np.maximum(per_node, per_site)), triangle)
    densities = weights.sum() / len(support.sites[0]) / per_site

    def between(extent: float, least_rate: float, most_rate: float) -> Floats:
        low = np.quantile(densities / (fastest + most_rate) ** 2, 0.1)
        high = weights.sum() / mesh.areas.sum() / (slowest + least_rate) ** 2
        return np.log(np.array([low, high]) / extent)

    if basis.knots is None:
        return between(1, 0, 0)[None]
    duration, n_steps = float(np.ptp(basis.knots)), len(basis.knots) - 1
    return np.array([between(duration, 1 / duration, n_steps / duration), between(n_steps, 0, 0)])


def _modal_ranges(basis: FieldBasis, support: Support, weights: Floats) -> Floats:
    """In space, in time and in both."""
    space, time = basis.space, basis.time
    density = weights.sum() * np.mean(space.vectors[:, 0] ** 2) * np.mean(time.vectors[:, 0] ** 2)
    ends = []
    for roughness, count in [(space.roughness, len(support.sites[0])), (time.roughness, None)]:
        ends.append(roughness[roughness > 0][:count][[-1, 0]])
    return np.log(density / np.array([*ends, ends[0] * ends[1]]))
