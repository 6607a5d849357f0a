"""The choice of a PDE penalty's λ by a criterion, on a least squares problem.

The back end decides how the valley is found. In the eigenbasis, a few modes locate it cheaply. A
sparse factor has no such shortcut, and scans a coarse grid. The two-level back end goes downhill
from the rough side.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy.integrate import cumulative_simpson

from stpde.arrays import Floats, Indices, Mask
from stpde.backends.base import Backend
from stpde.backends.eigenbasis.backend import EigenbasisBackend
from stpde.backends.two_level.backend import TwoLevelBackend
from stpde.inference.balance import balance
from stpde.inference.criteria import Criterion
from stpde.inference.optimiser import TOLERANCE, Descent, completed
from stpde.inference.ridge_search import penalised_fit
from stpde.progress import progress
from stpde.spaces.null_space import PenaltyNullSpace
from stpde.spaces.resolution import REACH, lambda_ranges
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import FieldBasis

SCAN_STRIDE, NUDGE = np.log(15), 1e-3  # in log λ
PLATEAU = 0.01  # a smaller rise over a whole stride is none: it would soon be rounding


class Smoothing:
    """`values` gives the back end's parameters from the λ, and then any shape of the diffusion."""

    def __init__(
        self,
        backend: Backend,
        basis: FieldBasis,
        sampling: Sampling,
        y: Floats,
        weights: Floats,
        criterion: str,
        values: Callable[[Floats], Floats],
    ) -> None:
        self.backend, self.basis, self.y, self.weights = backend, basis, y, weights
        self.sampling, self.criterion, self._values = sampling, criterion, values

    def at(self, lambdas: Floats, backend: Backend | None = None) -> Criterion:
        factor = (backend or self.backend).at(self._values(lambdas)).factorise(self.weights)
        return Criterion(factor, self.y, self.criterion, lambdas, slice(1, 1 + len(lambdas)))

    def attempt(self, lambdas: Floats) -> Criterion | None:
        """None where the fit cannot be scored."""
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            if np.isfinite((fit := self.at(lambdas)).score):
                return fit
        return None

    def choose(self, given: Floats, near: Floats | None = None) -> tuple[Criterion, Indices]:
        """The fit, and for each λ whether its search ended low (-1), high (1) or in between (0).

        A λ that is NaN is chosen, and one that is infinite is the top of its range. A search may
        start `near` the choice for a like problem.
        """
        if np.isfinite(given).all():
            return self.at(given), np.zeros(len(given), int)
        with progress(None, "Choosing the smoothing", "fit") as bar:
            if isinstance(self.backend, EigenbasisBackend):
                return self._in_modes(self.backend.at(np.ones(1 + len(given))), given)
            if isinstance(self.backend, TwoLevelBackend):
                return self._by_gradients(
                    self.backend.at(np.ones(1 + len(given))), given, bar.update
                )
            return self._by_scan(given, near, bar.update)

    def scores(self, path: Floats) -> Floats:
        """The criterion at each row of λ, which rise by a constant factor, up to one constant."""
        if not isinstance(self.backend, TwoLevelBackend):
            fits = map(self.attempt, progress(path, "Profile", "fit"))
            return np.array([fit.score if fit else np.nan for fit in fits])
        # The integral of the gradient, from the smoothest fit to the roughest.
        parts = max(int(np.ceil(np.abs(np.diff(np.log(path), axis=0)).max() / 1.2)), 1)
        logs = np.linspace(np.log(path[0]), np.log(path[-1]), parts * (len(path) - 1) + 1)
        rough, rows = self.backend.rough(), progress(logs[::-1], "Profile", "fit")
        gradients = np.array([self.at(np.exp(row), rough).gradient for row in rows])[::-1]
        return cumulative_simpson(gradients @ (logs[1] - logs[0]), initial=0)[::parts]

    @cached_property
    def is_fitted_without_penalty(self) -> bool:
        null_space = PenaltyNullSpace(self.basis, self.sampling)
        return null_space.explains(self.y, self.backend.design.fixed)

    def _in_modes(self, backend: EigenbasisBackend, given: Floats) -> tuple[Criterion, Indices]:
        system, scale = backend.system(self.weights)
        # The system's rows are lighter by `scale`, and so is the noise that counts are held to.
        y, terms = np.sqrt(self.weights) * self.y, backend.roughness() / scale
        found, at_bound = penalised_fit(system.design, terms, y, self.criterion, given, system)
        factor = backend.at(self._values(found.lambdas)).factorise(self.weights, found.factor)
        return Criterion(factor, self.y, self.criterion, found.lambdas), at_bound

    def _by_gradients(
        self, backend: TwoLevelBackend, given: Floats, tick: Callable[[], object]
    ) -> tuple[Criterion, Indices]:
        work, scale = backend.system(self.weights)
        lower, start, upper = work.scales.search_range()[:, : len(given)] + np.log(scale)
        given = np.where(np.isinf(given), np.exp(upper), given)
        free, rough = np.isnan(given), backend.rough()
        if not free.any() or self.is_fitted_without_penalty:
            return self.at(np.where(free, np.exp(upper), given)), np.zeros(len(given), int)

        def fit_at(log_lambdas: Floats) -> Criterion:
            tick()
            return self.at(np.where(free, np.exp(log_lambdas), given), rough)

        best, at_bound = balance(fit_at, start, *np.where(free, [lower, upper], np.log(given)))
        return self.at(np.where(free, np.exp(best), given)), at_bound

    def _by_scan(
        self, given: Floats, near: Floats | None, tick: Callable[[], object]
    ) -> tuple[Criterion, Indices]:
        low, high = lambda_ranges(self.basis, self.sampling.support, self.weights)[: len(given)].T
        given = np.where(np.isinf(given), np.exp(high + REACH), given)
        free, at_bound = np.isnan(given), np.zeros(len(given), int)
        if not free.any() or self.is_fitted_without_penalty:
            return self.at(np.where(free, np.exp(high + REACH), given)), at_bound
        stride = SCAN_STRIDE if self.basis.free.sum() < 5000 else np.log(100)
        low = np.minimum(low, high - stride)
        lower, upper = np.where(free, [low - REACH, high + REACH], np.log(given))
        if near is not None:
            low, high = np.log(near).clip(low, high) + np.c_[[-0.99, 0.99]] * stride

        last: dict[bytes, Criterion | None] = {}

        def fit_at(x: Floats) -> Criterion | None:
            """A fit holds a factor, so the last one is let go before the next is made."""
            if (key := x.tobytes()) not in last:
                last.clear()
                tick()
                last[key] = self.attempt(np.where(free, np.exp(x), given))
            return last[key]

        def score_at(x: Floats) -> float:
            return fit.score if (fit := fit_at(x)) else np.inf

        x, curvatures = np.where(free, (low + high) / 2, lower), np.ones(len(given))
        for axis in np.flatnonzero(free).tolist():
            x, _, curvatures[axis] = scanned(score_at, x, axis, low[axis], high[axis], stride)
        search: Descent[Point] = Descent(lower, upper)
        search.start_at(x, np.diag(curvatures))
        precision = 2e-3 if self.basis.separable else 0.01  # in log λ
        tolerance = max(TOLERANCE / 10, curvatures[free].min() * precision**2 / 8)
        best = search.minimise(lambda x: Point(x, fit_at, free) if fit_at(x) else None, tolerance)
        for axis in np.flatnonzero(free & ((search.x < low) | (search.x > high))).tolist():
            side = 1 if search.x[axis] > high[axis] else -1
            further = score_at(search.x + side * stride * np.eye(len(x))[axis])
            at_bound[axis] = side * (not best.score + PLATEAU < further < np.inf)
        return best.fit, at_bound


