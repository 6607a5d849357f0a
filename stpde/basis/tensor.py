"""The basis of a field: finite elements in space, times splines if it changes over time."""

import numpy as np

from stpde.arrays import Floats, Mask, chunks, distinct_sites
from stpde.basis.elements import element_values, space_modes
from stpde.basis.modes import Modes
from stpde.basis.operator import Operator
from stpde.basis.splines import CubicSplines
from stpde.geometry import Mesh


class FieldBasis:
    """Products of space modes and time modes. Points are rows of x, y and, with splines, t."""

    def __init__(
        self,
        mesh: Mesh,
        operator: Operator,
        splines: CubicSplines | None = None,
        identity: bool = False,
        quadrature: int = 4,
    ) -> None:
        self.mesh, self.operator, self.splines = mesh, operator, splines
        self.space = space_modes(mesh, operator, identity)
        constant = Modes(np.ones((1, 1)), np.zeros(1))
        self.time = constant if splines is None else splines.modes(quadrature, identity)

    def covers(self, points: Floats) -> Mask:
        """Whether the field is defined at each point."""
        inside = self.mesh.contains(points[:, :2])
        return inside if self.splines is None else inside & self.splines.covers(points[:, 2])

    def in_space(self, points: Floats) -> Floats:
        """The space modes at each point."""
        return element_values(self.mesh, points[:, :2]) @ self.space.vectors

    def in_time(self, points: Floats) -> Floats:
        """The time modes at each point."""
        return self._time_values(points) @ self.time.vectors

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
            values[part] = np.einsum("pk,pk->p", series[site], self._time_values(points[part]))
        if self.splines is not None:
            values[~self.splines.covers(points[:, 2])] = np.nan
        return values

    def _time_values(self, points: Floats) -> Floats:
        if self.splines is None:
            return np.ones((len(points), 1))
        times, time = np.unique(points[:, 2], return_inverse=True)
        return self.splines.values(times)[time]
