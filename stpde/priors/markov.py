"""Markov processes in time, seen at uneven times. Their precisions are tridiagonal."""

from abc import abstractmethod
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from stpde.arrays import Floats
from stpde.parameters import Parameter, between
from stpde.priors.base import Interpolation
from stpde.priors.kernel import KernelPrior
from stpde.priors.precision import Pattern, Precision

MOST_CORRELATION = 0.9999


def median_gap(times: Floats) -> float:
    return float(np.quantile(np.diff(times), 0.5, method="lower"))


class Markov(KernelPrior):
    """Time is counted in steps, the median gap between the fitted times."""

    def __init__(self, times: Floats) -> None:
        super().__init__(times)
        self.origin, self.step = times[0], median_gap(times)

    @abstractmethod
    def transitions(self) -> tuple[Floats, Floats]:
        """Each value is φ times the one before, plus an innovation of variance v: φ and v."""

    def transition_derivatives(self) -> list[tuple[Floats, Floats]]:
        return []

    @cached_property
    def pattern(self) -> Pattern:
        each = np.arange(len(self.points))
        return Pattern(np.r_[each, each[:-1]], np.r_[each, each[1:]], each, {"t": self.points})

    @cached_property
    def precision(self) -> Precision:
        return Tridiagonal(self)

    def weights(self, points: Floats) -> Interpolation:
        """From the fitted time on either side."""
        later = np.searchsorted(self.points, points).clip(1, len(self.points) - 1)
        columns = np.column_stack([later - 1, later])
        ends = self.points[columns]
        between = self.kernel(ends, points[:, None])
        among = self.kernel(ends[:, :, None], ends[:, None])
        weights = np.linalg.solve(among, between[..., None])[..., 0]
        is_fitted = (ends == points[:, None]).any(axis=1)
        weights[is_fitted] = (ends == points[:, None])[is_fitted]
        remainder = self.kernel(points, points) - (weights * between).sum(axis=1)
        entries = weights.ravel(), columns.ravel(), np.arange(0, weights.size + 1, 2)
        design = sparse.csr_array(entries, shape=(len(points), len(self.points)))
        design.eliminate_zeros()
        return Interpolation(design, np.where(is_fitted, 0, remainder.clip(min=0)))

    def on(self, points: Floats) -> Self:
        wider = copy(self)
        for name in ("pattern", "precision", "kernel_matrix"):
            vars(wider).pop(name, None)
        wider.points = points
        return wider

    def steps(self, times: Floats) -> Floats:
        return (times - self.origin) / self.step


class Tridiagonal(Precision):
    def __init__(self, prior: Markov) -> None:
        self._prior = prior
        phi, v = self._phi, self._v = prior.transitions()
        self._v = v = v.clip(min=1e-14)  # two times may differ by rounding alone

        def entries(diagonal: Floats, of_next: Floats, beside: Floats) -> Floats:
            return np.r_[diagonal + np.r_[of_next[1:], 0], beside[1:]]

        def derivatives() -> Floats:
            return np.array(
                [
                    entries(
                        -dv / v**2, (2 * dphi - phi * dv / v) * phi / v, (phi * dv / v - dphi) / v
                    )
                    for dphi, dv in prior.transition_derivatives()
                ]
            )

        super().__init__(prior.pattern, entries(1 / v, phi**2 / v, -phi / v), derivatives)

    @property
    def log_determinant(self) -> float:
        return -float(np.log(self._v).sum())

    @property
    def log_determinant_gradient(self) -> Floats:
        return np.array([-np.sum(dv / self._v) for _, dv in self._prior.transition_derivatives()])

    def colour(self, noise: Floats) -> Floats:
        draws = np.sqrt(self._v)[:, None] * noise
        for k in range(1, len(draws)):
            draws[k] += self._phi[k] * draws[k - 1]
        return draws

    def solve(self, columns: Floats) -> Floats:
        sums = columns.copy()
        for k in range(len(sums) - 1, 0, -1):
            sums[k - 1] += self._phi[k] * sums[k]
        return self.colour(np.sqrt(self._v)[:, None] * sums)


class Autoregression(Markov):
    """Variance one, and the correlation rho^|lag|, with the lag in steps.

    rho may be negative only if every fitted time is a whole number of steps from the first. Other
    times then count as the nearest of those.
    """

    def __init__(self, times: Floats) -> None:
        super().__init__(times)
        steps = self.steps(times)
        low = -1 if np.abs(steps - steps.round()).max() < 1e-9 else 0
        self.parameters = [
            Parameter(
                "rho", 0.5, -MOST_CORRELATION if low else 1e-6, MOST_CORRELATION,
                between(low, 1), prior=(0.5, 2.5),
                at_upper="the term hardly changes in time. Replace it by one that is constant",
            )
        ]  # fmt: skip

    def steps(self, times: Floats) -> Floats:
        steps = super().steps(times)
        return steps.round() if getattr(self, "values", [1])[0] < 0 else steps

    def kernel(self, first: Floats, second: Floats) -> Floats:
        return self.values[0] ** np.abs(self.steps(first) - self.steps(second))

    def kernel_derivatives(self) -> Floats:
        steps = self.steps(self.points)
        return self._power_derivative(np.abs(steps[:, None] - steps))[None]

    def transitions(self) -> tuple[Floats, Floats]:
        phi = np.r_[0, self.values[0] ** np.diff(self.steps(self.points))]
        return phi, (1 - phi) * (1 + phi)

    def transition_derivatives(self) -> list[tuple[Floats, Floats]]:
        dphi = np.r_[0, self._power_derivative(np.diff(self.steps(self.points)))]
        return [(dphi, -2 * self.transitions()[0] * dphi)]

    def _power_derivative(self, lags: Floats) -> Floats:
        return lags * self.values[0] ** np.where(lags > 0, lags - 1, 0)


class RandomWalk(Markov):
    """Variance one at the first fitted time, and one more for each step from there, either way."""

    def kernel(self, first: Floats, second: Floats) -> Floats:
        a, b = self.steps(first), self.steps(second)
        return 1 + (np.abs(a) + np.abs(b) - np.abs(a - b)) / 2

    def transitions(self) -> tuple[Floats, Floats]:
        steps = self.steps(self.points)
        variances, gaps = 1 + np.abs(steps), np.diff(steps)
        phi = np.minimum(variances[1:] / variances[:-1], 1)  # under one only before the origin
        return np.r_[0, phi], np.r_[variances[0], phi * gaps]
