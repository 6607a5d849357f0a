"""The equation Lf = u in finite elements."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from stpde.arrays import Floats, Indices, Mask
from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.spaces.elements import load_vector, lower_order_matrix, mass_matrix, stiffness_matrix
from stpde.spaces.modes import Modes, eigenmodes, with_exact_null_space
from stpde.spaces.operator import Operator


@dataclass(frozen=True)
class Equation:
    """R1 f = load at the `free` nodes, and f = `known` at the others.

    The operator is in numbers alone, as `Operator.on` gives it.
    """

    mesh: Mesh
    operator: Operator

    @cached_property
    def mass(self) -> sparse.csr_array:
        """R0, over all the nodes."""
        return mass_matrix(self.mesh)

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """R1, the weak form of L, with a row for each test function."""
        operator = self.operator
        matrix = stiffness_matrix(self.mesh, operator.diffusion)
        if operator.advection.any() or operator.reaction.any():
            matrix += lower_order_matrix(self.mesh, operator.advection, operator.reaction)
        return matrix

    @cached_property
    def load(self) -> Floats:
        """∫uψ."""
        return load_vector(self.mesh, self.operator.forcing)

    @cached_property
    def free(self) -> Mask:
        """Whether each node is without a Dirichlet value."""
        free = np.ones(len(self.mesh.nodes), dtype=bool)
        for condition in self.operator.dirichlet:
            free[condition.on(self.mesh)[0]] = False
        return free

    @cached_property
    def known(self) -> Floats:
        """The Dirichlet values, among zeros."""
        known = np.zeros(len(self.mesh.nodes))
        for condition in self.operator.dirichlet:
            nodes, values = condition.on(self.mesh)
            known[nodes] = values
        return known

    @cached_property
    def unpinned_pieces(self) -> Indices:
        """The pieces of the mesh whose level no Dirichlet value or reaction pins down."""
        mesh = self.mesh
        reacting = np.broadcast_to(self.operator.reaction != 0, len(mesh.triangles))
        pinned = np.r_[mesh.pieces[~self.free], mesh.pieces[mesh.triangles[reacting, 0]]]
        return np.setdiff1d(mesh.pieces, pinned)

    @cached_property
    def constants(self) -> sparse.csr_array:
        """A column for each of those pieces, one at its nodes: the functions that R1 ignores."""
        pieces = self.mesh.pieces
        return sparse.eye_array(pieces.max() + 1, format="csr")[:, self.unpinned_pieces][pieces]

    def on_free(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return matrix if self.free.all() else matrix[self.free][:, self.free]

    @cached_property
    def solution(self) -> Floats:
        """A field of least misfit. The misfit of any other is then that of its departure from it.

        It is not zero where sources pile up with no way out, but no fit depends on it.
        """
        field, load = self.known.copy(), (self.load - self.stiffness @ self.known)[self.free]
        if not load.any():
            return field
        mass, n = self.on_free(self.mass), len(load)
        means = mass @ self.constants[self.free]
        bordered = sparse.block_array([[self.on_free(self.stiffness), means], [means.T, None]])
        factor = factorised(bordered)
        if len(self.unpinned_pieces):
            # What R1 cannot reach. The pieces are uncoupled, so one solve finds it for them all.
            beyond = factor.solve(np.r_[np.zeros(n), np.ones(len(self.unpinned_pieces))], "T")[:n]
            by_piece = sparse.diags_array(beyond) @ self.constants[self.free]
            load -= mass @ (by_piece @ (by_piece.T @ load / (by_piece.T @ (mass @ beyond))))
        field[self.free] = factor.solve(np.pad(load, (0, len(self.unpinned_pieces))))[:n]
        return field

    def rates(self, wavenumbers: Floats | float, triangles: Any = slice(None)) -> Floats:
        """About how much L magnifies a wave of this number, in each of these triangles."""
        operator = self.operator
        spread, speed, decay = (
            np.broadcast_to(part, len(self.mesh.triangles))[triangles]
            for part in (
                np.sqrt(np.linalg.det(operator.diffusion)),
                np.linalg.norm(operator.advection, axis=-1),
                np.abs(operator.reaction),
            )
        )
        return (spread * wavenumbers + speed) * wavenumbers + decay


def factorised(matrix: sparse.sparray) -> SuperLU:
    try:
        return splu(sparse.csc_array(matrix))
    except RuntimeError:
        raise InputError(
            "The operator's equation has no unique solution on this mesh. Check for a negative "
            "reaction, or an advection far stronger than the diffusion."
        ) from None


@lru_cache(maxsize=2)  # replicates and cross-validation folds share a mesh
def space_modes(mesh: Mesh, operator: Operator, identity: bool) -> Modes:
    """The modes of P_S = R1' R0⁻¹ R1, against R0 or else the identity. They vanish where fixed."""
    equation = Equation(mesh, operator)
    r0, r1 = (equation.on_free(one).toarray() for one in (equation.mass, equation.stiffness))
    constants = equation.constants[equation.free].toarray()
    if identity or operator.advection.any() or (operator.reaction < 0).any():
        root = linalg.solve_triangular(linalg.cholesky(r0, lower=True), r1, lower=True)
        modes = eigenmodes(root, np.eye(len(r0)) if identity else r0, constants)
    else:
        # Solved for 1 / (μ + shift), where R1 v = μ R0 v. In μ itself, one tiny triangle would
        # give an eigenvalue so large that rounding swamps the smooth modes.
        shift = equation.rates(mesh.areas.sum() ** -0.5).min()
        inverses, vectors = linalg.eigh(r0, r1 + shift * r0)
        inverses = inverses[::-1].clip(min=1e-15 / shift)
        modes = Modes(vectors[:, ::-1] / np.sqrt(inverses), (1 / inverses - shift) ** 2)
        modes = with_exact_null_space(modes, r0, constants)
    vectors = np.zeros((len(mesh.nodes), len(r0)))
    vectors[equation.free] = modes.vectors
    # Where little holds the level, rounding must not set it free.
    roughness, rough = modes.roughness, slice(len(equation.unpinned_pieces), None)
    roughness[rough] = roughness[rough].clip(min=1e-32 * np.median(roughness))
    return Modes(vectors, roughness)
