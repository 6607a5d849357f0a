"""Vertex separators for many parts of a graph at once. No edge joins two parts."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from stpde.arrays import Floats, Indices, Mask

NEAR, FAR, SEPARATOR, OUTSIDE = range(4)
FEWEST_ZEROS = 200  # a cut that keeps fewer entries zero is not worth a front
LEAST_SHARE = 0.005  # of a part's entries; else a tangled part is peeled a vertex at a time
HUB_RATIO = 2.0  # of two neighbours' degrees
AXIS_SHARE = 0.25  # an axis is tried if it has this much of the weight that the commonest has
LEAST_REFINED = 1000  # the weight of a part whose separator repays refinement


class Bisector:
    """Cuts across an axis. `ranks` has a row for each, with −1 where a vertex lacks it.

    Of an edge that is cut, the separator takes the end that is a hub, or else the near one.
    """

    def __init__(self, graph: sparse.csr_array, weights: Indices, ranks: Indices) -> None:
        self._graph, self._weights, self._ranks = graph, weights, ranks
        degrees = (graph @ weights + weights) / weights
        own, other = np.repeat(degrees, np.diff(graph.indptr)), degrees[graph.indices]
        self._peers = _subgraph(graph, other <= HUB_RATIO * own)
        self._spokes = _subgraph(graph, own > HUB_RATIO * other)

    def bisect(self, vertices: Indices, part: Indices) -> tuple[Indices, Mask]:
        """Each vertex's side, and whether its part is worth cutting."""
        weights, ranks = self._weights[vertices], self._ranks[:, vertices]
        located = np.array([np.bincount(part, weights * (rank >= 0)) for rank in ranks])
        usable = located >= AXIS_SHARE * located.max(axis=0)
        side, best = np.zeros_like(part), np.full(located.shape[1], np.inf)
        for rank in ranks[usable.any(axis=1)]:
            sides, scores = self._cut(vertices, part, self._keys(vertices, rank))
            side, best = np.where((scores < best)[part], sides, side), np.minimum(scores, best)
        cut = np.isfinite(best)[part]
        large = cut & (np.bincount(part, weights) >= LEAST_REFINED)[part]
        if np.any(side[large] == SEPARATOR):
            sides = np.full(len(self._weights), OUTSIDE)
            sides[vertices[large]] = side[large]
            self._refine(sides, FAR)
            self._refine(sides, NEAR)
            side[large] = sides[vertices[large]]
        return side, cut

    def _keys(self, vertices: Indices, rank: Indices) -> Indices:
        """A vertex off the axis goes before its first peer, or after its last hub, or last."""
        count, keys, missing = len(self._weights), 3 * rank + 1, rank < 0
        if missing.any():
            forward, backward = np.full((2, count), -1)
            forward[vertices], backward[vertices] = rank, np.where(missing, -1, count - rank)
            first = count - largest_neighbour(self._peers, backward)[vertices[missing]]
            last = largest_neighbour(self._graph, forward)[vertices[missing]] % (count + 1)
            keys[missing] = np.where(first <= count, 3 * first, 3 * last + 2)
        return keys

    def _cut(self, vertices: Indices, part: Indices, keys: Indices) -> tuple[Indices, Floats]:
        """The best threshold in each part: that with least separator for each zero that it keeps.

        A vertex is in the separator for a range of thresholds, so running sums weigh them all.
        """
        order = np.argsort(part * (keys.max() + 1) + keys)
        vertices, part, turn, n = vertices[order], part[order], np.arange(len(part)), len(part)
        forward, backward = np.full((2, len(self._weights)), -1, dtype=np.int32)
        forward[vertices], backward[vertices] = turn, turn[::-1]
        high = np.maximum(turn, largest_neighbour(self._peers, forward)[vertices])
        low = np.minimum(turn, n - 1 - largest_neighbour(self._spokes, backward)[vertices])

        weights, starts = self._weights[vertices], np.flatnonzero(np.diff(part, prepend=-1))
        passed, reached = (np.bincount(end, weights, n).cumsum() for end in (high, low))
        bounds = np.append(0, np.bincount(part, weights).cumsum())
        zeros = (passed - bounds[part]) * (bounds[part + 1] - reached)
        enough = np.maximum(FEWEST_ZEROS, LEAST_SHARE * np.diff(bounds) ** 2)[part]
        scores = np.where(zeros >= enough, (reached - passed + 1) / (zeros + 1), np.inf)
        best = np.minimum.reduceat(scores, starts)
        threshold = np.minimum.reduceat(np.where(scores == best[part], turn, n), starts)[part]
        side = np.empty_like(part)
        side[order] = np.where(high <= threshold, NEAR, np.where(low > threshold, FAR, SEPARATOR))
        return side, best

    def _refine(self, sides: Indices, towards: int) -> None:
        """Trades vertices of the separators for lighter neighbours on one side.

        The lightest cover of the edges between them is a minimum cut.
        """
        separator = np.flatnonzero(sides == SEPARATOR)
        edges = self._graph[separator]
        edges = _subgraph(edges, sides[edges.indices] == towards)
        touched = np.bincount(edges.indices, minlength=len(sides)) > 0
        vertices, n = np.append(separator, np.flatnonzero(touched)), len(separator)
        source, sink, weights = len(vertices), len(vertices) + 1, self._weights[vertices]
        heads = np.r_[n - 1 + touched.cumsum()[edges.indices], np.full(source - n, sink), :n]
        capacities = np.r_[np.full(edges.nnz, weights.sum()), weights[n:], weights[:n]]
        bounds = np.r_[edges.indptr[:-1], edges.nnz : len(heads) - n + 1, len(heads), len(heads)]
        arrays = (each.astype(np.int32) for each in (capacities, heads, bounds))
        network = sparse.csr_array(tuple(arrays), shape=(sink + 1, sink + 1))
        residual = network - maximum_flow(network, source, sink).flow
        reached = breadth_first_order(residual, source, return_predecessors=False)[1:]
        sides[vertices[reached]] = np.where(reached < n, NEAR + FAR - towards, SEPARATOR)


def largest_neighbour(graph: sparse.csr_array, values: Indices) -> Indices:
    """The largest value among each vertex's neighbours, or −1."""
    largest, linked = np.full(graph.shape[0], -1), np.flatnonzero(np.diff(graph.indptr))
    largest[linked] = np.maximum.reduceat(values.take(graph.indices), graph.indptr[linked])
    return largest


def _subgraph(graph: sparse.csr_array, kept: Mask) -> sparse.csr_array:
    subgraph = sparse.csr_array((kept, graph.indices, graph.indptr), graph.shape, copy=True)
    subgraph.eliminate_zeros()
    return subgraph
