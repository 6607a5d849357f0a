"""The equation Lf = u whose misfit is penalised, with its boundary conditions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stpde.arrays import Floats, Mask
from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.spaces.boundary import Dirichlet, merged
from stpde.spaces.coefficients import (
    Coefficient,
    as_numbers,
    called,
    diffusion_matrices,
    identity_of,
    require_finite,
)

# The shape of each coefficient's value at one place.
SHAPES = {"diffusion": (2, 2), "advection": (2,), "reaction": (), "forcing": ()}


class Operator:
    """The equation Lf = u, where Lf = −∇·K∇f + b·∇f + cf. It cannot be changed.

    Each coefficient is a constant, an array with one value for each triangle of the mesh, or a
    function from (n, 2) points to n values. Functions are read at the triangles' centres, and the
    forcing's at the nodes.

    Parameters
    ----------
    diffusion : K, a symmetric positive definite 2 × 2 matrix, or a number times the identity.
        The field is smoothest along K's leading eigenvector. The default is the Laplacian.
    advection : b, the velocity that carries the field.
    reaction : c, the rate at which it decays.
    forcing : u, its sources. It may also be an array over the nodes, or the triangles' corners.
    dirichlet : one `Dirichlet` condition or several. Nothing diffuses across other edges.
    """

    def __init__(
        self,
        diffusion: Coefficient | None = None,
        advection: Coefficient | None = None,
        reaction: Coefficient | None = None,
        forcing: Coefficient | None = None,
        *,
        dirichlet: Dirichlet | Sequence[Dirichlet] | None = None,
    ) -> None:
        given = zip(
            SHAPES, [diffusion, advection, reaction, forcing], [1, [0, 0], 0, 0], strict=True
        )
        self._coefficients: dict[str, Any] = {
            name: value if callable(value) else _checked(name, default if value is None else value)
            for name, value, default in given
        }
        conditions = dirichlet if isinstance(dirichlet, Sequence) else [dirichlet]
        self._dirichlet: Any = () if dirichlet is None else tuple(conditions)
        if not all(isinstance(one, Dirichlet) for one in self._dirichlet):
            raise InputError(
                f"dirichlet must be one Dirichlet(values, where) or a list, not {dirichlet!r:.60}."
            )

    @property
    def diffusion(self) -> Any:
        """K."""
        return self._coefficients["diffusion"]

    @property
    def advection(self) -> Any:
        """b."""
        return self._coefficients["advection"]

    @property
    def reaction(self) -> Any:
        """c."""
        return self._coefficients["reaction"]

    @property
    def forcing(self) -> Any:
        """u."""
        return self._coefficients["forcing"]

    @property
    def dirichlet(self) -> tuple[Dirichlet, ...]:
        """The conditions on the boundary."""
        return self._dirichlet

    @property
    def terms(self) -> list[str]:
        """The names of the arguments that differ from their defaults."""
        plain = Operator()._coefficients
        names = [n for n in SHAPES if identity_of(self._coefficients[n]) != identity_of(plain[n])]
        return names + ["dirichlet"] * bool(self.dirichlet)

    def on(self, mesh: Mesh) -> "Operator":
        """The operator in numbers alone: constants, arrays over the triangles, and listed nodes."""
        tables = {name: _tabulated(name, value, mesh) for name, value in self._coefficients.items()}
        return Operator(**tables, dirichlet=self.dirichlet and merged(self.dirichlet, mesh))

    def within(self, mesh: Mesh, kept: Mask) -> "Operator":
        """From the operator `on` a mesh, the one on those of its pieces that have these nodes."""
        triangles = kept[mesh.triangles[:, 0]]
        tables = {
            name: table if table.shape == SHAPES[name] else table[triangles]
            for name, table in self._coefficients.items()
        }
        conditions = [
            Dirichlet(values[kept[nodes]], (np.cumsum(kept) - 1)[nodes[kept[nodes]]])
            for nodes, values in (condition.on(mesh) for condition in self.dirichlet)
            if kept[nodes].any()
        ]
        return Operator(**tables, dirichlet=conditions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operator) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        def shown(name: str) -> str:
            value = getattr(self, name)
            is_constant = isinstance(value, np.ndarray) and value.shape == SHAPES[name]
            return f"{name}={value.tolist() if is_constant else '...'}"

        return f"Operator({', '.join(map(shown, self.terms))})"

    def _key(self) -> tuple[Any, ...]:
        return *map(identity_of, self._coefficients.values()), self.dirichlet


def _checked(name: str, value: Any, places: Floats | None = None) -> Floats:
    values, shape = as_numbers(value, name), SHAPES[name]
    if name == "diffusion":
        return diffusion_matrices(values, places)
    at_corners = name == "forcing" and values.shape[1:] == (3,)
    if shape not in [values.shape, values.shape[1:]] and not at_corners:
        raise InputError(
            f"{name} must be {'a pair of numbers' if shape else 'a number'}, or one for each "
            f"triangle, not shape {values.shape}."
        )
    require_finite(values, name, len(shape) + at_corners, places)
    return values


def _tabulated(name: str, value: Any, mesh: Mesh) -> Floats:
    if callable(value):
        places = mesh.nodes if name == "forcing" else mesh.nodes[mesh.triangles].mean(axis=1)
        table = _checked(name, called(value, places, name, SHAPES[name]), places)
        return table[mesh.triangles] if name == "forcing" else table
    if value.shape == SHAPES[name] or len(value) == len(mesh.triangles):
        return value
    if name == "forcing" and value.shape == (len(mesh.nodes),):
        return value[mesh.triangles]
    raise InputError(
        f"{name} has {len(value):,} values, but the mesh has {len(mesh.triangles):,} triangles."
    )
