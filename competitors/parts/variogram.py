"""Empirical variograms in space and time, binned as gstat bins them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from competitors.method import Sample
from stpde.arrays import Floats

N_BINS = 15


class Variogram(NamedTuple):
    """For each bin that has pairs: their mean distance, time lag, semivariance and number."""

    distance: Floats
    lag: Floats
    semivariance: Floats
    n_pairs: Floats


def detrended(sample: Sample) -> Floats:
    """The response less its least-squares fit on a constant and the covariates."""
    drift = np.column_stack([np.ones(len(sample.y)), sample.covariates])
    return sample.y - drift @ np.linalg.lstsq(drift, sample.y)[0]


class PairBins:
    """The pairs of points within a third of the diagonal and half the time span, in bins.

    Distance zero has a bin of its own, and so has each lag of a regular series of up to 31 times.
    """

    def __init__(self, points: Floats) -> None:
        self.points = points
        distance = pdist(points[:, :2])
        cutoff = np.hypot(*np.ptp(points[:, :2], axis=0)) / 3
        lag, lag_bin = np.zeros_like(distance), np.zeros(len(distance), dtype=int)
        if points.shape[1] == 3:
            lag = pdist(points[:, 2:])
            n_steps = min(len(np.unique(points[:, 2])) - 1, 2 * N_BINS)
            lag_bin = np.round(lag / lag.max() * n_steps).astype(int)
            lag_bin[2 * lag_bin > n_steps + 1] = -1
        self._pairs = np.flatnonzero((distance <= cutoff) & (lag_bin >= 0))
        distance_bin = np.ceil(distance[self._pairs] / cutoff * N_BINS).astype(int)
        labels = lag_bin[self._pairs] * (N_BINS + 1) + distance_bin
        _, self._bin, self._counts = np.unique(labels, return_inverse=True, return_counts=True)
        self._distance, self._lag = self._means(distance), self._means(lag)

    def variogram(self, values: Floats) -> Variogram:
        semivariance = self._means(pdist(values[:, None], "sqeuclidean")) / 2
        return Variogram(self._distance, self._lag, semivariance, self._counts * 1.0)

    def _means(self, by_pair: Floats) -> Floats:
        return np.bincount(self._bin, by_pair[self._pairs]) / self._counts
