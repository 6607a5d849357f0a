"""An operator's coefficients: constants, arrays over the triangles, or functions of position."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stpde.arrays import Floats
from stpde.errors import InputError, name_rows

Coefficient = ArrayLike | Callable[[Floats], ArrayLike]


def as_numbers(values: Any, name: str) -> Floats:
    """A copy that cannot be changed."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, not {values!r:.60}.") from None
    array.flags.writeable = False
    return array


def called(function: Callable[[Floats], Any], places: Floats, name: str, shape: Any = ()) -> Floats:
    """The function's value at each place. It may return one value of this `shape` for all."""
    try:
        returned = function(places.copy())
    except TypeError as error:
        raise InputError(
            f"The {name} function must take one array of points, of shape (n, 2): {error}."
        ) from error
    values = as_numbers(returned, f"What the {name} function returns")
    if values.shape in [(), shape]:
        return np.broadcast_to(values, (len(places), *values.shape))
    if values.shape not in [(len(places),), (len(places), *shape)]:
        raise InputError(
            f"Given points of shape {places.shape}, the {name} function must return shape "
            f"{(len(places), *shape)}, not {values.shape}."
        )
    return values


def identity_of(value: Any) -> Any:
    """Something hashable, equal for equal arrays."""
    if not isinstance(value, np.ndarray | list | tuple) and not hasattr(value, "iloc"):
        return value
    array = np.asarray(value)
    return array.shape, tuple(array.flat) if array.dtype == object else (array + 0.0).tobytes()


def require_finite(values: Floats, name: str, rank: int, places: Floats | None = None) -> None:
    """`rank` counts the axes of a single value."""
    bad = ~np.isfinite(values).all(axis=tuple(range(values.ndim - rank, values.ndim)))
    if bad.any():
        raise InputError(f"{name} has NaN or infinity{_where(bad, places)}.")


def diffusion_matrices(values: Floats, places: Floats | None = None) -> Floats:
    """One K, or one for each triangle. A number stands for its multiple of the identity."""
    is_pair = places is None and values.shape == (2,)  # more likely a diagonal than two triangles
    if is_pair or (values.ndim > 1 and (values.ndim > 3 or values.shape[-2:] != (2, 2))):
        raise InputError(
            "diffusion must be a number or a 2 × 2 matrix, or one of those for each triangle, "
            f"not shape {values.shape}."
        )
    require_finite(values, "diffusion", 2 * (values.ndim > 1), places)
    matrices = values if values.ndim > 1 else values[..., None, None] * np.eye(2)
    skew = np.abs(matrices - matrices.mT).max(axis=(-2, -1))
    if (bad := skew > 1e-6 * np.abs(matrices).max(axis=(-2, -1))).any():
        raise InputError(
            f"diffusion must be symmetric, not {matrices[bad][0].tolist()}{_where(bad, places)}."
        )
    matrices = (matrices + matrices.mT) / 2
    least, most = np.linalg.eigvalsh(matrices).T
    if (bad := least <= 1e-10 * np.abs(most)).any():
        raise InputError(
            f"diffusion must be positive definite, but has eigenvalues {least[bad][0]:.3g} and "
            f"{most[bad][0]:.3g}{_where(bad, places)}."
        )
    return as_numbers(matrices, "diffusion")


def _where(bad: Any, places: Floats | None) -> str:
    if not bad.ndim:
        return ""
    if places is None:
        return f" in {name_rows(bad, 'triangle')}"
    x, y = places[bad][0]
    return f" at ({x:.6g}, {y:.6g})" + f" and {bad.sum() - 1:,} more" * bool(bad.sum() > 1)
