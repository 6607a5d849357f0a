"""Estimating a constant diffusion matrix K of determinant one."""

import warnings
from functools import partial

import numpy as np

from stpde.arrays import Floats
from stpde.errors import InputError, SmoothingWarning
from stpde.families import Gaussian
from stpde.geometry.ellipse import MOST_AXIS_RATIO, unit_matrix
from stpde.inference.anisotropy import closest_shapes, least_score, most_likely_shape
from stpde.inference.criteria import RSS
from stpde.inference.windows import Window, best_shape
from stpde.linalg.threads import blas_threads
from stpde.models.pirls import PIRLS
from stpde.models.single_field import SingleField

RHOS = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
# The ρ of Bernardi's thesis depends on the unit of length. We take the unit that gives the domain
# the area of its 10 × 10 square, so that the user's own unit does not matter.
THESIS_AREA = 100
MAX_NODES, MAX_NODES_WITH_TIME = 3_000, 1_500


@blas_threads()
def estimate_diffusion(pirls: PIRLS, method: str, lambdas: Floats) -> Floats:
    """K by "cascade" or "reml", on the isotropic fit's working problem.

    A λ of NaN is chosen anew for each K.
    """
    n_nodes, has_time = len(pirls.basis.mesh.nodes), pirls.basis.time_basis is not None
    if n_nodes > (most := MAX_NODES_WITH_TIME if has_time else MAX_NODES):
        raise InputError(
            f"The mesh has {n_nodes:,} nodes, and the limit for estimating anisotropy is "
            f"{most:,}. Estimate it on a coarser mesh, and pass it as Operator(diffusion=K)."
        )
    if not isinstance(pirls.family, Gaussian):
        pirls.fit(lambdas)
    problem = Window(pirls.basis, pirls.sampling, pirls.covariates, *pirls.working_problem())
    if problem.is_fitted_without_penalty() or not can_show_anisotropy(pirls.data.points):
        return np.eye(2)
    shape = best_shape(problem, lambdas) if has_time else _in_space(problem, method, lambdas)
    warn_if_extreme(shape)
    return unit_matrix(shape)


def _in_space(problem: Window, method: str, lambdas: Floats) -> Floats:
    basis, sampling, covariates, y, weights, _ = problem
    model = SingleField(basis, sampling, covariates, 1, anisotropic=True)
    if method == "reml":
        return most_likely_shape(model.smoothing(y, weights, "reml"), lambdas[0])
    cascade = weights.sum() * RHOS / (1 - RHOS) * basis.mesh.areas.sum() / THESIS_AREA**2
    shapes = closest_shapes(model.smoothing(y, weights, RSS), cascade)
    return min(shapes, key=partial(least_score, model.smoothing(y, weights, "gcv"), lambdas[0]))


def can_show_anisotropy(points: Floats) -> bool:
    """False, with a warning, if the sites lie on a line."""
    along, across = np.linalg.svdvals(points[:, :2] - points[:, :2].mean(axis=0))
    if across < 1e-4 * along:  # a single site says nothing of space at all
        _warn("The sites lie on a line, which says nothing of anisotropy: the fit is isotropic.")
    return bool(across > 1e-4 * along)


def warn_if_extreme(shape: Floats) -> None:
    if (np.abs(shape) >= np.log(MOST_AXIS_RATIO) - 1e-9).any():
        _warn(
            f"The anisotropy lies at the end of the search, an axis ratio of {MOST_AXIS_RATIO} or "
            "more: the data hardly vary along one direction, or say nothing about it."
        )


def _warn(message: str) -> None:
    warnings.warn(message, SmoothingWarning, stacklevel=8)
