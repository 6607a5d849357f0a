"""The entries of a sparse system that stands for G + λ A (C⁻¹A)^(α−1).

Forming that power would raise A's condition number to it. So the field u₀ is joined by
uₖ₊₁ = (εC)⁻¹A uₖ, where λ = ρ / ε^α for the data's density ρ. For α = 3 the system is

    ⎡ εG/ρ   0    A  ⎤
    ⎢  0     A   −εC ⎥
    ⎣  A    −εC   0  ⎦

whose blocks are of one size at the finest scale that the fit resolves, so pivoting is sound.
"""

from functools import lru_cache

import numpy as np

from stpde.arrays import Indices
from stpde.geometry import Mesh
from stpde.linalg.dissection import Dissection
from stpde.spaces.elements import node_pairs


class Chain:
    """Each pair of unknowns once. An order of one gives A alone.

    An entry's `source` is its place among the values of A, then of C, then of G. G lies on
    `node_pairs`, and then on any `coupled` pairs of nodes.
    """

    def __init__(self, mesh: Mesh, order: int, coupled: Indices | None = None) -> None:
        n, pairs = len(mesh.nodes), node_pairs(mesh)[0]
        nodes, numbers = np.arange(n), np.arange(len(pairs))
        of_a = np.column_stack([pairs, numbers])
        both_ways = np.vstack([of_a, of_a[pairs[:, 0] != pairs[:, 1]][:, [1, 0, 2]]])
        of_c = np.column_stack([nodes, nodes, len(pairs) + nodes])
        blocks = [(k, order - 1 - k, both_ways) for k in range(order // 2)]
        blocks += [(order // 2, order // 2, of_a)] * (order % 2)
        blocks += [(k, order - k, of_c) for k in range(1, order // 2 + 1)]
        if order > 1:
            seen = pairs if coupled is None else np.vstack([pairs, coupled])
            blocks.append((0, 0, np.column_stack([seen, len(pairs) + n + np.arange(len(seen))])))
        entries = np.vstack([block + np.array([row * n, col * n, 0]) for row, col, block in blocks])
        self.rows, self.columns, self.source = entries.T.copy()
        self.counts = np.where(self.rows == self.columns, 1, 2)  # in the whole matrix
        self.dissection = Dissection(self.rows, self.columns, mesh.nodes, np.tile(nodes, order))


shared_chain = lru_cache(maxsize=12)(Chain)  # replicates and folds share a mesh
