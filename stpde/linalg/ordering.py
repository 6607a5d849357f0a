"""Fill-reducing orders for a graph whose vertices have weights and, on some axes, coordinates."""

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices
from stpde.linalg.separators import SEPARATOR, Bisector, largest_neighbour


def axis_ranks(positions: Floats) -> Indices:
    """A row for each axis, with −1 where there is no coordinate. The other axes break ties."""
    ranks, order = np.empty(positions.T.shape, dtype=np.intp), np.lexsort(positions.T)
    for rank, along in zip(ranks, positions.T, strict=True):
        rank[order[np.argsort(along[order], kind="stable")]] = np.arange(len(order))
    return np.where(np.isnan(positions.T), -1, ranks)


def nested_dissection(graph: sparse.csr_array, weights: Indices, ranks: Indices) -> Indices:
    """Labels each leaf and separator by the number of vertices that are eliminated before it.

    All the parts of one level are cut at once.
    """
    labels, uncut = np.zeros(len(weights), dtype=np.intp), np.arange(len(weights))
    bisector = Bisector(graph, weights, ranks)
    while len(uncut):
        part = (np.bincount(labels[uncut]) > 0).cumsum()[labels[uncut]] - 1
        side, cut = bisector.bisect(uncut, part)
        uncut, part, side = uncut[cut], part[cut], side[cut]
        counts = np.bincount(3 * part + side, minlength=3 * part.max(initial=0) + 3).reshape(-1, 3)
        labels[uncut] += (counts.cumsum(axis=1) - counts)[part, side]
        shrunk = counts[part, side] < counts.sum(axis=1)[part]
        uncut = uncut[shrunk & (side != SEPARATOR)]
    return labels


def sweep(graph: sparse.csr_array, weights: Indices, rank: Indices) -> tuple[Indices, Floats]:
    """The vertices along one axis, as a band solver takes them, and the front's width at each.

    One that is off the axis follows its last neighbour.
    """
    count = len(weights)
    keys = np.where(rank >= 0, 2 * rank, 2 * (largest_neighbour(graph, rank) % (count + 1)) + 1)
    order, turn = np.argsort(keys), np.empty(count, dtype=np.intp)
    turn[order] = np.arange(count)
    enters = np.minimum(turn, count - largest_neighbour(graph, count - turn))
    return order, np.cumsum(np.bincount(enters, weights, count) - weights[order])
