"""The eigenbasis, in which a roughness penalty is diagonal."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from stpde.arrays import Floats


class Modes(NamedTuple):
    """Solutions of P v = roughness · mass v with v' mass v = 1, smoothest first.

    Unpenalised modes have a roughness of exactly zero.
    """

    vectors: Floats
    roughness: Floats


def eigenmodes(root: Floats, mass: Floats, unpenalised: Floats) -> Modes:
    """The modes of the penalty P = root' root, whose null space is given as columns.

    Forming P would square its condition number and lose the smoothest modes, which matter
    most. So they come from the singular vectors of its root.
    """
    lower = linalg.cholesky(mass, lower=True)
    whitened = linalg.solve_triangular(lower, root.T, lower=True)
    left, singular, _ = linalg.svd(whitened, full_matrices=len(root) < len(mass))
    vectors = linalg.solve_triangular(lower, left[:, ::-1], lower=True, trans="T")
    roughness = np.pad(singular**2, (0, len(mass) - len(singular)))[::-1]
    return with_exact_null_space(Modes(vectors, roughness), mass, unpenalised)


def with_exact_null_space(modes: Modes, mass: Floats, unpenalised: Floats) -> Modes:
    """Replace the computed null space, which is off by rounding, with the known one."""
    nullity = unpenalised.shape[1]
    scale = np.linalg.cholesky(unpenalised.T @ mass @ unpenalised)
    null = linalg.solve_triangular(scale, unpenalised.T, lower=True).T
    rest = modes.vectors[:, nullity:]
    rest = rest - null @ (null.T @ mass @ rest)
    return Modes(np.hstack([null, rest]), np.r_[np.zeros(nullity), modes.roughness[nullity:]])
