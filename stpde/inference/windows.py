"""The shape of K in space and time, by REML together with the λ.

Each K has its own modes, so a trial is a whole dense fit, and the derivatives in K are differences.
Large data are stood for by a few windows of time, whose likelihoods multiply.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from stpde.arrays import Floats, Mask
from stpde.backends.eigenbasis.backend import exact_system, modal_design
from stpde.geometry.ellipse import MOST_AXIS_RATIO, starting_shapes, unit_matrix
from stpde.inference.optimiser import Descent, completed
from stpde.inference.ridge_search import RidgeFit, penalised_fit, search_range
from stpde.progress import progress
from stpde.spaces.null_space import PenaltyNullSpace
from stpde.spaces.operator import Operator
from stpde.spaces.splines import CubicSplines
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import FieldBasis

MOST_WHOLE_ROWS = 2_000
N_WINDOWS, WINDOW_ROWS, FEWEST_TIMES, MOST_KNOTS = 4, 800, 4, 60
NUDGE, TOLERANCE = 1e-4, 0.02
STRIDE = 3  # the scale factor of (a, b) for the optimiser, where that of log λ is one
# A window may lack a piece of the mesh, or a level of a covariate, so nothing there is quite free.
VAGUE = 1e-9


class Window(NamedTuple):
    """A least squares problem on some of the rows."""

    basis: FieldBasis
    sampling: Sampling
    covariates: Floats
    y: Floats
    weights: Floats
    criterion: str

    def is_fitted_without_penalty(self) -> bool:
        return PenaltyNullSpace(self.basis, self.sampling).explains(self.y, self.covariates)


def best_shape(problem: Window, given: Floats) -> Floats:
    """The (a, b) of K. A λ that is NaN is chosen with it."""
    criterion = "reml" if problem.criterion == "gcv" else problem.criterion
    parts = windows(problem._replace(criterion=criterion))
    parts = [part for part in parts if not part.is_fitted_without_penalty()]
    if not parts:
        return np.zeros(2)
    is_window = len(parts[0].y) < len(problem.y) or len(parts) > 1
    first = Part(parts[0], np.zeros(2), len(given), is_window)
    ranges = search_range(first.design, first.terms[: len(given)])
    given = np.where(np.isinf(given), np.exp(ranges[1]), given)
    lower, upper = np.where(np.isnan(given), ranges, np.log(given))
    bound = np.full(2, STRIDE * np.log(MOST_AXIS_RATIO))
    search: Descent[Trial] = Descent(np.r_[lower, -bound], np.r_[upper, bound])

    with progress(None, "Estimating the anisotropy", "fit") as bar:

        def attempt(x: Floats) -> Trial | None:
            bar.update()
            try:
                return Trial(parts, x, is_window)
            except np.linalg.LinAlgError:
                return None

        start = np.log(first.rough_lambdas(given)).clip(lower, upper)
        starts = [np.r_[start, STRIDE * shape] for shape in starting_shapes()]
        search.x = min(starts, key=lambda x: Trial(parts, x, is_window).score)
        search.minimise(attempt, TOLERANCE, Trial.hessian)
    return search.x[-2:] / STRIDE


class Part:
    """One window's problem under one K."""

    def __init__(self, problem: Window, shape: Floats, n_lambdas: int, is_window: bool) -> None:
        self._basis = basis = replace(problem.basis, operator=Operator(unit_matrix(shape)))
        self.design = modal_design(basis, problem.sampling, problem.covariates, problem.weights)
        self.terms = np.pad(basis.roughness(n_lambdas), [(0, 0), (self.design.n_covariates, 0)])
        if is_window:
            norms = self.design.squared_norms
            vague = VAGUE * np.where(norms > 0, norms, 1) * ~self.terms.any(axis=0)
            self.terms = np.vstack([self.terms, vague])
        self._y, self._criterion = np.sqrt(problem.weights) * problem.y, problem.criterion

    def fit(self, lambdas: Floats) -> RidgeFit:
        system = exact_system(self.design)
        return RidgeFit(system, self.terms, self._padded(lambdas), self._y, self._criterion)

    def rough_lambdas(self, given: Floats) -> Floats:
        """REML's, but rough enough in space to see ridges that this K takes for noise."""
        chosen = penalised_fit(
            self.design, self.terms, self._y, self._criterion, self._padded(given)
        )
        lambdas = chosen.fit.lambdas[: len(given)]
        roughness = self._basis.space.roughness[self._basis.space.roughness > 0]
        mode = min(len(self.design.space), len(roughness)) // 4
        lambdas[0] = min(lambdas[0], self.design.squared_norms.mean() / roughness[mode])
        return lambdas

    def information(self, lambdas: Floats) -> Floats:
        """About the expected Hessian in log λ and (a, b): exact if the modes were orthogonal."""
        parts = self._padded(lambdas)[:, None] * self.terms
        penalty, norms = parts.sum(axis=0).clip(min=1e-300), self.design.squared_norms
        shares = parts[: len(lambdas)] / penalty * norms / (norms + penalty)
        information = np.pad(shares @ shares.T, (0, 2))
        # A wave's roughness changes with a by twice the cosine of twice its direction.
        information[[-2, -1], [-2, -1]] = 2 * np.sum(shares[::2].sum(axis=0) ** 2)
        return information

    def _padded(self, lambdas: Floats) -> Floats:
        return np.pad(lambdas, (0, len(self.terms) - len(lambdas)), constant_values=1)


