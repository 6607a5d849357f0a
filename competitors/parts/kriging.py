"""Universal kriging in dual form: one solve, and then a weighted sum for each prediction."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from stpde.arrays import Floats


class DualKriging(NamedTuple):
    """The prediction is drift · [1, covariates] + weights · covariances with the data."""

    weights: Floats
    drift: Floats
    drift_covariance: Floats
    root: Floats  # U in its upper triangle, with U'U the covariance of the data
    weighted_design: Floats

    @property
    def drift_se(self) -> Floats:
        return np.sqrt(self.drift_covariance.diagonal())

    def se(self, sill: float, cross: Floats, covariates: Floats) -> Floats:
        """The kriging standard error of the field, from its covariances with the data, in rows."""
        explained = linalg.solve_triangular(self.root, cross.T, trans="T", check_finite=False)
        unmet = np.column_stack([np.ones(len(cross)), covariates]) - cross @ self.weighted_design
        of_drift = ((unmet @ self.drift_covariance) * unmet).sum(axis=1)
        return np.sqrt((sill - (explained**2).sum(axis=0) + of_drift).clip(min=0))

    def trend(self, covariates: Floats) -> Floats:
        return self.drift[0] + covariates @ self.drift[1:]


def solve_kriging(signal: Floats, nugget: float, covariates: Floats, y: Floats) -> DualKriging:
    """Generalised least squares, given the field's covariance at the data, which is altered."""
    signal[np.diag_indices_from(signal)] += nugget
    factor = linalg.cho_factor(signal, check_finite=False)
    design = np.column_stack([np.ones(len(y)), covariates])
    weighted = linalg.cho_solve(factor, design, check_finite=False)
    drift_covariance = np.linalg.inv(design.T @ weighted)
    drift = drift_covariance @ weighted.T @ y
    weights = linalg.cho_solve(factor, y - design @ drift, check_finite=False)
    return DualKriging(weights, drift, drift_covariance, factor[0], weighted)
