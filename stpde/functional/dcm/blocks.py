"""S = Σ_p K_p ⊗ A_p + I ⊗ D: the covariance of one time's vectors, given the state."""

from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from stpde.arrays import Floats
from stpde.functional.dcm.model import Parameters


class Block(Protocol):
    log_determinant: float

    def solve(self, columns: Floats) -> Floats:
        """S⁻¹ times an array of sites × Q × columns."""

    def contract(self, kernels: Floats) -> Floats:
        """For each sites × sites matrix K, the Q × Q matrix Σ_ij K_ij (S⁻¹)_ij."""


def factorise(kernels: list[Floats], parameters: Parameters) -> list[Block]:
    """A block for each time, from its components × sites × sites correlations."""
    if len(parameters.ranges) > 1:
        return [DenseBlock(now, parameters) for now in kernels]
    spread = np.sqrt(parameters.noise)
    ratios, axes = np.linalg.eigh(parameters.spatial[0] / np.outer(spread, spread))
    axes /= spread[:, None]
    return [KroneckerBlock(now[0], ratios.clip(0), axes, parameters.noise) for now in kernels]


class KroneckerBlock:
    """One component. S is diagonal in the eigenvectors of K and those of A against D."""

    def __init__(self, kernel: Floats, ratios: Floats, axes: Floats, noise: Floats) -> None:
        strengths, self._modes = np.linalg.eigh(kernel)
        self._axes, self._precisions = axes, 1 / (1 + np.outer(strengths.clip(0), ratios))
        self.log_determinant = len(kernel) * np.log(noise).sum() - np.log(self._precisions).sum()

    def solve(self, columns: Floats) -> Floats:
        n_sites, shape = len(columns), columns.shape
        rotated = self._axes.T @ (self._modes.T @ columns.reshape(n_sites, -1)).reshape(shape)
        rotated *= self._precisions[..., None]
        return (self._modes @ (self._axes @ rotated).reshape(n_sites, -1)).reshape(shape)

    def contract(self, kernels: Floats) -> Floats:
        weights = ((kernels @ self._modes) * self._modes).sum(axis=1) @ self._precisions
        return (self._axes * weights[:, None]) @ self._axes.T


class DenseBlock:
    """Several components, which share no eigenvectors."""

    def __init__(self, kernels: Floats, parameters: Parameters) -> None:
        n_sites, size = kernels.shape[1], len(parameters.noise)
        whole = np.tensordot(kernels, parameters.spatial, (0, 0)).transpose(0, 2, 1, 3)
        whole = whole.reshape(n_sites * size, -1)
        whole[np.diag_indices_from(whole)] += np.tile(parameters.noise, n_sites)
        factor, failed = lapack.dpotrf(whole.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The covariance is not positive definite.")
        self.log_determinant = 2 * np.log(factor.diagonal()).sum()
        lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        self._inverse = np.ascontiguousarray(lower + lower.T)
        np.fill_diagonal(self._inverse, lower.diagonal())

    def solve(self, columns: Floats) -> Floats:
        return (self._inverse @ columns.reshape(len(self._inverse), -1)).reshape(columns.shape)

    def contract(self, kernels: Floats) -> Floats:
        n_sites = kernels.shape[1]
        size = len(self._inverse) // n_sites
        return np.tensordot(
            kernels, self._inverse.reshape(n_sites, size, -1, size), ([1, 2], [0, 2])
        )