class Trial:
    """The score at x, which holds log λ and then (a, b) in strides."""

    def __init__(self, problems: list[Window], x: Floats, is_window: bool) -> None:
        self._at = partial(Trial, problems, is_window=is_window)
        self._x, self._lambdas = x, np.exp(x[:-2])
        self._parts = [Part(one, x[-2:] / STRIDE, len(x) - 2, is_window) for one in problems]
        self._fits = [part.fit(self._lambdas) for part in self._parts]
        self.score = float(sum(fit.score for fit in self._fits))

    @cached_property
    def gradient(self) -> Floats:
        in_lambdas = np.sum([fit.gradient[: len(self._lambdas)] for fit in self._fits], axis=0)
        known = np.r_[in_lambdas, np.nan, np.nan]
        return completed(known, self.score, lambda step: self._at(self._x + step).score, NUDGE)

    def hessian(self) -> Floats:
        units = np.r_[np.ones(len(self._lambdas)), 1 / STRIDE, 1 / STRIDE]
        return np.outer(units, units) * sum(part.information(self._lambdas) for part in self._parts)


def windows(problem: Window) -> list[Window]:
    """The problem itself if it is small; else runs of its rows in time, evenly spread."""
    times = problem.sampling.support.points[:, 2]
    if (
        len(times) <= MOST_WHOLE_ROWS
        and len(times) * problem.basis.shape[1] <= 100 * MOST_WHOLE_ROWS
    ):
        return [problem]
    time, counts = np.unique(times, return_inverse=True, return_counts=True)[1:]
    length = min(max(int(WINDOW_ROWS / counts.mean()), FEWEST_TIMES), len(counts))
    firsts = np.linspace(0, len(counts) - length, N_WINDOWS).astype(int)
    site = problem.sampling.site
    parts = []
    for number, first in enumerate(firsts):
        rows = np.flatnonzero((time >= first) & (time < first + length))
        # Where sites are too many, each window has its own sample of them.
        turn = np.random.default_rng(number).permutation(site.max() + 1)[site[rows]]
        kept = np.zeros(len(times), dtype=bool)
        kept[rows[np.argsort(turn, kind="stable")[:WINDOW_ROWS]]] = True
        parts.append(_within(problem, kept))
    return parts


def _within(problem: Window, rows: Mask) -> Window:
    basis, support = problem.basis, problem.sampling.support.take(rows)
    if isinstance(splines := basis.time_basis, CubicSplines):
        first = np.searchsorted(splines.knots[1:-1], support.times.min(), "right")
        last = max(np.searchsorted(splines.knots[1:-1], support.times.max()), first) + 1
        chosen = np.linspace(first, last, min(last - first + 1, MOST_KNOTS)).round().astype(int)
        basis = replace(
            basis, time_basis=CubicSplines(splines.knots[chosen], splines.derivative), quadrature=4
        )
    columns = problem.covariates[rows], problem.y[rows], problem.weights[rows]
    return Window(basis, basis.sampling(support), *columns, problem.criterion)
