"""The differential operator L whose square is penalised."""

import numpy as np
from numpy.typing import ArrayLike

from stpde.arrays import Floats
from stpde.errors import InputError


class Operator:
    """Lf = −∇·K∇f. It cannot be changed.

    Parameters
    ----------
    diffusion : K, a symmetric positive definite 2 × 2 matrix, or a number times the identity.
        The field is smoothest along K's leading eigenvector. The default is the Laplacian.
    """

    def __init__(self, diffusion: ArrayLike | None = None) -> None:
        self._entries = tuple(_checked(1 if diffusion is None else diffusion).ravel().tolist())

    @property
    def diffusion(self) -> Floats:
        """K."""
        return np.reshape(self._entries, (2, 2))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operator) and self._entries == other._entries

    def __hash__(self) -> int:
        return hash(self._entries)

    def __repr__(self) -> str:
        return f"Operator(diffusion={self.diffusion.tolist()})"


def _checked(diffusion: ArrayLike) -> Floats:
    try:
        matrix = np.asarray(diffusion, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"diffusion must be a 2 × 2 matrix of numbers, not {diffusion!r}."
        ) from None
    if matrix.ndim == 0:
        matrix = np.diag([matrix, matrix])
    if matrix.shape != (2, 2):
        raise InputError(f"diffusion must be a 2 × 2 matrix, not shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise InputError("diffusion has NaN or infinity.")
    if abs(matrix[0, 1] - matrix[1, 0]) > 1e-6 * np.abs(matrix).max():
        raise InputError(f"diffusion must be symmetric, not {matrix.tolist()}.")
    matrix = (matrix + matrix.T) / 2
    least, most = np.linalg.eigvalsh(matrix)
    if least <= 1e-10 * abs(most):
        raise InputError(
            f"diffusion must be positive definite, but has eigenvalues {least:.3g} and {most:.3g}."
        )
    return matrix
