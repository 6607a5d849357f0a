"""Universal kriging in dual form: one solve, and then a weighted sum for each prediction."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from stpde.arrays import Floats


class DualKriging(NamedTuple):
    """The prediction is drift · [1, covariates] + weights · covariances with the data."""

    weights: Floats
    drift: Floats
    drift_se: Floats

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
    return DualKriging(weights, drift, np.sqrt(drift_covariance.diagonal()))
