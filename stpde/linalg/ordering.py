"""Fill-reducing orders for a graph whose vertices have weights and, on some axes, coordinates.

An order is a label for each vertex. Those with one label form a block, and the blocks are
eliminated by increasing label.
"""

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices, Mask

FEWEST_ZEROS = 400  # a cut that keeps fewer entries zero is not worth a front
HUB_RATIO = 2.0
AXIS_SHARE = 0.25  # of the weight that has the commonest axis


def nested_dissection(graph: sparse.csr_array, weights: Indices, positions: Floats) -> Indices:
    """Cuts every part in two at once, level by level. A separator follows both of its halves."""
    labels, ranks = np.zeros(len(weights), dtype=np.intp), _ranks(positions)
    cutter, uncut = _Cutter(graph, weights), np.arange(len(weights))
    while len(uncut):
        part = np.unique(labels[uncut], return_inverse=True)[1]
        side, worthwhile = cutter.best_cuts(uncut, part, ranks)
        counts = np.bincount(3 * part + side, minlength=3 * len(worthwhile)).reshape(-1, 3)
        labels[uncut] += (counts.cumsum(axis=1) - counts)[part, side] * worthwhile[part]
        uncut = uncut[worthwhile[part] & (side < 2)]
    return labels


def sweep(graph: sparse.csr_array, weights: Indices, along: Floats) -> tuple[Indices, Floats]:
    """The vertices along one axis, as a band solver takes them, and the front's width at each."""
    count, rank = len(weights), _ranks(along[:, None])[0]
    last_neighbour = _largest(graph, rank)
    key = np.where(rank >= 0, rank, np.where(last_neighbour >= 0, last_neighbour, count))
    order = np.lexsort([rank < 0, key])
    turn = np.argsort(order)
    enters = np.minimum(turn, count - _largest(graph, count - turn))
    return order, np.cumsum(np.bincount(enters, weights, count) - weights[order])


class _Cutter:
    """Finds vertex separators. Of an edge across a cut, they hold the hub, or else the near end."""

    def __init__(self, graph: sparse.csr_array, weights: Indices) -> None:
        self._graph, self._weights = graph, weights
        reach = (graph @ weights + weights) / weights
        ratios = np.repeat(reach, np.diff(graph.indptr)) / reach[graph.indices]
        self._covered = _subgraph(graph, ratios * HUB_RATIO > 1 - 1e-9)
        self._dominated = _subgraph(graph, ratios > HUB_RATIO)

    def best_cuts(self, vertices: Indices, part: Indices, ranks: Indices) -> tuple[Indices, Mask]:
        """Each vertex's side (near, far, separator), and which parts are worth cutting."""
        weights, n_parts = self._weights[vertices], part.max() + 1
        located = np.array([np.bincount(part, weights * (rank[vertices] >= 0)) for rank in ranks])
        usable = located > AXIS_SHARE * located.max(axis=0)
        usable[0] |= ~usable.any(axis=0)
        side, best = np.zeros(len(vertices), dtype=np.intp), np.full(n_parts, np.inf)
        for rank in ranks[usable.any(axis=1)]:
            sides, scores = self._cut(vertices, part, self._keys(vertices, rank))
            side, best = np.where((scores < best)[part], sides, side), np.minimum(scores, best)
        return side, np.isfinite(best)

    def _keys(self, vertices: Indices, rank: Indices) -> Indices:
        """The ranks. A vertex that has none takes a neighbour's, or else goes to the far end."""
        count, keys = len(rank), rank[vertices]
        missing = vertices[keys < 0]
        if len(missing):
            known = np.full(count, -1)
            known[vertices] = keys
            first = _largest(self._covered[missing], np.where(known < 0, -1, count - 1 - known))
            last = _largest(self._graph[missing], known)
            taken = np.where(first >= 0, count - 1 - first, np.where(last >= 0, last, count))
            return _spread(keys, taken, first >= 0)
        return 3 * keys + 1

    def _cut(self, vertices: Indices, part: Indices, keys: Indices) -> tuple[Indices, Floats]:
        """The best threshold in each part: that with least separator for each zero that it keeps.

        A vertex is in the separator for a range of thresholds, so running sums weigh them all.
        """
        count, n = len(self._weights), len(vertices)
        order = np.argsort(part * (3 * count + 3) + keys, kind="stable")
        ordered, turn, part = vertices[order], np.arange(n), part[order]
        forward, backward = np.full((2, count), -1, dtype=np.int32)
        forward[ordered], backward[ordered] = turn, turn[::-1]
        high = np.maximum(turn, _largest(self._covered, forward)[ordered])
        low = np.minimum(turn, n - 1 - _largest(self._dominated, backward)[ordered])

        weights, starts = self._weights[ordered], np.flatnonzero(np.diff(part, prepend=-1))
        passed, reached = (
            np.bincount(high, weights, n).cumsum(),
            np.bincount(low, weights, n).cumsum(),
        )
        bounds = np.r_[0, np.bincount(part, weights).cumsum()]
        zeros = (passed - bounds[part]) * (bounds[part + 1] - reached)
        scores = np.where(zeros >= FEWEST_ZEROS, (reached - passed + 1) / (zeros + 1), np.inf)
        best = np.minimum.reduceat(scores, starts)
        cut = np.minimum.reduceat(np.where(scores == best[part], turn, n), starts)[part]
        side = np.empty(n, dtype=np.intp)
        side[order] = np.where(high <= cut, 0, np.where(low > cut, 1, 2))
        return side, best


def _spread(keys: Indices, taken: Indices, before: Mask) -> Indices:
    spread = 3 * keys + 1
    spread[keys < 0] = 3 * taken + np.where(before, 0, 2)
    return spread


def _ranks(positions: Floats) -> Indices:
    """A row for each axis, with −1 where there is no coordinate."""
    ranks = np.argsort(np.argsort(positions.T, axis=1, kind="stable"), axis=1)
    return np.where(np.isnan(positions.T), -1, ranks)


def _largest(graph: sparse.csr_array, values: Indices) -> Indices:
    """The largest value among each vertex's neighbours, or −1."""
    largest, linked = np.full(graph.shape[0], -1), np.flatnonzero(np.diff(graph.indptr))
    largest[linked] = np.maximum.reduceat(values.take(graph.indices), graph.indptr[linked])
    return largest


def _subgraph(graph: sparse.csr_array, kept: Mask) -> sparse.csr_array:
    subgraph = sparse.csr_array((kept, graph.indices, graph.indptr), graph.shape, copy=True)
    subgraph.eliminate_zeros()
    return subgraph
