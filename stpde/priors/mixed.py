"""A PDE penalty as an augmented sparse matrix, which is linear in each λ and in the diffusion K.

The penalty A'M⁻¹A, which for SR-PDE is R1'R0⁻¹R1, is the Schur complement of [[0, A'], [A, −M]].
So M⁻¹ is never formed. In ST-PDE each block is a Kronecker product with a matrix in time.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from stpde.arrays import Floats, Indices
from stpde.priors.precision import Pattern
from stpde.spaces.elements import stiffness_parts
from stpde.spaces.tensor import FieldBasis

Blocks = tuple[sparse.sparray, sparse.sparray, sparse.sparray]  # upper left, A and M


class MixedForm:
    """The unknowns are the basis's free coefficients, and then as many auxiliary ones.

    Attributes
    ----------
    anchors : diagonal entries which, if positive, fix what the penalty leaves free.
    degrees : the power of each λ in the determinant; empty if that is no product of powers.
    """

    log_constant: float | None = None  # the determinant's factor besides those powers, once known

    def __init__(self, basis: FieldBasis, n_lambdas: int, anisotropic: bool) -> None:
        self._basis, n = basis, int(basis.free.sum())
        is_tensor = basis.separable and basis.time_basis is not None
        split = self._tensor_blocks if is_tensor else self._misfit_blocks
        blocks, self.degrees = split(None)[:n_lambdas], self._degrees(is_tensor)
        roots = [[one[1] for one in blocks]]
        if anisotropic:
            roots = [
                [one[1] for one in split(part)[:n_lambdas]] for part in stiffness_parts(basis.mesh)
            ]

        anchored = self._anchored()
        corner = sparse.coo_array((np.ones(len(anchored)), (anchored, anchored)), shape=(n, n))
        corner = sparse.triu(sum(abs(one[0]) for one in blocks) + corner, format="coo")
        mass = sparse.triu(sum(abs(one[2]) for one in blocks), format="coo")
        root = sparse.coo_array(sum(abs(one) for part in roots for one in part))
        rows = np.concatenate([corner.row, n + mass.row, root.col])
        columns = np.concatenate([corner.col, n + mass.col, n + root.row])
        last = np.zeros(n, bool)
        last[anchored] = True
        self.pattern = Pattern(rows, columns, np.tile(np.arange(n), 2), self._positions(), n, last)
        self.anchors = np.flatnonzero((corner.row == corner.col) & last[corner.row])
        self._mass = mass.coords
        self._constant = np.array(
            [np.r_[_at(one[0], corner), -_at(one[2], mass), np.zeros(root.nnz)] for one in blocks]
        )
        self._roots = np.array([[_at(one, root) for one in part] for part in roots])

    def parts(self, diffusion: Floats | None) -> Floats:
        """The values that each λ multiplies. K is None if it is the basis's own."""
        return self._constant + self.changes(diffusion)

    def changes(self, diffusion: Floats | None) -> Floats:
        """The part of them that is linear in K."""
        entries = [1] if diffusion is None else diffusion.ravel()[[0, 1, 3]]
        of_roots = np.tensordot(entries, self._roots, 1)
        return np.pad(of_roots, [(0, 0), (self._constant.shape[1] - of_roots.shape[1], 0)])

    @cached_property
    def mass_pattern(self) -> Pattern:
        return Pattern(
            self._mass[0], self._mass[1], np.arange(self.pattern.n_groups), self.pattern.positions
        )

    @cached_property
    def log_anchor_volume(self) -> float:
        """From a flat prior on the anchored coefficients to one on the free functions'."""
        functions, n_pieces = (
            self._basis.unpenalised_in_time,
            len(self._basis.equation.unpinned_pieces),
        )
        return -2 * n_pieces * float(np.linalg.slogdet(functions[self._anchored_times()])[1])

    def _misfit_blocks(self, stiffness: sparse.sparray | None) -> list[Blocks]:
        """Each λ has its own rows of A. They are scaled to the size of M, so pivoting is sound."""
        root, mass, terms, ranks = self._basis.misfit()
        sizes, blocks = abs(root).max(axis=1).toarray().ravel(), []
        for term in range(len(ranks)):
            scale = np.median(sizes[terms == term]) / np.median(mass.diagonal())
            own = sparse.diags_array(scale * (terms == term))
            used = root if stiffness is None else stiffness
            blocks.append((sparse.csr_array(mass.shape), own @ used, own @ mass @ own))
        return blocks

    def _tensor_blocks(self, stiffness: sparse.sparray | None) -> list[Blocks]:
        basis, equation = self._basis, self._basis.equation
        assert basis.time_basis is not None
        r0, r1 = equation.on_free(equation.mass), equation.on_free(equation.stiffness)
        scale = np.median(abs(r1).max(axis=1).toarray()) / np.median(r0.diagonal())
        roots = map(sparse.csr_array, basis.time_basis.roots(basis.quadrature, basis.identity))
        k0, bending = (root.T @ root for root in roots)
        over_space = sparse.eye_array(r0.shape[0]) if basis.identity else r0
        none = sparse.csr_array((k0.shape[0] * r0.shape[0],) * 2)

        def in_space(time: sparse.sparray) -> Blocks:
            root = sparse.kron(time, r1 if stiffness is None else stiffness, "csr")
            return none, scale * root, scale**2 * sparse.kron(time, r0, "csr")

        return [
            in_space(k0),
            (sparse.kron(bending, over_space, "csr"), none, none),
            in_space(bending),
        ]

    def _degrees(self, is_tensor: bool) -> Floats:
        if is_tensor:
            return np.empty(0)
        _, _, terms, ranks = self._basis.misfit()
        return (np.bincount(terms) + ranks).astype(float)

    def _anchored(self) -> Indices:
        """A node of each piece whose level is free, at as many times as it has free functions."""
        basis, equation = self._basis, self._basis.equation
        nodes = np.unique(basis.mesh.pieces, return_index=True)[1][equation.unpinned_pieces]
        coefficients = np.add.outer(basis.shape[0] * self._anchored_times(), nodes).ravel()
        return (np.cumsum(basis.free) - 1)[coefficients]

    def _anchored_times(self) -> Indices:
        functions = self._basis.unpenalised_in_time
        if not functions.size:
            return np.empty(0, np.intp)
        return linalg.qr(functions.T, mode="r", pivoting=True)[1][: functions.shape[1]].astype(
            np.intp
        )

    def _positions(self) -> dict[str, Floats]:
        basis, (n_nodes, n_times) = self._basis, self._basis.shape
        axes = dict(zip("xy", np.tile(basis.mesh.nodes, (n_times, 1)).T, strict=True))
        if basis.knots is not None:
            axes["t"] = np.repeat(np.linspace(basis.knots[0], basis.knots[-1], n_times), n_nodes)
        return {name: places[basis.free] for name, places in axes.items()}


def _at(matrix: sparse.sparray, entries: sparse.coo_array) -> Floats:
    return sparse.csr_array(matrix)[entries.coords] if entries.nnz else np.empty(0)
