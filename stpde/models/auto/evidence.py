"""What a fit says of the terms that it lacks, at far less cost than fitting them."""

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree, QhullError
from scipy.stats import rankdata

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.models.auto.fitter import Candidate, Fitter
from stpde.priors.base import Prior
from stpde.priors.kernel import KernelPrior

MOST_COLUMNS, MOST_CELLS = 60, 5_000_000
MOST_SITES_TESTED = 20_000
CALENDAR = (1, 12, 24, 365.25 / 7, 365.25)  # a year or a day, in the usual units of time
FEWEST_TIMES, FEWEST_STEPS = 12, 4  # for a cycle: in all, and in its period
MOST_FREQUENCIES = 2_000
FEWEST_CYCLES = 5  # of a period that is not the calendar's
SEASONAL_GAIN = 13.0


def gain(fitter: Fitter, candidate: Candidate, term: str) -> float:
    """How far the score would fall with the term at its best size, if the other parameters stayed.

    So it would fall further in a full fit. A term that the data cannot take gains nothing.
    """
    problem = fitter.problem(candidate.recipe.plus([term]))
    try:
        effect = problem.effect(len(problem.formula.calls) - 1, {})
    except InputError:
        return 0.0
    prior = effect.prior.at(np.array([one.start for one in effect.prior.parameters]))
    most = min(MOST_COLUMNS, MOST_CELLS // fitter.n_rows + 2)
    columns = prior.design(effect.loading(fitter.rows)) @ _root(prior.prior, most)
    mode = candidate.member.fit.trial.laplace.mode
    information = columns.T @ mode.factor.smooth(mode.factor.weights[:, None] * columns).dual
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    if not (kept := values > 1e-9 * max(values.max(), 1e-300)).any():
        return 0.0
    squares = (mode.smooth.dual @ columns @ vectors[:, kept]) ** 2 / values[kept]
    ratios = np.outer(np.geomspace(0.01, 1e6, 40), values[kept] / values.max())
    return float((squares * ratios / (1 + ratios) - np.log1p(ratios)).sum(axis=1).max())


def _root(prior: Prior, most: int) -> Floats:
    """Of the coefficients' covariance; for a kernel, of what some of its points explain."""
    if not isinstance(prior, KernelPrior):
        return np.eye(prior.pattern.size)
    some = np.unique(np.linspace(0, len(prior.points) - 1, most).astype(int))
    between = prior.kernel(prior.points[:, None], prior.points[some])
    values, vectors = np.linalg.eigh(between[some])
    kept = values > 1e-8 * values.max()
    return between @ (vectors[:, kept] / np.sqrt(values[kept]))


def spread_grows(candidate: Candidate) -> float:
    """The normal score of the rank correlation between the fit and the size of its residuals."""
    mode = candidate.member.fit.trial.laplace.mode
    sizes, level = np.abs(mode.smooth.dual), mode.eta
    if not (np.ptp(sizes) and np.ptp(level)):
        return 0.0
    correlation = np.corrcoef(rankdata(sizes), rankdata(level))[0, 1]
    return float(correlation * np.sqrt(min(len(level), 2_000)))  # a slight growth is no matter


def unresolved(fitter: Fitter, candidate: Candidate, standard_errors: float = 3) -> bool:
    """Whether the residuals at neighbouring sites and one time agree, as on too coarse a mesh."""
    (places, place), mode = fitter.sites, candidate.member.fit.trial.laplace.mode
    width = 2 * float(np.ptp(places, axis=0).max())
    if fitter.has_time:  # each time lies far from every other
        time = np.searchsorted(fitter.times, fitter.support.points[:, 2])
        _, first, cell = np.unique(time * len(places) + place, True, True)
        places, place = np.column_stack([places[place[first]], 2 * width * time[first]]), cell
    residuals = mode.smooth.dual / np.sqrt(np.abs(mode.factor.weights))
    means = np.bincount(place, residuals) / np.sqrt(np.bincount(place))
    means -= means.mean()
    some = np.arange(0, len(places), 1 + len(places) // MOST_SITES_TESTED)
    gaps, nearest = KDTree(places, balanced_tree=False).query(places[some], [2])
    own, other = means[some[gaps[:, 0] < width]], means[nearest[gaps < width]]
    agreement = own @ other / max(own @ own, 1e-300)
    return bool(agreement > 0.01 + standard_errors / np.sqrt(max(len(own), 1)))


def shore_parts_sites(mesh: Mesh | None, sites: Floats) -> bool:
    """Whether land lies between any neighbouring sites."""
    if mesh is None:
        return False
    sites = sites[:: 1 + len(sites) // 2_000]
    try:
        links = Delaunay(sites - sites.mean(axis=0)).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    except QhullError:  # they lie on a line, in order
        links = np.column_stack([range(len(sites) - 1), range(1, len(sites))])
    shapely.prepare(outline := mesh.outline)
    return not shapely.covers(outline, shapely.linestrings(sites[links])).all()


def season(times: Floats, levels: Floats) -> float | None:
    """The period of a wave that explains the levels better than their own past does, if any.

    One of the calendar's needs less evidence than the best of all periods.
    """
    if len(times) < FEWEST_TIMES:
        return None
    step, duration = float(np.median(np.diff(times))), float(np.ptp(times))
    past = [np.ones(len(times) - 1), levels[:-1] - levels.mean()]

    def squares(period: float | None, others: list[Floats]) -> float:
        phases = 2 * np.pi * (times[1:] - times[0]) / (period or 1)
        columns = np.column_stack(others + [np.cos(phases), np.sin(phases)] * bool(period))
        left = levels[1:] - columns @ np.linalg.lstsq(columns, levels[1:])[0]
        return max(float(left @ left), 1e-300)

    def score(period: float | None) -> float:
        return (len(times) - 5) * np.log(squares(period, past))

    shortest, longest = 0.99 * FEWEST_STEPS * step, 1.01 * (duration + step)
    natural = [period for period in CALENDAR if shortest <= period <= longest]
    frequencies = np.arange(FEWEST_CYCLES / longest, 1 / shortest, 0.1 / duration)[
        :MOST_FREQUENCIES
    ]
    scores = {period: score(period) for period in natural}
    scores |= {
        float(f"{1 / one:.4g}"): score(1 / one) + 2 * np.log(len(times)) for one in frequencies
    }
    best = min(scores, key=scores.__getitem__, default=None)
    if best is None or scores[best] > score(None) - SEASONAL_GAIN:
        return None
    share = np.clip(best / duration, 0.25, 0.6)  # of the variance: more, if it has few cycles
    return best if squares(best, past[:1]) < (1 - share) * squares(None, past[:1]) else None
