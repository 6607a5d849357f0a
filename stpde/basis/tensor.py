"""The basis of a field: finite elements in space, times splines if it changes over time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stpde.arrays import Floats, Indices, Mask, chunks
from stpde.basis.elements import element_values, pair_weights, space_modes
from stpde.basis.modes import Modes
from stpde.basis.operator import Operator
from stpde.basis.splines import CubicSplines
from stpde.geometry import Mesh
from stpde.geometry.location import CACHE_ROWS, OUTSIDE


class Places(NamedTuple):
    """Points with their triangles and barycentric weights, found once for all that needs them."""

    points: Floats
    triangle: Indices  # OUTSIDE where the field is not defined
    weights: Floats

    def take(self, rows: slice | Indices) -> "Places":
        return Places(self.points[rows], self.triangle[rows], self.weights[rows])


@dataclass(eq=False)
class FieldBasis:
    """Products of elements and splines. Points are rows of x, y and, with splines, t."""

    mesh: Mesh
    operator: Operator
    splines: CubicSplines | None = None
    identity: bool = False  # whether penalties are summed over the other basis, not integrated
    quadrature: int = 4

    @property
    def n_axes(self) -> int:
        return 2 if self.splines is None else 3

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of nodes and of splines."""
        return len(self.mesh.nodes), 1 if self.splines is None else len(self.splines)

    @cached_property
    def space(self) -> Modes:
        return space_modes(self.mesh, self.operator, self.identity)

    @cached_property
    def time(self) -> Modes:
        if self.splines is None:
            return Modes(np.ones((1, 1)), np.zeros(1))
        return self.splines.modes(self.quadrature, self.identity)

    def __getstate__(self) -> dict[str, Any]:
        """Modes are large, and follow from the rest."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def covers(self, points: Floats) -> Mask:
        """Whether the field is defined at each point."""
        inside = self.mesh.contains(points[:, :2])
        return inside if self.splines is None else inside & self.splines.covers(points[:, 2])

    def in_space(self, points: Floats) -> Floats:
        """The space modes at each point."""
        return element_values(self.mesh, points[:, :2]) @ self.space.vectors

    def in_time(self, points: Floats) -> Floats:
        """The time modes at each point."""
        return self.time_values(points) @ self.time.vectors

    def rows(self, points: Floats) -> Floats:
        """Every product of modes at each point, space-major."""
        products = self.in_space(points)[:, :, None] * self.in_time(points)[:, None]
        return products.reshape(len(points), len(self.space.vectors) * len(self.time.vectors))

    def nodal(self, coefficients: Floats) -> Floats:
        """The (nodes, splines) coefficients of a field given in modes."""
        table = coefficients.reshape(len(self.space.vectors), -1)
        return self.space.vectors @ table @ self.time.vectors.T

    def locate(self, points: Floats) -> Places:
        triangle, weights = self.mesh.locate(points[:, :2])
        if self.splines is not None:
            triangle[~self.splines.covers(points[:, 2])] = OUTSIDE
        return Places(points, triangle, weights)

    def evaluate(self, nodal: Floats, places: Places) -> Floats:
        """The field with these nodal coefficients at each place; NaN where it is not defined."""
        values = np.empty(len(places.points))
        for part in chunks(len(values), 1, CACHE_ROWS):
            points, triangle, weights = places.take(part)
            nodes = self.mesh.triangles.take(triangle, axis=0)
            if self.splines is None:
                at_corners = nodal.take(nodes)
            else:
                first, phi = self.splines.local_values(points[:, 2])
                starts = nodes * nodal.shape[1] + first[:, None]
                at_corners = np.einsum("pck,pk->pc", nodal.take(starts[..., None] + range(4)), phi)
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
        """The splines at each point."""
        if self.splines is None:
            return np.ones((len(points), 1))
        times, time = np.unique(points[:, 2], return_inverse=True)
        return self.splines.values(times)[time]
