"""The elimination tree of an order, with its blocks merged wherever that saves time."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices, Mask
from stpde.linalg.ordering import axis_ranks, nested_dissection, sweep

# Besides its arithmetic a front costs, in flops that take as long:
PER_FRONT = 500_000
PER_UPDATE_CELL = 60
PER_FACTOR_CELL = 100


@dataclass(frozen=True)
class Tree:
    """Supernodes of a graph's vertices, children first."""

    supernode: Indices  # of each vertex
    later: list[Indices]  # the vertices that each supernode is coupled to when it is eliminated
    cost: float  # in flops, overheads included


def best_tree(graph: sparse.csr_array, weights: Indices, positions: Floats, last: Mask) -> Tree:
    """By nested dissection, unless the graph is so long and thin that a sweep is cheaper."""
    free, labels = np.flatnonzero(~last), np.full(len(weights), weights.sum())
    inner, sizes = graph[free][:, free] if last.any() else graph, weights[free]
    ranks = axis_ranks(positions[free])
    labels[free] = nested_dissection(inner, sizes, ranks)
    best = _tree(graph, weights, labels)
    for rank in ranks[(ranks >= 0).any(axis=1)]:
        order, widths = sweep(inner, sizes, rank)
        widths = widths + weights[last].sum()
        if widths**2 @ sizes[order] < best.cost:  # a lower bound on the sweep's
            width = widths.mean()
            step = min(range(8, 1000, 8), key=lambda n: _cost(n, width) / n)
            labels[free[order]] = (sizes[order].cumsum() - sizes[order]) // step
            best = min(best, _tree(graph, weights, labels), key=lambda tree: tree.cost)
    return best


def _tree(graph: sparse.csr_array, weights: Indices, labels: Indices) -> Tree:
    """Eliminates by increasing label, and merges a block with its parent if that is cheaper."""
    block = np.unique(labels, return_inverse=True)[1]
    later, parents = _fill(graph, block)
    sizes = np.bincount(block, weights).tolist()
    widths = [float(weights[vertices].sum()) for vertices in later]
    home, cost = list(range(len(sizes))), 0.0
    for child, parent in enumerate(parents):
        alone = _cost(sizes[child], widths[child])
        joined = _cost(sizes[child] + sizes[parent], widths[parent])
        if parent != child and joined < alone + _cost(sizes[parent], widths[parent]):
            home[child] = parent
            sizes[parent] += sizes[child]
        else:
            cost += alone
    for child in reversed(range(len(home))):
        home[child] = home[home[child]]
    kept, supernode = np.unique(home, return_inverse=True)
    return Tree(supernode[block], [later[number] for number in kept], cost)


def _fill(graph: sparse.csr_array, block: Indices) -> tuple[list[Indices], list[int]]:
    """Each block's later vertices, and its parent. A root is its own parent."""
    members = sparse.csr_array((np.ones(len(block), dtype=bool), (block, np.arange(len(block)))))
    touched = members @ graph
    linked = [[touched.indices[a:b]] for a, b in pairwise(touched.indptr.tolist())]
    later, parents = [], list(range(len(linked)))
    for number, lists in enumerate(linked):
        vertices = np.concatenate(lists)
        vertices = np.sort(vertices[block[vertices] > number])
        if len(vertices):
            vertices = vertices[np.append(True, vertices[1:] != vertices[:-1])]
            parents[number] = int(block[vertices].min())
            linked[parents[number]].append(vertices)
        later.append(vertices)
    return later, parents


def _cost(n: float, m: float) -> float:
    """Of a front with n unknowns of its own and m later ones."""
    arithmetic = n**3 + n * m * (n + m)
    return PER_FRONT + arithmetic + PER_UPDATE_CELL * m * m + PER_FACTOR_CELL * n * (n + m)
