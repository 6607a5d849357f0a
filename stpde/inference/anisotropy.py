"""The shape (a, b) of a PDE penalty's diffusion in space, together with its λ."""

from functools import cached_property, partial

import numpy as np

from stpde.arrays import Floats
from stpde.geometry.ellipse import MOST_AXIS_RATIO, starting_shapes
from stpde.inference.criteria import Criterion
from stpde.inference.optimiser import TOLERANCE, Descent, Score
from stpde.inference.smoothing import SCAN_STRIDE, Smoothing, scanned
from stpde.spaces.resolution import REACH, lambda_ranges

BOUND = np.full(2, np.log(MOST_AXIS_RATIO))


class Trial:
    """The criterion at x, which holds log λ and then the shape."""

    def __init__(self, fit: Criterion) -> None:
        self._fit, self.score = fit, fit.score
        self._jacobian = np.r_[fit.lambdas[0], 1, 1]

    @cached_property
    def gradient(self) -> Floats:
        return self._jacobian * self._fit.gradient_parts.sum(axis=0)[1:]

    def information(self) -> Floats:
        return np.outer(self._jacobian, self._jacobian) * self._fit.reml.information()[1:, 1:]


def _trial(smoothing: Smoothing, x: Floats) -> Trial | None:
    fit = smoothing.attempt(np.r_[np.exp(x[0]), x[1:]])
    return Trial(fit) if fit else None


def most_likely_shape(smoothing: Smoothing, lambda_s: float) -> Floats:
    """By REML, with λ chosen too if it is NaN."""
    score_at, (low, high) = partial(_score, smoothing), _scan_range(smoothing)
    # Narrow ridges look like noise to an isotropic fit, whose score is then flat in K.
    starts = [np.r_[np.log(lambda_s), shape] for shape in starting_shapes()]
    if np.isnan(lambda_s):
        valleys = [scanned(score_at, x, 0, low, high, SCAN_STRIDE) for x in starts]
        start, lower, upper = min(valleys, key=lambda one: one.score).x, low - REACH, high + REACH
    else:
        start, lower, upper = min(starts, key=score_at), np.log(lambda_s), np.log(lambda_s)
    search: Descent[Trial] = Descent(np.r_[lower, -BOUND], np.r_[upper, BOUND])
    search.start_at(start)
    search.minimise(lambda x: _trial(smoothing, x), TOLERANCE, Trial.information, refresh=True)
    return search.x[1:]


def closest_shapes(smoothing: Smoothing, lambdas: Floats) -> list[Floats]:
    """For each λ in turn, the shape that minimises the criterion, starting from the last."""
    search: Descent[Score] = Descent(-BOUND, BOUND)
    shapes: list[Floats] = []
    for lambda_s in lambdas:

        def at(shape: Floats, lambda_s: float = lambda_s) -> Score | None:
            fit = smoothing.attempt(np.r_[lambda_s, shape])
            return Score(fit.score, fit.gradient_parts[0, 2:]) if fit else None

        search.minimise(at, 10 * TOLERANCE)
        shapes.append(search.x)
    return shapes


def least_score(smoothing: Smoothing, lambda_s: float, shape: Floats) -> float:
    """The criterion for this shape, at its best λ if that is NaN."""
    score_at, x = partial(_score, smoothing), np.r_[np.log(lambda_s), shape]
    if not np.isnan(lambda_s):
        return score_at(x)
    x = scanned(score_at, x, 0, *_scan_range(smoothing), SCAN_STRIDE).x
    return scanned(score_at, x, 0, x[0] - 0.5, x[0] + 0.5, 0.5).score


def _score(smoothing: Smoothing, x: Floats) -> float:
    return trial.score if (trial := _trial(smoothing, x)) else np.inf


def _scan_range(smoothing: Smoothing) -> tuple[float, float]:
    low, high = lambda_ranges(smoothing.basis, smoothing.sampling.support, smoothing.weights)[0]
    return min(low, high - SCAN_STRIDE), high
