"""The symbolic analysis of a sparse symmetric matrix: its fronts, and where each entry goes."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices, Mask, chunks
from stpde.linalg.elimination import best_tree
from stpde.linalg.scatter import Scatter

PAIRS_AT_ONCE = 100_000  # few enough to stay in the cache


@dataclass(eq=False, slots=True)
class Front:
    """Unknowns eliminated together, and the later ones that they are coupled to by then.

    Both are numbered in the order of elimination. The front's panel has a column for each of its
    own, and a row for each of its own and then each of the later.
    """

    own: slice
    later: Indices
    cells: slice  # of its panel, among all the factor's
    parent: "Front | None" = None
    scatter: Scatter = field(init=False)  # of `later` in the parent

    def panel(self, cells: Floats) -> Floats:
        return cells[self.cells].reshape(-1, self.own.stop - self.own.start)


class Dissection:
    """A plan for factorising any symmetric matrix that has entries at these rows and columns.

    A pair may be listed in either orientation, and several times: its values then add.
    The unknowns of one of the `groups` are eliminated together. `positions` has a row for each
    group, with NaN on the axes that it lacks. The groups that are `last` wait until the end.
    """

    def __init__(
        self,
        rows: Indices,
        columns: Indices,
        positions: Floats,
        groups: Indices | None = None,
        last: Mask | None = None,
    ) -> None:
        groups = np.arange(len(positions)) if groups is None else groups
        last = np.zeros(len(positions), dtype=bool) if last is None else last
        used, groups, weights = np.unique(groups, return_inverse=True, return_counts=True)
        graph = _graph(groups[rows], groups[columns], len(used))
        tree = best_tree(graph, weights, positions[used], last[used])

        self.size = len(groups)
        # What one descendant touches is kept together, so that updates fall in few runs.
        self.order = np.lexsort([groups, tree.first_use[groups], tree.supernode[groups]])
        self.turn = np.argsort(self.order)
        self._front_of = tree.supernode[groups[self.order]]
        first = np.full(len(used), self.size)
        np.minimum.at(first, groups, self.turn)
        later = [_ranges(first[vertices], weights[vertices]) for vertices in tree.later]

        n, m = np.bincount(self._front_of), np.array([len(each) for each in later], dtype=np.intp)
        self._starts, self._widths = np.r_[0, n.cumsum()], n
        self._offsets = np.r_[0, np.cumsum(n * (n + m))]
        self.cells, self.flops = int(self._offsets[-1]), float(n @ (n * n / 3 + m * (n + m)))
        own, cells = (
            [slice(*ends) for ends in pairwise(bounds.tolist())]
            for bounds in (self._starts, self._offsets)
        )
        self.fronts = list(map(Front, own, later, cells))
        self._connect()
        self.places = self.locate(rows, columns)

    def locate(self, rows: Indices, columns: Indices) -> Indices:
        """The cell of the factor that holds each pair, or −1."""
        places = np.empty(len(rows), dtype=np.intp)
        for some in chunks(len(rows), 1, PAIRS_AT_ONCE):
            i, j = self.turn[rows[some]], self.turn[columns[some]]
            i, j = np.maximum(i, j), np.minimum(i, j)
            front = self._front_of[j]
            row = self._rows[front, i] - 1
            within = row * self._widths[front] + j - self._starts[front]
            places[some] = np.where(row < 0, -1, self._offsets[front] + within)
        return places

    def _connect(self) -> None:
        unknowns = [np.r_[front.own, front.later] for front in self.fronts]
        for front in self.fronts:
            if len(front.later):
                number = self._front_of[front.later[0]]
                front.parent = self.fronts[number]
                places = unknowns[number].searchsorted(front.later)
                front.scatter = Scatter(places, int(self._widths[number]))
        bounds = np.cumsum([0, *map(len, unknowns)])
        rows = np.arange(1, bounds[-1] + 1) - np.repeat(bounds[:-1], np.diff(bounds))
        indices = np.concatenate([bounds[:0], *unknowns])
        self._rows = sparse.csr_array((rows, indices, bounds), (len(unknowns), self.size))


def _graph(rows: Indices, columns: Indices, count: int) -> sparse.csr_array:
    if count**2 < 8 * len(rows):  # large groups repeat each edge many times
        linked = np.zeros(count**2, dtype=bool)
        linked[rows * count + columns] = True
        rows, columns = np.divmod(np.flatnonzero(linked), count)
    apart = rows != columns
    graph = sparse.csr_array((apart[apart], (rows[apart], columns[apart])), (count, count))
    return graph + graph.T


def _ranges(starts: Indices, lengths: Indices) -> Indices:
    """The union of disjoint ranges, sorted."""
    shifts = np.repeat(starts + lengths - lengths.cumsum(), lengths)
    return np.sort(shifts + np.arange(len(shifts)))