class Point:
    """A place for the optimiser, where `fit_at` succeeds. It does not hold on to the fit."""

    def __init__(self, x: Floats, fit_at: Callable[[Floats], Criterion | None], free: Mask) -> None:
        self._x, self._fit_at, self._free = x, fit_at, free
        self.score = self.fit.score

    @property
    def fit(self) -> Criterion:
        return cast(Criterion, self._fit_at(self._x))

    @cached_property
    def gradient(self) -> Floats:
        def score_at(step: Floats) -> float:
            return fit.score if (fit := self._fit_at(self._x + step * self._free)) else np.inf

        return completed(np.where(self._free, self.fit.gradient, 0), self.score, score_at, NUDGE)


class Valley(NamedTuple):
    x: Floats
    score: float
    curvature: float


def scanned(
    score_at: Callable[[Floats], float],
    x: Floats,
    axis: int,
    low: float,
    high: float,
    stride: float,
) -> Valley:
    """Along one axis: the parabola through the best point of a grid and its neighbours."""
    grid = np.linspace(high, low, 1 + max(int(np.ceil((high - low) / stride)), 2))
    along = np.where(np.arange(len(x)) == axis, grid[:, None], x)
    scores = np.array([score_at(point) for point in along])
    best, spacing = int(scores.argmin()), grid[1] - grid[0]
    middle = min(max(best, 1), len(grid) - 2)
    before, centre, after = scores[middle - 1 : middle + 2]
    if not np.isfinite(before + centre + after):
        return Valley(along[best], scores[best], 1)
    bend = before - 2 * centre + after
    shift = (before - after) / (2 * bend) if best == middle and bend > 0 else 0
    along[best, axis] += spacing * shift
    curvature = max(abs(bend) / spacing**2, TOLERANCE)
    return Valley(along[best], scores[best] - bend * shift**2 / 2, curvature)
