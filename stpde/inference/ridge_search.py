"""The λ of a diagonal penalty: located on the few hundred modes that matter, settled on all."""

from functools import partial
from typing import NamedTuple

import numpy as np

from stpde.arrays import Floats, Indices
from stpde.backends.eigenbasis.backend import System, exact_system
from stpde.backends.eigenbasis.coefficient_side import CoefficientSide
from stpde.backends.eigenbasis.design import TensorDesign
from stpde.backends.ridge import Diagonal, RidgeFactor
from stpde.inference.criteria import LEAST_RESIDUAL_SHARE, Criterion
from stpde.inference.optimiser import TOLERANCE, Descent
from stpde.linalg.threads import blas_threads
from stpde.progress import progress

SCAN_SPACING = np.log(15)
RIDGE = 50  # a rise in the REML score that shows a valley, where a plateau would stay level


class RidgeFit(Criterion):
    """The c that minimises |y − X c|² + Σ λᵢ c' diag(termsᵢ) c."""

    def __init__(
        self, system: System, terms: Floats, lambdas: Floats, y: Floats, criterion: str
    ) -> None:
        penalty = Diagonal(lambdas @ terms, terms)
        self.factor = system.factorise(penalty.values)
        super().__init__(RidgeFactor(self.factor, penalty, np.ones(len(y))), y, criterion, lambdas)
        self.residuals = self.mode.smooth.dual


class Choice(NamedTuple):
    """A fit, and for each λ whether its search ended low (-1), high (1) or in between (0)."""

    fit: RidgeFit
    ends: Indices


@blas_threads()
def penalised_fit(
    design: TensorDesign,
    terms: Floats,
    y: Floats,
    criterion: str = "gcv",
    lambdas: Floats | None = None,
    exact: System | None = None,
) -> Choice:
    """Fit y under the penalty Σ λᵢ diag(termsᵢ).

    A λ that is NaN is chosen by `criterion`. One that is infinite is the top of its range.
    `exact` is the design's system, if that is at hand.
    """
    exact = exact or exact_system(design)
    ranges = search_range(design, terms)
    given = np.full(len(terms), np.nan) if lambdas is None else lambdas
    given = np.where(np.isinf(given), np.exp(ranges[1]), given)
    free = np.isnan(given)
    lower, upper = np.where(free, ranges, np.log(given))
    if not free.any() or _fitted_without_penalty(design, terms, y):
        lambdas = np.where(free, np.exp(upper), given)
        fit = RidgeFit(exact, terms, lambdas, y, criterion)
        return Choice(fit, np.zeros(len(terms), dtype=int))

    n_unpenalised = int(np.count_nonzero(terms.sum(axis=0) == 0))
    search: Descent[RidgeFit] = Descent(lower, upper)

    def optimum(system: System, located: bool, ridge: float = np.inf) -> Choice:
        """Descend, and again whenever a scan of the λ in doubt finds a lower valley."""
        if not located:
            search.restart()
        bar = progress(None, "Choosing the smoothing", "fit")

        def attempt(log_lambdas: Floats, least_df: float = 0) -> RidgeFit | None:
            bar.update()
            try:
                fit = RidgeFit(
                    system, terms, np.where(free, np.exp(log_lambdas), given), y, criterion
                )
            except np.linalg.LinAlgError:
                return None
            return fit if np.isfinite(fit.score) and fit.residual_df > least_df else None

        cautious = partial(attempt, least_df=LEAST_RESIDUAL_SHARE * (len(y) - n_unpenalised))
        while True:
            fit = search.minimise(attempt, TOLERANCE)
            # The score is flat towards the ends, so descent alone would never come back from one.
            doubtful = np.flatnonzero(_sides(search.place) if located else free)
            if not search.scan(cautious, fit.score - TOLERANCE, doubtful, SCAN_SPACING, ridge):
                bar.close()
                return Choice(fit, _at_bound(fit, search.place))

    size = n_unpenalised + 160 + 4 * design.time.shape[1]
    priority = _low_orders_first(terms)
    rough, located = None, False
    while 2 * size <= min(design.shape):
        columns = np.sort(np.argsort(priority, kind="stable")[:size])
        rough = optimum(CoefficientSide(design, columns), located).fit
        if located and 4 * rough.edf < size:
            break
        # A fit that uses most of its modes may want far more, and says little about λ.
        located = 2 * rough.edf < size
        if located:
            priority = rough.lambdas @ terms / design.squared_norms.clip(min=1e-300)
        size *= 2
    # REML's valleys are broad: if exact scans are costly, that of the rough fit will do.
    if rough is not None and criterion != "gcv" and min(design.shape) > 1000:
        return optimum(exact, located=True, ridge=RIDGE)
    return optimum(exact, located)


def _sides(place: Floats) -> Indices:
    """Whether each λ lies in the low third of its range (-1), the high (1) or the middle (0)."""
    return (place > 2 / 3) * 1 - (place < 1 / 3)


def _at_bound(fit: RidgeFit, place: Floats) -> Indices:
    """Which λ have run off towards an end of their range (`place` 0 or 1), and ceased to matter."""
    sides = _sides(place)
    if not sides.any():
        return sides
    return sides * ((-fit.edf_gradient < 0.05) | (np.minimum(place, 1 - place) < 0.01))


def search_range(design: TensorDesign, terms: Floats) -> Floats:
    """For each log λ, from where the fit interpolates to where it has nothing left to flatten."""
    resolvable = max(len(design.space), design.time.shape[1])
    ends = []
    for term in terms:
        # A mode on its own is shrunk by half where λ is its squared norm over its roughness.
        norms, roughness = design.squared_norms[term > 0], term[term > 0]
        levels, level = np.unique(roughness, return_inverse=True)
        # The data resolve about one mode a site, not counting those that lie away from the sites.
        seen = (np.bincount(level, norms) / np.bincount(level) / norms.mean()).clip(max=1)
        finest = norms.mean() / levels[np.cumsum(seen) <= resolvable][-1]
        coarsest = max((norms / roughness).max(), finest)
        ends.append([max(1e-7 * finest, 1e-22 * coarsest), 1e5 * coarsest])
    return np.log(ends).T


def _low_orders_first(terms: Floats) -> Floats:
    """Favour modes that are rough in one direction at most, as suits any ratio of the λs."""
    return np.prod([1.0 + np.searchsorted(np.union1d(term, 0), term) for term in terms], axis=0)


def _fitted_without_penalty(design: TensorDesign, terms: Floats, y: Floats) -> bool:
    """Whether the unpenalised columns leave only rounding, so that every λ gives one fit."""
    columns = np.linalg.qr(design.dense(np.flatnonzero(terms.sum(axis=0) == 0))).Q
    return bool(np.linalg.norm(y - columns @ (columns.T @ y)) <= 1e-12 * np.linalg.norm(y))
