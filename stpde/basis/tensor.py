"""The basis of a field: finite elements in space, times splines if it changes over time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stpde.arrays import Floats, Mask, chunks, distinct_sites
from stpde.basis.elements import element_values, space_modes
from stpde.basis.modes import Modes
from stpde.basis.operator import Operator
from stpde.basis.splines import CubicSplines
from stpde.geometry import Mesh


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

    def evaluate(self, nodal: Floats, points: Floats) -> Floats:
        """The field with these nodal coefficients at each point; NaN where it is not defined."""
        values = np.empty(len(points))
        for part in chunks(len(points), nodal.shape[1] + 10):
            sites, site = distinct_sites(points[part])
            psi = element_values(self.mesh, sites)
            series = np.where(psi.sum(axis=1)[:, None] > 0, psi @ nodal, np.nan)
            values[part] = np.einsum("pk,pk->p", series[site], self.time_values(points[part]))
        if self.splines is not None:
            values[~self.splines.covers(points[:, 2])] = np.nan
        return values

    def time_values(self, points: Floats) -> Floats:
        """The splines at each point."""
        if self.splines is None:
            return np.ones((len(points), 1))
        times, time = np.unique(points[:, 2], return_inverse=True)
        return self.splines.values(times)[time]
