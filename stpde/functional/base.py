"""What F-DCM and functional kriging share: reading profiles, in scikit-learn's manner."""

from abc import ABC, abstractmethod
from typing import Any, Literal, Self, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats
from stpde.errors import InputError, counted, name_rows, note
from stpde.functional.basis import ProfileBasis
from stpde.functional.matern import CORRELATIONS, Matern
from stpde.functional.profiles import AXES, Profiles, read_measurements, station_numbers
from stpde.functional.screening import default_knots, usable
from stpde.functional.smoothing import Smoother
from stpde.functional.timeline import SLACK, Timeline
from stpde.layout import Covariate, Layout
from stpde.linalg.threads import blas_threads
from stpde.models import inputs

MAX_BASIS = 40
MAX_AT_ONCE = 2_000  # profiles at one time
MAX_CELLS = 100_000_000
LEAST_SITES = 3


class ProfileRegression(RegressorMixin, BaseEstimator, ABC):
    """A model of curves along u, each seen at its own levels at one site and time."""

    n_basis: int
    geographic: bool
    drift: bool
    knots: ArrayLike | None
    smoothing: float | None
    hermite: bool
    time_step: float | None
    scatter_: Floats

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to one row per measurement, in any order.

        X holds x, y, t, u and then any covariates. The rows that share x, y and t are a profile.
        Profiles too short or sparse for the basis are left out with a `DataWarning`, and listed
        in `dropped_`.
        """
        for learnt in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, learnt)
        table, values, covariates = read_measurements(X, y)
        names = inputs.column_names(X)
        for flag in ("geographic", "hermite", "drift"):
            if not isinstance(given := getattr(self, flag), bool | np.bool_):
                raise InputError(f"{flag} must be True or False, not {given!r}.")
        self._require_degrees(table)
        step = inputs.read_lambda(self.time_step, "time_step")
        timeline = Timeline.of(table[:, 2], None if np.isnan(step) else step)
        profiles = Profiles.of(table, values, timeline)
        if self.time_step is not None:
            _note_pooled(profiles)
        basis = self._basis(profiles)
        profiles, dropped = usable(profiles, basis, self.hermite)
        require_workable(profiles, len(basis))
        with blas_threads():
            self._fit(Smoother(profiles, basis, self.hermite), covariates, names)
        labels = names or [*AXES, *(f"covariate {k + 1}" for k in range(table.shape[1] - 4))]
        value = y.name if isinstance(y, pd.Series) and isinstance(y.name, str) else "value"
        layout = Layout(tuple(labels[:4]), value, tuple(map(Covariate, labels[4:])))
        self._describe(profiles, basis, dropped, names, layout)
        return self

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False) -> Floats: ...

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True]) -> tuple[Floats, Floats]: ...

    def predict(self, X: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The curve of each row's site and time, at its level; NaN beyond the knots.

        With `return_std`, also its standard error, which leaves out the noise.
        """
        table = self.read_rows(X)
        self.note_rounded(table[:, 2])
        with blas_threads():
            mean, variance = self._predict(table, return_std)
        return (mean, np.sqrt(variance.clip(0))) if return_std else mean

    def noise_variance(self, X: ArrayLike) -> Floats:
        """What a new measurement adds to the variance of `predict`, at each row's level.

        That is the curves' own noise, and the scatter of measurements about their smoothed curve.
        """
        levels = self.read_rows(X)[:, 3]
        return self._nugget(levels) + self.scatter_[self.basis_.interval(levels)]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "layout_")

    @abstractmethod
    def _fit(self, smoother: Smoother, covariates: list[str], columns: list[str] | None) -> None:
        """Learn from the profiles, given a label for each covariate and any names of X."""

    @abstractmethod
    def _predict(self, table: Floats, with_variance: bool) -> tuple[Floats, Floats]:
        """The means and, if asked for, the variances."""

    @abstractmethod
    def _nugget(self, levels: Floats) -> Floats:
        """The nugget: the variance of the part of a curve that is independent between sites."""

    def _basis(self, profiles: Profiles) -> ProfileBasis:
        if self.knots is not None:
            return ProfileBasis(inputs.read_knots(self.knots, MAX_BASIS - 2))
        n_basis = read_whole(self.n_basis, "n_basis", 4, MAX_BASIS)
        return ProfileBasis(default_knots(profiles, n_basis, self.hermite))

    def _family(self, nu: Any) -> Matern:
        if not isinstance(nu, float | np.floating) or nu not in CORRELATIONS:
            raise InputError(f"nu must be 0.5, 1.5 or 2.5, not {nu!r}.")
        return Matern(float(nu), bool(self.geographic))

    def _describe(
        self,
        profiles: Profiles,
        basis: ProfileBasis,
        dropped: Floats,
        names: list[str] | None,
        layout: Layout,
    ) -> None:
        self.profiles_, self.basis_, self.layout_ = profiles, basis, layout
        self.knots_, self.levels_ = basis.knots.copy(), basis.levels.copy()
        self.time_step_, self.n_features_in_ = profiles.timeline.step, profiles.X.shape[1]
        self.dropped_ = pd.DataFrame(dropped[:, :3], columns=list(AXES[:3]))
        self.dropped_["reason"] = np.where(dropped[:, 3], "short", "sparse")
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)

    def read_rows(self, X: Any) -> Floats:
        """The columns seen in `fit`: by name between data frames, else by position."""
        check_is_fitted(self)
        wanted, found = list(getattr(self, "feature_names_in_", [])), inputs.column_names(X)
        if wanted and found and found != wanted:
            if missing := [column for column in wanted if column not in found]:
                raise InputError(f"X lacks the columns {missing}, which the fit had.")
            X = X[wanted]
        table = inputs.read_table(X, "X")
        if table.shape[1] != self.n_features_in_:
            raise InputError(
                f"X must have {self.n_features_in_} columns (x, y, t, u and "
                f"{counted(self.n_features_in_ - 4, 'covariate')}), not {table.shape[1]}."
            )
        self._require_degrees(table)
        return table

    def note_rounded(self, times: Floats) -> None:
        """Warn if any times will be rounded to the time step, unless the user chose that step."""
        if self.time_step is None and self.profiles_.timeline.misses(times).any():
            note(
                f"The model has a curve only every {self.time_step_:.6g} in time, and other times "
                "count as the nearest. Fit with a shorter time_step to predict between them."
            )

    def _require_degrees(self, table: Floats) -> None:
        if self.geographic and (wrong := (np.abs(table[:, :2]) > [720, 90]).any(axis=1)).any():
            raise InputError(
                "With geographic=True, x and y must be longitude and latitude in degrees, which "
                f"they are not in {name_rows(wrong)}."
            )


