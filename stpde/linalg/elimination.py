"""The elimination tree of an order, with its blocks merged wherever that saves time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices, Mask
from stpde.linalg.ordering import nested_dissection, sweep

# Besides its arithmetic a front costs, in flops that take as long:
PER_FRONT = 1.0e6
PER_UPDATE_CELL = 40
PER_FACTOR_CELL = 60


@dataclass(frozen=True)
class Tree:
    """Supernodes of a graph's vertices, children first."""

    supernode: Indices  # of each vertex
    first_use: Indices  # the first block that each vertex is coupled to
    later: list[Indices]  # the vertices that each supernode is coupled to when it is eliminated
    cost: float


def best_tree(graph: sparse.csr_array, weights: Indices, positions: Floats, last: Mask) -> Tree:
    """By nested dissection, unless the graph is so long and thin that a sweep is cheaper."""
    free, labels = np.flatnonzero(~last), np.full(len(weights), weights.sum())
    inner, sizes = graph[free][:, free] if last.any() else graph, weights[free]
    labels[free] = nested_dissection(inner, sizes, positions[free])
    best = _tree(graph, weights, labels)
    for along in positions[free].T:
        if np.isnan(along).all():
            continue
        order, widths = sweep(inner, sizes, along)
        widths = widths + weights[last].sum()
        if widths**2 @ sizes[order] < best.cost:
            width = widths.mean()
            step = min(range(8, 1000, 8), key=lambda n: _cost(n, width) / n)
            labels[free[order]] = (sizes[order].cumsum() - sizes[order]) // step
            best = min(best, _tree(graph, weights, labels), key=lambda tree: tree.cost)
    return best


def _tree(graph: sparse.csr_array, weights: Indices, labels: Indices) -> Tree:
    block = np.unique(labels, return_inverse=True)[1]
    sizes, count = np.bincount(block, weights).tolist(), len(block)
    members = sparse.csr_array(
        (np.ones(count, dtype=bool), (block, np.arange(count))), (len(sizes), count)
    )
    touched = members @ graph
    first_use = block.copy()
    np.minimum.at(
        first_use, touched.indices, np.repeat(np.arange(len(sizes)), np.diff(touched.indptr))
    )

    linked = [[own] for own in np.split(touched.indices, touched.indptr[1:-1])]
    later, parents = [], []
    for number in range(len(sizes)):
        vertices = np.concatenate(linked[number])
        vertices = np.sort(vertices[block[vertices] > number])
        if len(vertices):
            vertices = vertices[np.append(True, vertices[1:] != vertices[:-1])]
            linked[parent := block[vertices].min()].append(vertices)
        later.append(vertices)
        parents.append(parent if len(vertices) else -1)

    widths = [float(weights[vertices].sum()) for vertices in later]
    home, cost = np.arange(len(sizes)), 0.0
    for child, parent in enumerate(parents):
        alone = _cost(sizes[child], widths[child])
        joined = _cost(sizes[child] + sizes[parent], widths[parent])
        if parent >= 0 and joined < alone + _cost(sizes[parent], widths[parent]):
            home[child] = parent
            sizes[parent] += sizes[child]
        else:
            cost += alone
    for child in reversed(range(len(home))):
        home[child] = home[home[child]]
    kept, supernode = np.unique(home, return_inverse=True)
    return Tree(supernode[block], first_use, [later[number] for number in kept], cost)


def _cost(n: float, m: float) -> float:
    """Of a front with n unknowns of its own and m later ones."""
    arithmetic = n**3 + n * m * (n + m)
    return PER_FRONT + arithmetic + PER_UPDATE_CELL * m * m + PER_FACTOR_CELL * n * (n + m)
