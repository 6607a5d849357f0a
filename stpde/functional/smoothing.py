"""From profiles to coefficients, by penalised least squares."""

import numpy as np
from scipy import sparse
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize_scalar

from stpde.arrays import Floats
from stpde.functional.basis import ProfileBasis
from stpde.functional.dcm.model import slices_of
from stpde.functional.profiles import Profiles
from stpde.progress import progress

FILLED_PER_INTERVAL = 5
SEARCH = np.log([1e-10, 1e4])  # of λ, in units at which the penalty weighs as much as the data


class Smoother:
    """Each curve f minimises Σ (y_j − f(u_j))² + λ ∫ ω (f − m)''², with ω as in `roughness`.

    m is the least-squares spline through all the profiles. Were f itself penalised, every curve
    would lose some of the bends that they all have, and no average of them would bring those back.
    """

    def __init__(self, profiles: Profiles, basis: ProfileBasis, hermite: bool = False) -> None:
        self.profiles, self.basis, self._hermite = profiles, basis, hermite
        levels, owner = profiles.levels, profiles.owner
        if hermite:
            pieces = [self._filled_levels(levels[rows]) for rows in slices_of(owner)]
            levels = np.concatenate(pieces)
            owner = np.repeat(np.arange(len(pieces)), list(map(len, pieces)))
        self._levels, self._owner = levels, owner

        size = len(basis)
        first, values = basis.splines.local_values(levels)
        columns = (owner * size + first)[:, None] + np.arange(4)
        self._phi = sparse.csr_array(
            (values.ravel(), columns.ravel(), np.arange(0, values.size + 1, 4)),
            shape=(len(levels), len(profiles) * size),
        )
        grams = (self._phi.T @ self._phi) @ np.tile(np.eye(size), (len(profiles), 1))
        grams = grams.reshape(-1, size, size)
        penalty = basis.roughness()
        self.unit = float(np.trace(grams.mean(axis=0)) / np.trace(penalty))
        self._pooled = grams.sum(axis=0) + 1e-10 * self.unit * penalty
        # Axes in which each profile's Gram matrix and the penalty are diagonal, and sum to I.
        whitening = np.linalg.inv(np.linalg.cholesky(grams + self.unit * penalty))
        shares, axes = np.linalg.eigh(whitening @ grams @ whitening.mT)
        self._shares, self._axes = shares.clip(0, 1), whitening.mT @ axes

    def coefficients(self, values: Floats, smoothing: float) -> Floats:
        """A row for each profile, from a value for each of their rows."""
        mean, projections, _ = self._project(values)
        shrunk = projections / self._divisors(smoothing)
        return (mean + np.einsum("nqr,nr->nq", self._axes, shrunk)) @ self.basis.from_splines.T

    def scatter(self, coefficients: Floats) -> Floats:
        """The measurements' mean square about their curves, in each interval between knots."""
        profiles, basis = self.profiles, self.basis
        squares = (profiles.y - basis.evaluate(coefficients, profiles.owner, profiles.levels)) ** 2
        interval, count = basis.interval(profiles.levels), len(basis.knots) - 1
        totals = np.bincount(interval, squares, count)
        counts = np.bincount(interval, minlength=count)
        return np.where(counts, totals / counts.clip(1), squares.mean())

    def best_smoothing(self, values: Floats) -> float:
        """The one λ for all profiles that maximises their restricted likelihood."""
        _, projections, total = self._project(values)
        count, size = projections.shape
        if total <= 1e-26 * values @ values:
            return self.unit

        def deviance(log_ratio: float) -> float:
            divisors = self._divisors(self.unit * np.exp(log_ratio))
            misfit = max(total - np.sum(projections**2 / divisors), 1e-13 * total)
            prior = np.log(divisors).sum() - count * (size - 2) * log_ratio
            return (len(self._levels) - 2 * count) * np.log(misfit) + prior

        grid = np.linspace(SEARCH[0], SEARCH[1], 29)
        best = int(np.argmin(list(map(deviance, grid))))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        return self.unit * float(np.exp(minimize_scalar(deviance, bounds=bounds).x))

    def departure(self, values: Floats) -> float:
        """The root mean square of the values about their mean curve."""
        return float(np.sqrt(self._project(values)[2] / len(self._levels)))

    def _divisors(self, smoothing: float) -> Floats:
        ratio = max(smoothing / self.unit, 1e-13)
        return self._shares + ratio * (1 - self._shares)

    def _project(self, values: Floats) -> tuple[Floats, Floats, float]:
        """The mean curve, the residuals' projections on the axes, and their sum of squares."""
        values = self._filled(values) if self._hermite else values
        shape = self._shares.shape
        mean = np.linalg.solve(self._pooled, (values @ self._phi).reshape(shape).sum(axis=0))
        departures = values - self._phi @ np.tile(mean, shape[0])
        moments = (departures @ self._phi).reshape(shape)
        return mean, np.einsum("nqr,nq->nr", self._axes, moments), departures @ departures

    def _filled_levels(self, levels: Floats) -> Floats:
        knots = self.basis.knots
        added = np.linspace(knots[:-1], knots[1:], FILLED_PER_INTERVAL, endpoint=False)
        return np.union1d(levels, added[(added > levels[0]) & (added < levels[-1])])

    def _filled(self, values: Floats) -> Floats:
        """Each profile's monotone cubic Hermite interpolant, at its own levels and the added."""
        filled = np.empty(len(self._levels))
        pairs = list(zip(slices_of(self.profiles.owner), slices_of(self._owner), strict=True))
        for rows, wanted in progress(pairs, "Filling in", "profile"):
            levels, level = np.unique(self.profiles.levels[rows], return_inverse=True)
            means = np.bincount(level, values[rows]) / np.bincount(level)
            filled[wanted] = PchipInterpolator(levels, means)(self._levels[wanted])
        return filled
