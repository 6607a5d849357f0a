"""The symbolic analysis of a sparse symmetric matrix: its fronts, and where each entry goes."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices, Mask, chunks
from stpde.linalg.elimination import best_tree
from stpde.linalg.scatter import Scatter
from stpde.linalg.separators import largest_neighbour

COMPILED_CELLS = 8_000_000  # a smaller factor would not repay Numba's import in a fit
PAIRS_AT_ONCE = 100_000  # few enough to stay in the cache


@dataclass(eq=False, slots=True)
class Front:
    """Unknowns eliminated together, and the later ones that they are coupled to by then.

    Both are numbered in the order of elimination. scatter.py describes the layout.
    """

    own: slice
    later: Indices
    cells: slice  # of its panel, among all the factor's
    children: list[int] = field(default_factory=list)
    parent: int | None = None  # by number, since a long chain of references cannot be pickled
    scatter: Scatter = field(init=False)  # of `later` in the parent

    def blocks(self, panel: Floats) -> tuple[Floats, Floats]:
        n = self.own.stop - self.own.start
        return panel[: n * n].reshape(n, n), panel[n * n :].reshape(n, -1)

    def zero_update(self) -> Floats:
        return np.zeros((len(self.later), len(self.later)))


class Dissection:
    """A plan for factorising any symmetric matrix that has entries at these rows and columns.

    A pair may be listed in either orientation, and several times: its values then add.
    The unknowns of one of the `groups` are eliminated together. `positions` has a row for each
    group, with NaN on the axes that it lacks. The groups that are `last` wait until the end.

    Attributes
    ----------
    size : the number of unknowns.
    flops : of one Cholesky factorisation.
    cells : the numbers that a factor holds.
    order, turn : the unknowns in the order of elimination, and each one's place in that.
    places, diagonal : the cells of the entries, and of the pivots.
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
        # What one descendant touches is kept together, so that its update falls in few runs.
        touch = largest_neighbour(graph, len(tree.later) - tree.supernode)
        self.order = np.lexsort([groups, -touch[groups], tree.supernode[groups]])
        self.turn = np.argsort(self.order)
        self._front_of = tree.supernode[groups[self.order]]
        first = np.full(len(used), self.size)
        np.minimum.at(first, groups, self.turn)
        later = [_ranges(first[vertices], weights[vertices]) for vertices in tree.later]

        n, m = np.bincount(self._front_of), np.array([len(each) for each in later], dtype=np.intp)
        starts, offsets = np.r_[0, n.cumsum()], np.r_[0, np.cumsum(n * (n + m))]
        self.cells, self.flops = int(offsets[-1]), float(n @ (n * n / 3 + m * (n + m)))
        self.fronts = list(map(Front, _slices(starts), later, _slices(offsets)))
        self._columns = self._connect()

        # Where each unknown's row begins, in its front's own block and in the coupling.
        n, m, offsets = (each[self._front_of] for each in (n, m, offsets))
        within = np.arange(self.size) - starts[self._front_of]
        self._n_own, self._row_starts = n, offsets + np.array([within * n, n * n + within * m - n])
        self.diagonal = self._row_starts[0] + within
        self.places = self.locate(rows, columns)

    def locate(self, rows: Indices, columns: Indices) -> Indices:
        """The cell of the factor that holds each pair, or −1."""
        places = np.empty(len(rows), dtype=np.intp)
        # SciPy scans a row instead of bisecting it, unless it is asked for many pairs at once.
        for some in chunks(len(rows), 1, max(PAIRS_AT_ONCE, self._columns.nnz)):
            i, j = self.turn[rows[some]], self.turn[columns[some]]
            i, j = np.minimum(i, j), np.maximum(i, j)
            column = self._columns[self._front_of[i], j] - 1
            start = self._row_starts.take(i + self.size * (column >= self._n_own[i]))
            places[some] = np.where(column < 0, -1, start + column)
        return places

    @cached_property
    def entries(self) -> list[Indices]:
        """The numbers of the entries that each front holds."""
        order = np.argsort(self.places)
        ends = np.searchsorted(self.places[order], [front.cells.stop for front in self.fronts])
        return np.split(order, ends[:-1])

    def _connect(self) -> sparse.csr_array:
        """Links the fronts, and returns each unknown's column in each front, counted from one."""
        everyone = np.arange(self.size)
        unknowns = [np.concatenate([everyone[front.own], front.later]) for front in self.fronts]
        scatters: dict[tuple[bytes, int, int], Scatter] = {}  # many are alike along a sweep
        for number, front in enumerate(self.fronts):
            if len(front.later):
                front.parent = parent = int(self._front_of[front.later[0]])
                self.fronts[parent].children.append(number)
                places = unknowns[parent].searchsorted(front.later)
                m = len(self.fronts[parent].later)
                n = len(unknowns[parent]) - m
                scatter = Scatter(places, n, m, compiled=self.cells >= COMPILED_CELLS)
                front.scatter = scatters.setdefault((places.tobytes(), n, m), scatter)
        bounds = np.cumsum([0, *map(len, unknowns)])
        columns = np.arange(1, bounds[-1] + 1) - np.repeat(bounds[:-1], np.diff(bounds))
        return sparse.csr_array((columns, np.concatenate(unknowns), bounds))


def _slices(bounds: Indices) -> list[slice]:
    return [slice(*ends) for ends in pairwise(bounds.tolist())]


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
