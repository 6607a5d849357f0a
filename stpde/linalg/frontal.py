"""A sparse symmetric factorisation that also gives the inverse's entries on its own pattern.

Those entries are the exact edf and standard errors, and SuperLU does not offer them. Nested
dissection cuts the mesh in two again and again. Each cut is eliminated as a dense block, a front,
and the inverse follows from a sweep back down the same tree (Takahashi's equations).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from stpde.arrays import Floats, Indices, Mask

LEAF_SIZE = 80


@dataclass(eq=False)
class Front:
    """Unknowns eliminated together, and the later ones that they are coupled to by then."""

    own: Indices
    children: list["Front"]
    later: Indices = field(init=False)
    in_parent: Indices = field(init=False)  # where `later` lie in the parent's front
    entries: Indices = field(init=False)  # those of the matrix that first appear here
    places: tuple[Indices, Indices] = field(init=False)  # and their rows and columns here

    @property
    def size(self) -> int:
        return len(self.own) + len(self.later)


def dissect(
    positions: Floats, rows: Indices, columns: Indices, n_fields: int = 1, last: Mask | None = None
) -> list[Front]:
    """The fronts, children first, of a pattern that lists each pair of unknowns once.

    The unknowns are each field in turn, at every position. Those of one position stay together,
    since a field's own block may be singular. The positions that are `last` wait until the end.
    """
    count = len(positions)
    edges = rows % count, columns % count
    graph = sparse.csr_array((np.ones(len(rows), dtype=bool), edges), (count, count))
    graph = graph + graph.T
    fronts: list[Front] = []
    beyond = np.zeros(count, dtype=bool)

    def split(part: Indices) -> list[Front]:
        children = []
        if n_fields * len(part) > LEAF_SIZE:
            along = positions[part, np.ptp(positions[part], axis=0).argmax()]
            far = along > np.median(along)
            if far.any():
                beyond[part[far]] = True
                near, touches = part[~far], graph[part[~far]] @ beyond
                beyond[part[far]] = False
                children, part = split(near[~touches]) + split(part[far]), near[touches]
        return join(part, children)

    def join(part: Indices, children: list[Front]) -> list[Front]:
        if not len(part):
            return children
        fronts.append(Front(np.add.outer(count * np.arange(n_fields), part).ravel(), children))
        return fronts[-1:]

    last = np.zeros(count, dtype=bool) if last is None else last
    join(np.flatnonzero(last), split(np.flatnonzero(~last)))
    _connect(fronts, rows, columns)
    return fronts


def _connect(fronts: list[Front], rows: Indices, columns: Indices) -> None:
    sizes = [len(front.own) for front in fronts]
    turn, place = np.empty((2, sum(sizes)), dtype=np.intp)
    turn[np.concatenate([front.own for front in fronts])] = np.repeat(range(len(fronts)), sizes)
    first = np.minimum(turn[rows], turn[columns])
    groups = np.split(np.argsort(first), np.cumsum(np.bincount(first))[:-1])
    for number, (front, entries) in enumerate(zip(fronts, groups, strict=True)):
        linked = [rows[entries], columns[entries], *(child.later for child in front.children)]
        unknowns = np.unique(np.concatenate(linked))
        front.later = unknowns[turn[unknowns] > number]
        place[np.concatenate([front.own, front.later])] = np.arange(front.size)
        front.entries, front.places = entries, (place[rows[entries]], place[columns[entries]])
        for child in front.children:
            child.in_parent = place[child.later]


class FrontalFactor:
    """The matrix with these values on the pattern of the fronts. It need not be definite."""

    def __init__(self, fronts: list[Front], values: Floats) -> None:
        self._n_entries = len(values)
        self._steps: list[tuple[Front, tuple[Floats, Indices], Floats]] = []
        self.log_determinant = 0.0
        updates: dict[Front, Floats] = {}
        for front in fronts:
            matrix, n = np.zeros((front.size, front.size)), len(front.own)
            matrix[front.places] = matrix[front.places[::-1]] = values[front.entries]
            for child in front.children:
                np.add.at(matrix.ravel(), _square(child.in_parent, front.size), updates.pop(child))
            lu, pivots, singular = lapack.dgetrf(matrix[:n, :n])
            if singular:
                raise np.linalg.LinAlgError("The system is singular to working precision.")
            coupling = _solve_lu(lu, pivots, matrix[:n, n:])
            updates[front] = (matrix[n:, n:] - matrix[n:, :n] @ coupling).ravel()
            self.log_determinant += np.log(np.abs(lu.diagonal())).sum()
            self._steps.append((front, (lu, pivots), coupling))

    def solve(self, columns: Floats) -> Floats:
        x = columns.copy()
        for front, _, coupling in self._steps:
            x[front.later] -= coupling.T @ x[front.own]
        for front, lu, coupling in reversed(self._steps):
            x[front.own] = _solve_lu(*lu, x[front.own]) - coupling @ x[front.later]
        return x

    def inverse_entries(self) -> Floats:
        """The inverse, wherever the pattern has an entry."""
        entries = np.empty(self._n_entries)
        inherited: dict[Front, Floats] = {}
        for front, lu, coupling in reversed(self._steps):
            inverse, n = np.empty((front.size, front.size)), len(front.own)
            later = inherited.pop(front, np.empty(0)).reshape(front.size - n, front.size - n)
            inverse[n:, n:], inverse[:n, n:] = later, -coupling @ later
            inverse[n:, :n] = inverse[:n, n:].T
            corner = lapack.dgetri(*lu)[0] - coupling @ inverse[n:, :n]
            inverse[:n, :n] = (corner + corner.T) / 2
            entries[front.entries] = inverse[front.places]
            for child in front.children:
                inherited[child] = inverse.take(_square(child.in_parent, front.size))
        return entries


def _square(places: Indices, size: int) -> Indices:
    """The flat positions of a submatrix, which NumPy indexes several times faster than a pair."""
    return (size * places[:, None] + places).ravel()


def _solve_lu(lu: Floats, pivots: Indices, columns: Floats) -> Floats:
    return lapack.dgetrs(lu, pivots, columns)[0] if columns.size else columns
