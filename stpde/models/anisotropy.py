"""Estimating a constant diffusion matrix K of determinant one."""

import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from operator import methodcaller

import numpy as np

from stpde.arrays import Floats
from stpde.errors import InputError, SmoothingWarning
from stpde.geometry.ellipse import MOST_AXIS_RATIO, unit_matrix
from stpde.models.families import Gaussian
from stpde.models.smoother import Smoother
from stpde.solvers.descent import TOLERANCE, Descent, Score
from stpde.solvers.diffusion import DiffusionProblem, Trial
from stpde.solvers.threads import blas_threads

RHOS = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
# The thesis's ρ depends on the unit of length. We take the unit that gives the domain the area
# of its 10 × 10 square, so that the user's own unit does not matter.
THESIS_AREA = 100
MAX_NODES = 3_000


@blas_threads()
def estimate_diffusion(smoother: Smoother, method: str, lambda_s: float) -> Floats:
    """K by "cascade" or "reml", on the isotropic fit's working problem.

    A `lambda_s` of NaN is chosen anew for each K.
    """
    mesh = smoother.basis.mesh
    if len(mesh.nodes) > MAX_NODES:
        raise InputError(
            f"The mesh has {len(mesh.nodes):,} nodes, and the limit for estimating anisotropy is "
            f"{MAX_NODES:,}. Estimate it on a coarser mesh, and pass it as Operator(diffusion=K)."
        )
    if not isinstance(smoother.family, Gaussian):
        smoother.fit(np.array([lambda_s]))
    data, points = smoother.problem(), smoother.data.points
    problem = DiffusionProblem(mesh, data.sampling.matrix(), data.covariates, data.y, data.weights)
    if not problem.is_informative:
        return np.eye(2)
    along, across = np.linalg.svdvals(points - points.mean(axis=0))
    if across < 1e-4 * along:
        _warn("The sites lie on a line, which says nothing of anisotropy: the fit is isotropic.")
        return np.eye(2)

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
        search.x = min(_starting_shapes(), key=partial(profile, "reml"))
        shape = minimise(lambda trial: trial.reml(log_lambda(trial, "reml")))
    else:
        lambdas = data.weights.sum() * RHOS / (1 - RHOS) * mesh.areas.sum() / THESIS_AREA**2
        shape = min(
            (minimise(methodcaller("rss", value)) for value in lambdas), key=partial(profile, "gcv")
        )

    if (np.abs(shape) >= bound).any():
        _warn(
            f"The anisotropy lies at the end of the search, an axis ratio of {MOST_AXIS_RATIO} or "
            "more: the data hardly vary along one direction, or say nothing about it."
        )
    return unit_matrix(shape)


def _starting_shapes() -> Floats:
    """The circle, and an axis ratio of 6 at every 18°."""
    shapes = np.r_[0, np.log(6) * np.exp(2j * np.pi * np.arange(10) / 10)]
    return np.column_stack([shapes.real, shapes.imag])


def _warn(message: str) -> None:
    warnings.warn(message, SmoothingWarning, stacklevel=7)
