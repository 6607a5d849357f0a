"""A random forest for spatial interpolation, which sees the values at nearby sites."""

from dataclasses import replace
from importlib.metadata import version

import numpy as np

from competitors.baseline import Mean
from competitors.method import Method, Sample
from competitors.parts.bagging import GroupedForest
from competitors.parts.neighbours import OtherSites, OwnSite
from competitors.parts.times import nearest_time
from competitors.parts.units import Units
from stpde.arrays import Floats, distinct_sites

ANGLES = np.pi * np.arange(6) / 6  # trees cut along their features, so give them several axes
LEAST_PER_TIME = 5


class Forest(Method):
    """Trees that correct an inverse-distance mean of the residuals of `Mean`.

    One forest serves new sites. With time, a second serves known sites, and also sees their series.
    """

    name = "forest"
    on_simulations = False
    n_trees = 150

    @classmethod
    def software(cls) -> str:
        return f"scikit-learn {version('scikit-learn')}"

    def decline(self, sample: Sample) -> str | None:
        return "needs at least 3 sites" if len(distinct_sites(sample.X)[0]) < 3 else None

    def fit(self, sample: Sample) -> None:
        self._units, self._has_time = Units(sample), sample.has_time
        points = self._units.points(sample.X)
        self._periods = _periods_of(points[:, 2])
        in_periods = self._in_periods(sample.X)
        self._baseline = Mean()
        self._baseline.fit(replace(sample, X=in_periods))
        residuals = (sample.y - self._baseline.predict(in_periods)) / self._units.spread

        period = nearest_time(self._periods, points[:, 2])
        self._by_period = [
            OtherSites(points[period == k], residuals[period == k])
            for k in range(len(self._periods))
        ]
        self._lasting = OtherSites(points, residuals) if len(self._periods) > 1 else None
        features, site = self._features(sample.X), distinct_sites(points)[1]
        target = residuals - features[:, 0]
        self._for_new_sites = GroupedForest(features, target, site, self.n_trees)
        self._own = None
        if self._lasting and len(site) >= 2 * (site.max() + 1):
            self._own = OwnSite(points, target)
            features = np.hstack([features, self._own.features(points)])
            rows = np.arange(len(site))
            self._for_known_sites = GroupedForest(features, target, rows, self.n_trees)

    def predict(self, X: Floats) -> Floats:
        return (
            self._baseline.predict(self._in_periods(X)) + self._units.spread * self._moments(X)[0]
        )

    def predict_sd(self, X: Floats) -> Floats:
        return self._units.spread * np.sqrt(self._moments(X)[1])

    def _moments(self, X: Floats) -> Floats:
        """The mean and the variance of a new residual."""
        features, points = self._features(X), self._units.points(X)
        moments = np.empty((2, len(X)))
        known = self._own.knows(points) if self._own else np.zeros(len(X), dtype=bool)
        if not known.all():
            moments[:, ~known] = self._for_new_sites.predict(features[~known])
        if self._own and known.any():
            own = self._own.features(points[known])
            moments[:, known] = self._for_known_sites.predict(np.hstack([features[known], own]))
        moments[0] += features[:, 0]
        return moments

    def _in_periods(self, X: Floats) -> Floats:
        """The rows, with the number of their period for a time."""
        X = X.copy()
        if self._has_time:
            X[:, 2] = nearest_time(self._periods, self._units.points(X)[:, 2])
        return X

    def _features(self, X: Floats) -> Floats:
        """The trees' features, of which the first is the inverse-distance mean."""
        points = self._units.points(X)
        period = nearest_time(self._periods, points[:, 2])
        nearby = np.vstack(
            [self._by_period[k].features(points[period == k]) for k in np.unique(period)]
        )
        columns = [
            nearby[np.argsort(np.argsort(period, kind="stable"))],
            points[:, :2] @ np.array([np.cos(ANGLES), np.sin(ANGLES)]),
            self._units.design(X)[:, 1:],
        ]
        if self._lasting:
            level = self._units.response(self._baseline.predict(self._in_periods(X)))
            columns += [points[:, 2], level, self._lasting.features(points)]
        return np.column_stack(columns)


def _periods_of(times: Floats) -> Floats:
    """The distinct times or, if those hold too few rows each, some that stand for the rest."""
    distinct = np.unique(times)
    if len(times) >= LEAST_PER_TIME * len(distinct):
        return distinct
    count = int(np.ceil(len(times) ** (1 / 3)))
    return np.unique(np.quantile(times, (np.arange(count) + 0.5) / count, method="nearest"))
