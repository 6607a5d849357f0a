"""Standard errors of the parameters, from the inverse of their information."""

import numpy as np

from stpde.arrays import Floats, Mask
from stpde.functional.dcm.derivatives import information
from stpde.functional.dcm.posterior import Posterior

NO_INFORMATION = 1e-11


def parameter_estimates(posterior: Posterior) -> dict[str, tuple[Floats, Floats]]:
    """Each parameter but β, and its standard error, which is NaN if the data cannot give one."""
    parameters = posterior.parameters
    root, unknown = _covariance_root(information(posterior))
    errors = parameters.like(np.where(unknown, np.nan, np.linalg.norm(root, axis=1)))

    # The delta method, for α = √diag A and V = A / αα'.
    alpha = np.sqrt(parameters.spatial.diagonal(axis1=1, axis2=2).clip(np.finfo(float).tiny))
    products = alpha[:, :, None] * alpha[:, None]
    correlation = parameters.spatial / products
    changes = np.array([parameters.like(column).spatial for column in root.T]) / products
    relative = changes.diagonal(axis1=2, axis2=3) / 2
    changes -= correlation * (relative[..., :, None] + relative[..., None, :])
    correlation_se = np.where(np.isnan(errors.spatial), np.nan, np.linalg.norm(changes, axis=0))
    return {
        "alpha": (alpha, errors.spatial.diagonal(axis1=1, axis2=2) / (2 * alpha)),
        "correlation": (correlation, correlation_se * (1 - np.eye(alpha.shape[1]))),
        "range": (parameters.ranges, errors.ranges),
        "transition": (parameters.transition, errors.transition),
        "innovation": (parameters.innovation, errors.innovation),
        "sigma2": (parameters.noise, errors.noise),
    }


def _covariance_root(matrix: Floats) -> tuple[Floats, Mask]:
    """A root R of the pseudo-inverse R R', and a mask of the unidentified parameters."""
    units = np.sqrt(matrix.diagonal().clip(0))
    units[units == 0] = 1
    strengths, axes = np.linalg.eigh(matrix / units / units[:, None])
    known = strengths > NO_INFORMATION
    root = axes / np.sqrt(np.where(known, strengths, np.inf)) / units[:, None]
    return root, np.sum(axes[:, ~known] ** 2, axis=1) > 1e-6
