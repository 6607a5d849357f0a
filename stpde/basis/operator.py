"""The differential operator L whose square is penalised."""

from typing import Any

import numpy as np

from stpde.basis.coefficients import Coefficient, as_numbers, called, diffusion_matrices
from stpde.errors import InputError
from stpde.geometry import Mesh


class Operator:
    """Lf = −∇·K∇f. It cannot be changed.

    Parameters
    ----------
    diffusion : K, a symmetric positive definite 2 × 2 matrix, or a number times the identity; an
        array of one for each triangle; or a function from (n, 2) points to n of them.
        The field is smoothest along K's leading eigenvector. The default is the Laplacian.
    """

    def __init__(self, diffusion: Coefficient | None = None) -> None:
        self._diffusion: Any = 1 if diffusion is None else diffusion
        if not callable(diffusion):
            self._diffusion = diffusion_matrices(as_numbers(self._diffusion, "diffusion"))

    @property
    def diffusion(self) -> Any:
        """K."""
        return self._diffusion

    def on(self, mesh: Mesh) -> "Operator":
        """The operator with any function replaced by its values on this mesh."""
        diffusion = self.diffusion
        if callable(diffusion):
            centres = mesh.nodes[mesh.triangles].mean(axis=1)
            diffusion = diffusion_matrices(called(diffusion, centres, "diffusion", (2, 2)), centres)
        if diffusion.ndim == 3 and len(diffusion) != len(mesh.triangles):
            raise InputError(
                f"diffusion has {len(diffusion):,} values, but the mesh has "
                f"{len(mesh.triangles):,} triangles."
            )
        return Operator(diffusion)

    def within(self, mesh: Mesh, part: Mesh) -> "Operator":
        """From its values on a mesh, those on some of that mesh's pieces."""
        if part is mesh or self.diffusion.ndim == 2:
            return self
        kept = np.isin(mesh.nodes @ [1, 1j], part.nodes @ [1, 1j])
        return Operator(self.diffusion[kept[mesh.triangles].all(axis=1)])

    def _key(self) -> Any:
        return self.diffusion if callable(self.diffusion) else self.diffusion.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operator) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        is_constant = np.ndim(self.diffusion) == 2
        return f"Operator(diffusion={self.diffusion.tolist() if is_constant else '<varying>'})"
