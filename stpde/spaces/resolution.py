"""How finely the sites and the mesh each resolve the region."""

import numpy as np
from scipy.spatial import KDTree

from stpde.arrays import Floats, Indices
from stpde.geometry import Mesh
from stpde.spaces.support import Support


def areas_at_sites(mesh: Mesh, support: Support) -> tuple[Floats, Floats, Indices]:
    """Around some sites, the area for each site and for each node; and their triangles."""
    every = support.sites[0]
    sites = np.random.default_rng(0).permutation(every)[:: 1 + len(every) // 10_000]
    per_site = np.full(len(sites), mesh.areas.sum() / len(sites))
    if count := min(8, len(sites) - 1):
        per_site = np.pi * KDTree(sites).query(sites, [count + 1])[0][:, 0] ** 2 / count
    triangle = mesh.locate(sites)[0]
    return len(sites) / len(every) * per_site, 2 * mesh.areas[triangle], triangle


def nodes_among_sites(mesh: Mesh, support: Support) -> float:
    """About how many nodes lie in the area that the sites cover."""
    per_site, per_node, _ = areas_at_sites(mesh, support)
    return len(support.sites[0]) * float(np.median(per_site / per_node))