def _note_pooled(profiles: Profiles) -> None:
    times, starts = profiles.X[:, 2], profiles.starts
    spans = np.maximum.reduceat(times, starts) - np.minimum.reduceat(times, starts)
    if count := np.sum(spans > SLACK * profiles.timeline.step):
        note(
            f"In {counted(count, 'profile')}, a site's rows of several times fall in one step, and "
            "are smoothed as one curve. A shorter time_step would keep them apart."
        )


def read_whole(value: Any, name: str, least: int, most: int) -> int:
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def require_workable(profiles: Profiles, size: int) -> None:
    n_sites = station_numbers(profiles.sites).max() + 1
    counts = np.unique(profiles.steps, return_counts=True)[1]
    if n_sites < LEAST_SITES:
        raise InputError(
            f"Found {counted(n_sites, 'distinct site')}, and {LEAST_SITES} are needed."
        )
    if counts.max() < 2:
        raise InputError(
            "No two profiles share a time, so nothing shows how sites are related. Give a "
            "time_step, within which profiles count as simultaneous."
        )
    if counts.max() > MAX_AT_ONCE or np.sum(counts**2) > MAX_CELLS // 4:
        raise InputError(
            f"One time has {counts.max():,} profiles, and the squares of all times' counts sum to "
            f"{np.sum(counts**2):,}. The limits are {MAX_AT_ONCE:,} and {MAX_CELLS // 4:,}. Fit a "
            "region or a period at a time."
        )
    if (cells := len(profiles) * size**2 * (profiles.X.shape[1] - 2)) > MAX_CELLS:
        raise InputError(
            f"Profiles × splines² × (covariates + 2) is {cells:,}, and the limit is {MAX_CELLS:,}. "
            "Lower n_basis, or fit a period at a time."
        )
