"""Whether a field needs a mesh, how fine a one, and how rows see it."""

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.geometry.coastline import nearest_on
from stpde.priors.kernel import Points, selection
from stpde.priors.spde import OnMesh
from stpde.spaces.elements import element_values
from stpde.spaces.regions import Shapes, lattice_cells
from stpde.spaces.resolution import (
    cached_following,
    cached_subdivision,
    node_spacing,
    nodes_among_sites,
)
from stpde.spaces.support import Support
from stpde.terms.base import Context
from stpde.terms.rows import CELLS_ACROSS

MAX_NODES, MOST_OWN_NODES = 500_000, 300_000
MOST_EXACT_SITES, MOST_EXACT_ROWS, MOST_EXACT_WORK = 1_000, 3_000, 6e9
MOST_SCATTERED_ROWS = 4_000
MOST_CHOSEN_NODES = 30_000
MANY_TIMES, MOST_LONE_TIMES = 150, 1_000
NODES_PER_EDF, NODES_PER_RANGE = 10, 5


def has_shore(context: Context) -> bool:
    return context.mesh is not None and context.mesh.has_boundary


def has_few_sites(context: Context, support: Support) -> bool:
    """Whether a covariance in closed form is affordable, beside any fields in time.

    It is worth more sites where there are so many times that a mesh would have to be coarse.
    """
    n_sites, rows = len(support.sites[0]), context.rows
    in_time = [call for call in context.calls if call.name == "field" and len(call.arguments) > 2]
    n_times = max((len(np.unique(rows.numbers(call.arguments[2]))) for call in in_time), default=1)
    if n_times > MANY_TIMES and len(rows) <= MOST_SCATTERED_ROWS:
        return support.regions is None
    most_sites = MOST_EXACT_SITES if n_times <= MANY_TIMES else MOST_EXACT_ROWS
    if support.regions is not None or n_sites > most_sites:
        return False
    return len(rows) <= MOST_EXACT_ROWS or n_times * n_sites**3 <= MOST_EXACT_WORK


def extent_and_spacing(support: Support) -> tuple[float, float]:
    """The diameter of the sites, and the distance within which a quarter have a neighbour."""
    sites = support.sites[0]
    if len(sites) < 3:
        raise InputError(f"Found {len(sites)} distinct site(s); at least 3 are needed.")
    extent = float(np.hypot(*np.ptp(sites, axis=0)))
    tree = KDTree(sites, leafsize=64, compact_nodes=False, balanced_tree=False)
    gaps = tree.query(sites[:: 1 + len(sites) // 2_000], [2])[0]
    return extent, max(float(np.quantile(gaps, 0.25)), 1e-6 * extent)


def most_nodes(n_times: int) -> float:
    """For a factorisation of about 10¹⁰ operations, along time or by dissection in space."""
    return min(max((4e9 / n_times) ** (1 / 3), (4e7 / n_times**3) ** (2 / 3)), MOST_CHOSEN_NODES)


def around(support: Support, n_times: int) -> Mesh:
    if n_times > max(MOST_LONE_TIMES, len(support.points) / 3):
        raise InputError(
            f"There are {n_times:,} distinct times, and the limit is {MOST_LONE_TIMES:,} where few "
            "rows share each. Round them, for example to months."
        )
    n_nodes = min(np.clip(len(support.sites[0]), 800, 3_000), most_nodes(n_times) / 2)
    return Mesh.around(support.frame, n_nodes=int(n_nodes))


def following(context: Context, support: Support, n_nodes: int, within_shore: bool = True) -> Mesh:
    """A field's own mesh."""
    shore = context.mesh if within_shore and has_shore(context) else None
    return cached_following(support.frame, shore and shore.outline, n_nodes)


def require_few_stations(support: Support) -> None:
    if support.regions is not None:
        raise InputError("stations=True is for rows at sites, not over regions.")
    if (count := len(support.sites[0])) > MOST_EXACT_ROWS:
        raise InputError(
            f"stations=True takes up to {MOST_EXACT_ROWS:,} sites, not {count:,}. Add (1 | site)."
        )


def subdivided(mesh: Mesh, parts: int) -> Mesh:
    if (n_nodes := len(mesh.nodes) * parts**2) > MAX_NODES:
        raise InputError(
            f"The mesh would have about {n_nodes:,} nodes, and the limit is {MAX_NODES:,}. Ask "
            "for fewer nodes or subdivisions."
        )
    return cached_subdivision(mesh, parts)


def parts_for(mesh: Mesh, support: Support, n_times: int, length: float, edf: float) -> int:
    """In how many parts to cut each edge, for a field of this range and edf, within a budget."""
    for_detail = np.sqrt(NODES_PER_EDF * edf / n_times / nodes_among_sites(mesh, support))
    for_range = NODES_PER_RANGE * node_spacing(mesh, support) / length if edf > 3 else 1
    n_sites, budget = len(support.sites[0]), most_nodes(n_times)
    if support.regions is not None:  # a region couples every pair of its nodes
        budget = min(budget, 200 * n_sites)
    elif n_times * n_sites**3 <= MOST_EXACT_WORK:  # the field is reduced to its sites
        budget = max(budget, min(1e9 / n_sites**2, MOST_CHOSEN_NODES / 3))
    return max(int(min(np.ceil(max(for_detail, for_range)), np.sqrt(budget / len(mesh.nodes)))), 1)


def on_mesh(mesh: Mesh, support: Support) -> OnMesh:
    """A key for each distinct site or region."""
    sites = support.sites[0]
    elements = support.sampling(mesh, None).space
    if not len(beyond := np.flatnonzero(elements.sum(axis=1) == 0)):
        return OnMesh(elements)
    nearest = nearest_on(mesh.nodes[mesh.boundary_edges], sites[beyond])
    elements = elements + selection(beyond, len(sites)).T @ element_values(mesh, nearest)
    return OnMesh(sparse.csr_array(elements), beyond, sites[beyond] @ [1, 1j], nearest @ [1, 1j])


def over_regions(regions: Shapes, mesh: Mesh | None) -> Points:
    """For a field with no mesh: means over the regions, or their parts within any shore."""
    if mesh is not None and mesh.has_boundary:
        regions = np.where(
            shapely.area(regions) > 0, shapely.intersection(regions, mesh.outline), regions
        )
    centroids, shares = lattice_cells(regions, CELLS_ACROSS)
    points, point = np.unique(centroids @ [1, 1j], return_inverse=True)
    return Points(points, shares @ selection(point, len(points)))
