"""Known values of the field on parts of the boundary."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from stpde.arrays import Floats, Indices
from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.geometry.mesh import TOLERANCE
from stpde.spaces.coefficients import Coefficient, as_numbers, called, identity_of


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """The field is held at `values` on a part of the boundary.

    Parameters
    ----------
    values : a number, a function from (n, 2) points to n numbers, or one number for each of the
        nodes that `where` lists.
    where : the part. A shapely geometry picks the boundary's nodes in or on it, and a function
        from (n, 2) points to n booleans those where it is true. A list of node numbers, or a mask
        over the nodes, picks those. The default is the whole boundary, holes included.
    """

    values: Coefficient = 0.0
    where: shapely.Geometry | Callable[[Floats], ArrayLike] | ArrayLike | None = None

    def on(self, mesh: Mesh) -> tuple[Indices, Floats]:
        """The nodes, and their values."""
        nodes = self._nodes(mesh)
        if not len(nodes):
            raise InputError(
                "A Dirichlet condition picks no node of the boundary. Widen its `where`: buffer a "
                "line, or compare coordinates with a tolerance."
            )
        if callable(self.values):
            values = called(self.values, mesh.nodes[nodes], "Dirichlet values")
        else:
            values = as_numbers(self.values, "Dirichlet values")
        if values.shape not in [(), nodes.shape]:
            raise InputError(
                f"Dirichlet values must be a number, a function, or one for each of {len(nodes):,} "
                f"nodes, not shape {values.shape}."
            )
        values = np.broadcast_to(values, nodes.shape)
        if (bad := ~np.isfinite(values)).any():
            x, y = mesh.nodes[nodes[bad][0]]
            raise InputError(f"The Dirichlet value at ({x:.6g}, {y:.6g}) is NaN or infinite.")
        return nodes, values

    def _nodes(self, mesh: Mesh) -> Indices:
        is_shape = isinstance(self.where, shapely.Geometry)
        if not (self.where is None or callable(self.where) or is_shape):
            return _listed(np.asarray(self.where), len(mesh.nodes))
        edge = np.unique(mesh.boundary_edges)
        if self.where is None:
            return edge
        if callable(self.where):
            return edge[called(self.where, mesh.nodes[edge], "Dirichlet where") != 0]
        reach = np.full(len(edge), TOLERANCE * np.hypot(*np.ptp(mesh.nodes, axis=0)))
        points = shapely.points(mesh.nodes[edge])
        if mesh.coastline is not None:  # the nodes lie only near the shore that the user knows
            reach += shapely.distance(points, mesh.coastline.boundary)
        return edge[shapely.dwithin(self.where, points, reach)]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dirichlet) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[Any, ...]:
        return identity_of(self.values), identity_of(self.where)


def merged(conditions: Sequence[Dirichlet], mesh: Mesh) -> Dirichlet:
    """One condition on listed nodes. Where two meet, the later holds."""
    known = np.full(len(mesh.nodes), np.nan)
    for condition in conditions:
        nodes, values = condition.on(mesh)
        known[nodes] = values
    nodes = np.flatnonzero(np.isfinite(known))
    return Dirichlet(known[nodes], nodes)


def _listed(where: Any, n_nodes: int) -> Indices:
    if where.dtype == bool and where.shape == (n_nodes,):
        return np.flatnonzero(where)
    if where.ndim != 1 or where.dtype.kind not in "iuf" or not np.isin(where, range(n_nodes)).all():
        raise InputError(
            "A Dirichlet condition's `where` must be a shapely geometry, a function, a mask over "
            f"the nodes, or node numbers from 0 to {n_nodes - 1}."
        )
    return where.astype(np.intp)
