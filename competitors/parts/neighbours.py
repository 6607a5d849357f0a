"""What the observations around a point say about it, as features for a learner."""

import numpy as np
from scipy.spatial import KDTree

from stpde.arrays import Floats, Mask, distinct_sites

N_NEAREST = 5
N_AVERAGED = 25


class OtherSites:
    """The mean value at each site. A query leaves out the site that it falls on."""

    def __init__(self, points: Floats, values: Floats) -> None:
        sites, site = distinct_sites(points)
        self._tree = KDTree(sites)
        # The zero stands for neighbours that do not exist.
        self._values = np.r_[np.bincount(site, values) / np.bincount(site), 0]

    def features(self, points: Floats) -> Floats:
        """Three inverse-distance means, and the values and distances of the nearest sites."""
        distances, index = self._tree.query(points[:, :2], N_AVERAGED + 1)
        others = np.arange(N_AVERAGED) + (distances[:, :1] == 0)
        distances = np.take_along_axis(distances, others, axis=1).clip(1e-9, 1e6)
        values = self._values[np.take_along_axis(index, others, axis=1)]
        means = [np.average(values, axis=1, weights=distances**-power) for power in (2, 1, 4)]
        nearest = np.log(distances[:, :N_NEAREST].clip(max=2))
        return np.column_stack([*means, values[:, :N_NEAREST], nearest])


class OwnSite:
    """The series at each site. A query leaves out the time that it falls on."""

    def __init__(self, points: Floats, values: Floats) -> None:
        sites, site = distinct_sites(points)
        self._tree = KDTree(sites)
        order = np.lexsort([points[:, 2], site])
        self._series = np.split(
            np.column_stack([points[:, 2], values])[order], np.cumsum(np.bincount(site))[:-1]
        )

    def knows(self, points: Floats) -> Mask:
        return self._tree.query(points[:, :2])[0] == 0

    def features(self, points: Floats) -> Floats:
        """At known sites: the mean of the other times, and the values before and after."""
        site = self._tree.query(points[:, :2])[1]
        features = np.empty((len(points), 4))
        for number in np.unique(site):
            rows, (times, values) = site == number, self._series[number].T
            first, last = (np.searchsorted(times, points[rows, 2], it) for it in ("left", "right"))
            totals, count = np.r_[0, values.cumsum()], len(times) - (last - first)
            mean = (totals[-1] - totals[last] + totals[first]) / count.clip(min=1)
            before = np.where(first > 0, values[first - 1], mean)
            after = np.where(last < len(times), values[last % len(times)], before)
            before = np.where(first > 0, before, after)
            features[rows] = np.column_stack([mean, before, after, (before + after) / 2])
        return features
