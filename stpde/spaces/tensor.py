"""The basis of a field: finite elements in space, times a basis in time if it changes."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices, Mask, chunks
from stpde.geometry import Mesh
from stpde.geometry.location import CACHE_ROWS, OUTSIDE
from stpde.spaces.elements import pair_weights
from stpde.spaces.equation import Equation, space_modes
from stpde.spaces.modes import Modes
from stpde.spaces.operator import Operator
from stpde.spaces.support import Sampling, Support
from stpde.spaces.time import TimeBasis


class Misfit(NamedTuple):
    """The penalty r' mass⁻¹ r, with r = root @ free coefficients, and each r times its own √λ."""

    root: sparse.csr_array
    mass: sparse.csr_array
    terms: Indices  # for each row, which λ
    ranks: list[int]  # of each λ's part


class Places(NamedTuple):
    """Points with their triangles and barycentric weights, found once for all that needs them."""

    points: Floats
    triangle: Indices  # OUTSIDE where the field is not defined
    weights: Floats

    def take(self, rows: slice | Indices) -> "Places":
        return Places(self.points[rows], self.triangle[rows], self.weights[rows])


@dataclass(eq=False)
class FieldBasis:
    """Products of elements and functions of time. Points are rows of x, y and, with time, t.

    A field is the `baseline`, which costs nothing, plus a departure whose penalty is quadratic.
    Back ends see only the departure.
    """

    mesh: Mesh
    operator: Operator  # in numbers alone, as `Operator.on` gives it
    time_basis: TimeBasis | None = None
    identity: bool = False  # whether penalties are summed over the other basis, not integrated
    quadrature: int = 4
    separable: ClassVar[bool] = True  # whether products of modes diagonalise the penalty

    @property
    def n_axes(self) -> int:
        return 2 if self.time_basis is None else 3

    @property
    def knots(self) -> Floats | None:
        return None if self.time_basis is None else self.time_basis.knots

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of nodes and of functions of time."""
        return len(self.mesh.nodes), 1 if self.time_basis is None else len(self.time_basis)

    @cached_property
    def equation(self) -> Equation:
        return Equation(self.mesh, self.operator)

    @cached_property
    def baseline(self) -> Floats:
        """The coefficients of a field that the equation and its boundary values predict."""
        return np.broadcast_to(self.equation.solution[:, None], self.shape)

    @cached_property
    def free(self) -> Mask:
        """Which coefficients may depart from it, time-major."""
        return np.tile(self.equation.free, self.shape[1])

    @property
    def unpenalised_in_time(self) -> Floats:
        """The functions of time that cost nothing on an unpinned piece, as columns."""
        return np.ones((1, 1)) if self.time_basis is None else self.time_basis.unpenalised

    @property
    def has_free_level(self) -> bool:
        """Whether adding a constant everywhere costs nothing."""
        everywhere = len(self.equation.unpinned_pieces) == self.mesh.pieces.max() + 1
        return bool(everywhere and self.unpenalised_in_time.size)

    def within(self, part: Mesh, kept: Mask) -> Self:
        """The basis on those pieces of its mesh that have these nodes."""
        return replace(self, mesh=part, operator=self.operator.within(self.mesh, kept))

    def misfit(self) -> Misfit:
        """The penalty in sparse matrices, for a field in space alone."""
        equation = self.equation
        root, mass = equation.on_free(equation.stiffness), equation.on_free(equation.mass)
        count = mass.shape[0]
        return Misfit(root, mass, np.zeros(count, int), [count - len(equation.unpinned_pieces)])

    @cached_property
    def space(self) -> Modes:
        return space_modes(self.mesh, self.operator, self.identity)

    @cached_property
    def time(self) -> Modes:
        if self.time_basis is None:
            return Modes(np.ones((1, 1)), np.zeros(1))
        return self.time_basis.modes(self.quadrature, self.identity)

    def __getstate__(self) -> dict[str, Any]:
        """Modes are large, and follow from the rest."""
        return {part.name: getattr(self, part.name) for part in fields(self)}

    def covers(self, points: Floats) -> Mask:
        """Whether the field is defined at each point."""
        inside = self.mesh.contains(points[:, :2])
        return inside if self.time_basis is None else inside & self.time_basis.covers(points[:, 2])

    def sampling(self, support: Support) -> Sampling:
        return support.sampling(self.mesh, self.time_basis)

    def nodal(self, coefficients: Floats) -> Floats:
        """The table of coefficients, nodes by functions of time, of a field given in modes."""
        table = coefficients.reshape(len(self.space.roughness), -1)
        return self.space.vectors @ table @ self.time.vectors.T

    def from_modes(self, columns: Floats) -> Floats:
        """Columns of such fields, as time-major coefficients."""
        tables = self.space.vectors @ columns.reshape(len(self.space.roughness), -1)
        tables = self.time.vectors @ tables.reshape(*self.shape, -1)
        return tables.swapaxes(0, 1).reshape(-1, columns.shape[1])

    def onto_modes(self, columns: Floats) -> Floats:
        """The transpose of `from_modes`."""
        tables = self.time.vectors.T @ columns.reshape(*self.shape[::-1], -1).swapaxes(0, 1)
        return (self.space.vectors.T @ tables.reshape(self.shape[0], -1)).reshape(
            -1, columns.shape[1]
        )

    def roughness(self, n_lambdas: int) -> Floats:
        """Of each product of modes, a row for each λ: in space, in time, and in both."""
        space, time = np.broadcast_arrays(self.space.roughness[:, None], self.time.roughness)
        return np.array([space, time, space * time][:n_lambdas]).reshape(n_lambdas, -1)

    def locate(self, points: Floats) -> Places:
        triangle, weights = self.mesh.locate(points[:, :2])
        if self.time_basis is not None:
            triangle[~self.time_basis.covers(points[:, 2])] = OUTSIDE
        return Places(points, triangle, weights)

    def evaluate(self, nodal: Floats, places: Places) -> Floats:
        """The field with these nodal coefficients at each place; NaN where it is not defined."""
        values = np.empty(len(places.points))
        for part in chunks(len(values), 1, CACHE_ROWS):
            points, triangle, weights = places.take(part)
            nodes = self.mesh.triangles.take(triangle, axis=0)
            if self.time_basis is None:
                at_corners = nodal.take(nodes)
            else:
                first, phi = self.time_basis.local_values(points[:, 2])
                starts = nodes * nodal.shape[1] + first[:, None]
                nearby = nodal.take(starts[..., None] + range(phi.shape[1]))
                at_corners = np.einsum("pck,pk->pc", nearby, phi)
            values[part] = np.einsum("pc,pc->p", at_corners, weights)
        values[places.triangle == OUTSIDE] = np.nan
        return values

    def variances(self, covariances: Floats, places: Places) -> Floats:
        """The field's variance at places, from its covariances over `node_pairs` at their time."""
        values = np.empty(len(places.points))
        for part in chunks(len(values), 1, CACHE_ROWS):
            pairs, weights = pair_weights(self.mesh, places.triangle[part], places.weights[part])
            values[part] = np.einsum("pc,pc->p", covariances.take(pairs), weights)
        return values

    def time_values(self, points: Floats) -> Floats:
        """The functions of time at each point."""
        if self.time_basis is None:
            return np.ones((len(points), 1))
        return self.time_basis.values(points[:, 2])
