"""Estimating a constant diffusion matrix K of determinant one."""

import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from operator import methodcaller

import numpy as np

from stpde.arrays import Floats
from stpde.errors import InputError, SmoothingWarning
from stpde.families import Gaussian
from stpde.geometry.ellipse import MOST_AXIS_RATIO, starting_shapes, unit_matrix
from stpde.inference.optimiser import TOLERANCE, Descent, Score
from stpde.linalg.threads import blas_threads
from stpde.models.smoother import Smoother
from stpde.solvers.dense.shape import best_shape
from stpde.solvers.diffusion import DiffusionProblem, Trial
from stpde.solvers.solution import Problem

RHOS = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
# The thesis's ρ depends on the unit of length. We take the unit that gives the domain the area
# of its 10 × 10 square, so that the user's own unit does not matter.
THESIS_AREA = 100
MAX_NODES, MAX_NODES_WITH_TIME = 3_000, 1_500


@blas_threads()
def estimate_diffusion(smoother: Smoother, method: str, lambdas: Floats) -> Floats:
    """K by "cascade" or "reml", on the isotropic fit's working problem.

    A λ of NaN is chosen anew for each K.
    """
    n_nodes, has_time = len(smoother.basis.mesh.nodes), smoother.basis.time_basis is not None
    if n_nodes > (most := MAX_NODES_WITH_TIME if has_time else MAX_NODES):
        raise InputError(
            f"The mesh has {n_nodes:,} nodes, and the limit for estimating anisotropy is "
            f"{most:,}. Estimate it on a coarser mesh, and pass it as Operator(diffusion=K)."
        )
    if not isinstance(smoother.family, Gaussian):
        smoother.fit(lambdas)
    data = smoother.problem()
    if data.is_fitted_without_penalty() or not can_show_anisotropy(smoother.data.points):
        return np.eye(2)
    shape = best_shape(data, lambdas) if has_time else _shape_in_space(data, method, lambdas[0])
    warn_if_extreme(shape)
    return unit_matrix(shape)


def _shape_in_space(data: Problem, method: str, lambda_s: float) -> Floats:
    mesh = data.basis.mesh
    problem = DiffusionProblem(mesh, data.sampling.matrix(), data.covariates, data.y, data.weights)
    if not problem.is_informative:
        return np.zeros(2)

    @lru_cache(maxsize=1)  # each search starts where the last one ended
    def trial_at(a: float, b: float) -> Trial:
        return Trial(problem, np.array([a, b]))

    def log_lambda(trial: Trial, criterion: str) -> float:
        return trial.spectrum.best_log_lambda(criterion) if np.isnan(lambda_s) else np.log(lambda_s)

    bound = np.full(2, np.log(MOST_AXIS_RATIO))
    search: Descent[Score] = Descent(-bound, bound)

    def minimise(score: Callable[[Trial], Score]) -> Floats:
        """The best shape, starting from the last one found."""
        search.minimise(lambda shape: score(trial_at(*shape)), 10 * TOLERANCE)
        return search.x

    def profile(criterion: str, shape: Floats) -> float:
        trial = trial_at(*shape)
        return float(trial.spectrum.score(log_lambda(trial, criterion), criterion))

    if method == "reml":
        # Narrow ridges look like noise to an isotropic fit, whose score is then flat in K.
        search.x = min(starting_shapes(), key=partial(profile, "reml"))
        return minimise(lambda trial: trial.reml(log_lambda(trial, "reml")))
    lambdas = data.weights.sum() * RHOS / (1 - RHOS) * mesh.areas.sum() / THESIS_AREA**2
    shapes = (minimise(methodcaller("rss", value)) for value in lambdas)
    return min(shapes, key=partial(profile, "gcv"))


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
