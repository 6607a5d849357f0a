"""Sparse forms of A (C⁻¹A)^(k−1), for a symmetric A on a mesh's `node_pairs` and a diagonal C.

Forming a high power would raise A's condition number to it. So the field u₀ is joined by
uⱼ₊₁ = (sC)⁻¹A uⱼ, for some scalar s. For k = 3 the augmented precision is

    ⎡ 0    0    A  ⎤
    ⎢ 0    A   −sC ⎥
    ⎣ A   −sC   0  ⎦

and its Schur complement is that power over s^(k−1). A square is formed outright where the mesh
allows it, since it then takes a Cholesky factor.

Either form can have A + pC in place of its middle factor. For k = 2 the chain then has pA / s as
its first block.
"""

from functools import lru_cache

import numpy as np

from stpde.arrays import Floats
from stpde.geometry import Mesh
from stpde.priors.precision import Pattern
from stpde.spaces.matern import matern_elements


class Chain:
    def __init__(self, mesh: Mesh, order: int) -> None:
        elements, n = matern_elements(mesh), len(mesh.nodes)
        (i, j), nodes = elements.pairs, np.arange(n)
        # An entry's source is its place among the values of A, of −sC, of A + pC and of pA / s.
        of_a = np.column_stack([i, j, np.arange(len(i))])
        both_ways = np.vstack([of_a, of_a[i != j][:, [1, 0, 2]]])
        of_c = np.column_stack([nodes, nodes, len(i) + nodes])
        blocks = [(k, order - 1 - k, both_ways) for k in range(order // 2)]
        blocks += [(k, order - k, of_c) for k in range(1, order // 2 + 1)]
        if order % 2:
            blocks.append((order // 2, order // 2, of_a + [0, 0, len(i) + n]))
        elif order == 2:
            blocks.append((0, 0, of_a + [0, 0, 2 * len(i) + n]))
        entries = np.vstack([block + [row * n, column * n, 0] for row, column, block in blocks])
        rows, columns, self._source = entries.T.copy()
        self.pattern = Pattern(rows, columns, np.tile(nodes, order), _axes(mesh), order // 2 * n)
        self._mass, self._diagonal = elements.mass, i == j

    def values(self, a: Floats, s: float, shift: float) -> Floats:
        middle = a.copy()
        middle[self._diagonal] += shift * self._mass
        return np.concatenate([a, -s * self._mass, middle, shift / s * a])[self._source]

    def derivative(self, a: Floats, change: Floats, s: float, shift: float) -> Floats:
        of_c = np.zeros(len(self._mass))
        return np.concatenate([change, of_c, change, shift / s * change])[self._source]


class Square:
    def __init__(self, mesh: Mesh) -> None:
        elements, n = matern_elements(mesh), len(mesh.nodes)
        i, j = elements.pairs
        numbers = chain(mesh, 1).pattern.matrix(np.arange(len(i)))
        numbers.sort_indices()
        # Every two neighbours of a node, itself included, are coupled through it.
        node = np.repeat(np.arange(n), np.diff(numbers.indptr))
        counts = numbers.indptr[node + 1] - np.arange(numbers.nnz)
        first = np.repeat(np.arange(numbers.nnz), counts)
        second = first + np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
        ends = numbers.indices.astype(np.int64)
        keys, self._entry = np.unique(ends[first] * n + ends[second], return_inverse=True)
        self._first, self._second = numbers.data[first], numbers.data[second]
        self._over_mass = 1 / elements.mass[node[first]]
        self._of_a = np.searchsorted(keys, i * n + j)
        self.pattern = Pattern(*np.divmod(keys, n), np.arange(n), _axes(mesh))

    def values(self, a: Floats, s: float, shift: float) -> Floats:
        return self._summed(a[self._first] * a[self._second], shift * a)

    def derivative(self, a: Floats, change: Floats, s: float, shift: float) -> Floats:
        products = a[self._first] * change[self._second] + change[self._first] * a[self._second]
        return self._summed(products, shift * change)

    def _summed(self, products: Floats, linear: Floats) -> Floats:
        values = np.bincount(self._entry, products * self._over_mass).astype(float)
        values[self._of_a] += linear
        return values


def _axes(mesh: Mesh) -> dict[str, Floats]:
    return dict(zip("xy", mesh.nodes.T, strict=True))


# Replicates and folds share a mesh.
chain, square = lru_cache(maxsize=12)(Chain), lru_cache(maxsize=4)(Square)
