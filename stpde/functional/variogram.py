"""Variograms of curves, pooled over the times, and universal kriging with them."""

from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

from stpde.arrays import Floats
from stpde.functional.matern import Matern

N_BINS, N_RANGES = 15, 25
LEAST_NUGGET = 1e-8  # as a share of the largest semivariance, so that twin sites can be solved


class Variogram(NamedTuple):
    """γ(h) = nugget + sill × (1 − ρ(h / scale))."""

    family: Matern
    nugget: float
    sill: float
    scale: float

    @classmethod
    def fit(cls, family: Matern, lags: Floats, semivariances: Floats, counts: Floats) -> Self:
        """By least squares, with weights of pairs / γ², as in Cressie (1985)."""
        top, reach = semivariances.max(), lags.max() or 1.0
        if top <= 0:
            return cls(family, np.finfo(float).tiny ** 0.25, 0.0, reach)
        target = semivariances / top
        weights = np.sqrt(counts) / target.clip(1e-3)
        scales, fits = reach * np.geomspace(0.02, 10, N_RANGES), []
        shapes = np.ones((N_RANGES, len(lags), 2))
        shapes[..., 1] -= family.correlation(lags, scales[:, None])
        for scale, weighted in zip(scales, shapes * weights[:, None], strict=True):
            (nugget, sill), misfit = nnls(weighted, target * weights)
            fits.append((misfit, top * max(nugget, LEAST_NUGGET), top * sill, scale))
        return cls(family, *min(fits)[1:])

    def of_signal(self, distances: Floats) -> Floats:
        """Half the mean square difference of the noise-free values."""
        return self.sill * (1 - self.family.correlation(distances, self.scale))

    def inverse(self, distances: Floats, trend: Floats | None = None) -> Floats:
        """The inverse of the kriging system among these sites, in units of the sill.

        The weights sum to one, and reproduce each column of `trend`, if there is one.
        """
        count = len(distances)
        border = _with_ones(trend, count)
        among = (self.nugget * np.eye(count) - self.of_signal(distances)) / (
            self.nugget + self.sill
        )
        corner = np.zeros((border.shape[1],) * 2)
        return np.linalg.inv(np.block([[among, border], [border.T, corner]]))

    def weights(
        self,
        distances: Floats,
        to_targets: Floats,
        trend: Floats | None = None,
        target_trend: Floats | None = None,
    ) -> Floats:
        """Sites × targets."""
        signal = -self.of_signal(to_targets) / (self.nugget + self.sill)
        wanted = np.vstack([signal, _with_ones(target_trend, to_targets.shape[1]).T])
        return self.inverse(distances, trend)[: len(distances)] @ wanted

    def left_out_weights(self, distances: Floats, trend: Floats | None = None) -> Floats:
        """The weights for each site when it is left out, by Dubrule's (1983) formula."""
        inverse = self.inverse(distances, trend)[: len(distances), : len(distances)]
        return np.eye(len(inverse)) - inverse / inverse.diagonal()

    def error_variance(self, weights: Floats, distances: Floats, to_targets: Floats) -> Floats:
        """The mean squared error, against the noise-free value, of any weights that sum to one."""
        among = self.of_signal(distances) @ weights
        return np.sum(weights * (2 * self.of_signal(to_targets) - among + self.nugget * weights), 0)


def _with_ones(trend: Floats | None, count: int) -> Floats:
    return np.ones((count, 1)) if trend is None else np.column_stack([np.ones(count), trend])


def empirical(distances: list[Floats], curves: list[Floats]) -> tuple[Floats, Floats, Floats]:
    """The empirical cross-variogram: each bin's mean lag, ½ mean(dd') and number of pairs.

    Here d is the difference between two curves of the same time.
    """
    pairs = [np.triu_indices(len(now), 1) for now in curves]
    lags = [now[pair] for now, pair in zip(distances, pairs, strict=True)]
    every = np.concatenate(lags)
    # Bins are narrowest at short lags, which decide the weights.
    edges = np.unique(np.quantile(every, np.linspace(0, 1, N_BINS + 1)[1:-1] ** 1.5))
    size = curves[0].shape[1]
    products = np.zeros((len(edges) + 1, size, size))
    for now, (i, j), lag in zip(curves, pairs, lags, strict=True):
        bins = np.searchsorted(edges, lag)
        for number in np.unique(bins):
            differences = now[i[bins == number]] - now[j[bins == number]]
            products[number] += differences.T @ differences / 2
    bins = np.searchsorted(edges, every)
    counts = np.bincount(bins).astype(float)
    used = np.flatnonzero(counts)
    counts = counts[used]
    return np.bincount(bins, every)[used] / counts, products[used] / counts[:, None, None], counts
