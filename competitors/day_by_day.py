"""The usual practice with daily data, and a rival at any size: a map for each day on its own."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from competitors.baseline import Mean
from competitors.kriging_spatial import IsotropicExponential, IsotropicSpherical
from competitors.method import Method, Sample
from competitors.thin_plate import ThinPlateReml
from stpde.arrays import Floats, Indices

FEWEST_ROWS = 10  # for a map


class DayByDay(Method):
    """A planar method, fitted to each time alone.

    Between the times that have a map it interpolates, and beyond them it holds the nearest.
    """

    in_space = False
    on_simulations = False
    planar: ClassVar[type[Method]]

    @classmethod
    def files(cls) -> list[Path]:
        return cls.planar.files()

    @classmethod
    def software(cls) -> str:
        return cls.planar.software()

    def decline(self, sample: Sample) -> str | None:
        days, counts = np.unique(sample.X[:, 2], return_counts=True)
        if counts[counts >= FEWEST_ROWS].sum() < len(sample.y) / 2:
            return f"most rows are at times that have fewer than {FEWEST_ROWS}"
        if (most := self.planar.max_rows) is not None and counts.max() > most:
            return f"takes at most {most:,} rows at a time, not {counts.max():,}"
        return self.planar().decline(_at(sample, days[counts.argmax()])[0])

    def fit(self, sample: Sample) -> None:
        days, counts = np.unique(sample.X[:, 2], return_counts=True)
        self._sample, self._days = sample, days[counts >= FEWEST_ROWS]
        self._maps: dict[int, tuple[Method, Indices]] = {}

    def predict(self, X: Floats) -> Floats:
        return self._blend(X, lambda method, rows: method.predict(rows))

    def predict_se(self, X: Floats) -> Floats | None:
        return self._spread(X, lambda method, rows: method.predict_se(rows))

    def predict_sd(self, X: Floats) -> Floats | None:
        return self._spread(X, lambda method, rows: method.predict_sd(rows))

    def _spread(self, X: Floats, ask: Callable[[Method, Floats], Floats | None]) -> Floats | None:
        values = self._blend(X, ask)
        return None if np.isnan(values).any() else values

    def _blend(self, X: Floats, ask: Callable[[Method, Floats], Floats | None]) -> Floats:
        position = np.interp(X[:, 2], self._days, np.arange(len(self._days)))
        values = np.zeros(len(X))
        for day in np.unique([np.floor(position), np.ceil(position)]).astype(int):
            share = 1 - np.abs(position - day)
            method, columns = self._map(day)
            answer = ask(method, X[share > 0][:, columns])
            values[share > 0] += share[share > 0] * (np.nan if answer is None else answer)
        return values

    def _map(self, day: int) -> tuple[Method, Indices]:
        """Fitted when first asked for, since a forecast needs only the last."""
        if day not in self._maps:
            sample, columns = _at(self._sample, self._days[day])
            method = Mean() if np.ptp(sample.y) == 0 else self.planar()
            method.fit(sample)
            self._maps[day] = method, columns
        return self._maps[day]


def _at(sample: Sample, day: float) -> tuple[Sample, Indices]:
    """One time's rows, and their columns: x, y and the covariates that vary on that day."""
    rows = sample.X[:, 2] == day
    columns = np.r_[0, 1, 3 + np.flatnonzero(np.ptp(sample.covariates[rows], axis=0))]
    X, y = sample.X[rows][:, columns], sample.y[rows]
    return replace(sample, X=X, y=y, has_time=False, extras={}), columns


class ExponentialByDay(DayByDay):
    """Isotropic exponential kriging of each time alone."""

    name, planar = "krig_exponential_by_day", IsotropicExponential


class SphericalByDay(DayByDay):
    """Isotropic spherical kriging of each time alone."""

    name, planar = "krig_spherical_by_day", IsotropicSpherical


class ThinPlateByDay(DayByDay):
    """A thin plate spline by REML for each time alone."""

    name, planar = "tps_reml_by_day", ThinPlateReml
