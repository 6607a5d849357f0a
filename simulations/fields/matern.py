"""Gaussian random fields with Matérn covariance, from GSTools."""

from collections.abc import Sequence

import numpy as np

from stpde.arrays import Floats


class MaternField:
    """One draw of unit variance. Ranges are in the convention h ↦ √(2ν) h / range.

    In the plane, the first range lies along `angle`, anticlockwise from the x axis.
    """

    def __init__(
        self, smoothness: float, ranges: Sequence[float], rng: np.random.Generator, angle: float = 0
    ) -> None:
        import gstools  # slow to import, and only the simulation stage needs it

        # GSTools' own convention is √ν h / len_scale.
        scales = np.divide(ranges, np.sqrt(2))
        model = gstools.Matern(dim=len(ranges), nu=smoothness, len_scale=scales, angles=angle)
        self._field = gstools.SRF(model, seed=int(rng.integers(2**31)))

    def __call__(self, points: Floats) -> Floats:
        return self._field(points.T, store=False)

    def on_lattice(self, points: Floats) -> Floats:
        """The same values, far faster, at planar points that share few distinct x and y.

        GSTools' field is a sum of waves, and on a lattice that sum is one matrix product.
        """
        waves = self._field.generator
        frequencies = waves._cov_sample.T @ self._field.model.isometrize(np.eye(2))
        amplitudes = (waves._z_1 - 1j * waves._z_2) / np.sqrt(waves.mode_no)
        (x, column), (y, row) = (np.unique(axis, return_inverse=True) for axis in points.T)
        along_x = np.exp(1j * np.outer(x, frequencies[:, 0])) * amplitudes
        return (along_x @ np.exp(1j * np.outer(frequencies[:, 1], y))).real[column, row]
