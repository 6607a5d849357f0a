"""What follows from a fit: predictions, standard errors and intervals."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Literal, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats
from stpde.backends.field_covariance import KINDS
from stpde.errors import InputError, note
from stpde.families import Family, Gaussian
from stpde.geometry import Mesh
from stpde.layout import Layout
from stpde.models import areal, inputs
from stpde.spaces.support import Support

if TYPE_CHECKING:
    from xarray import Dataset

MAX_COVARIANCE_CELLS = 100_000_000


class Predictions(RegressorMixin, BaseEstimator, ABC):
    """The methods of a fitted model.

    Standard errors and intervals come in two kinds. "sampling" is the estimator's variation
    over repeated noise, as in Bernardi et al. (2017), and ignores the bias of smoothing.
    "posterior" reads the penalty as a prior, and allows for that bias on average over the
    region. Both take λ as known. Predictions are on the scale of the response; the field and β
    are on that of the family's link.
    """

    __metadata_request__fit: ClassVar = {"offset": True}
    __metadata_request__score: ClassVar = {"offset": True}

    _axes: ClassVar[tuple[str, ...]]
    data_: inputs.Observations
    family_: Family
    layout_: Layout
    mesh_: Mesh
    beta_: Floats
    beta_se_: Floats
    beta_posterior_se_: Floats
    dispersion_: float
    n_features_in_: int

    @property
    @abstractmethod
    def lambda_names(self) -> tuple[str, ...]:
        """The settings that are smoothing parameters."""

    @overload
    def predict(
        self, X: ArrayLike, return_std: Literal[False] = False, *, offset: ArrayLike | None = None
    ) -> Floats: ...

    @overload
    def predict(
        self, X: ArrayLike, return_std: Literal[True], *, offset: ArrayLike | None = None
    ) -> tuple[Floats, Floats]: ...

    def predict(
        self, X: ArrayLike, return_std: bool = False, *, offset: ArrayLike | None = None
    ) -> Floats | tuple[Floats, Floats]:
        """The mean response, from the covariates and the field; NaN outside the mesh or the knots.

        With `return_std`, also its posterior standard error, which leaves out the noise.
        """
        table = self._read_rows(X)
        shift = inputs.read_offset(offset, len(table))
        eta, *variance = self._eta(table, "posterior" if return_std else None)
        return self._response(eta + shift, *variance)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """R² of the predictions. A model that was fitted with an `offset` needs that of X."""
        prediction = self.predict(X, offset=offset)
        if offset is None and self.data_.offset.any():
            note(
                "The fit had an offset, but score was given none. For cross_val_score to pass it "
                "on, call sklearn.set_config(enable_metadata_routing=True)."
            )
        return float(r2_score(y, prediction, sample_weight=sample_weight))

    def predict_areal(
        self,
        regions: Any,
        *,
        times: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        total: bool = False,
        return_std: bool = False,
    ) -> Any:
        """As `predict`, for means or totals over regions and intervals, given as to `fit_areal`."""
        check_is_fitted(self)
        support = areal.read_support(regions, times, len(self._axes) == 3)
        n_rows, family = len(support.points), self.family_
        table = self._read(
            areal.read_covariates(covariates, n_rows), "covariates", len(self._axes), None
        )
        eta, *variance = self._eta_over(support, table, return_std)
        if total:
            areal.require_totals(family)
            size = np.where(np.isnan(eta), np.nan, areal.sizes(support, self.mesh_))
            if family.link == "identity":
                eta, variance = size * eta, [size**2 * part for part in variance]
            else:
                with np.errstate(divide="ignore"):
                    eta += np.log(size)
        return self._response(eta + inputs.read_offset(offset, n_rows), *variance)

    def field(self, points: ArrayLike) -> Floats:
        """The field alone, with every covariate at zero; NaN outside the mesh or the knots."""
        return self._eta(self._read_points(points))[0]

    def field_se(self, points: ArrayLike, kind: str = "posterior") -> Floats:
        """The standard error of the field at each point."""
        return np.sqrt(self._variance(self._read_points(points), kind))

    def field_interval(
        self, points: ArrayLike, level: float = 0.95, kind: str = "posterior"
    ) -> Floats:
        """Pointwise confidence intervals for the field, as rows of (lower, upper)."""
        return _interval(self.field(points), self.field_se(points, kind), level)

    def field_covariance(
        self, points: ArrayLike, others: ArrayLike | None = None, kind: str = "posterior"
    ) -> Floats:
        """The covariance of the estimated field between `points` and `others` (or themselves)."""
        inputs.require_choice(kind, "kind", KINDS)
        rows = self._read_points(points)
        columns = rows if others is None else self._read_points(others)
        if len(rows) * len(columns) > MAX_COVARIANCE_CELLS:
            raise InputError(
                f"A {len(rows):,} × {len(columns):,} covariance has more than "
                f"{MAX_COVARIANCE_CELLS:,} cells. Ask for it in parts, or use field_se."
            )
        return self._covariance(rows, columns, kind)

    def prediction_interval(
        self,
        X: ArrayLike,
        level: float = 0.95,
        kind: str = "posterior",
        sample_weight: ArrayLike | None = None,
    ) -> Floats:
        """Intervals for new observations, noise included, as rows of (lower, upper)."""
        table = self._read_rows(X)
        if not isinstance(family := self.family_, Gaussian):
            raise InputError(
                f"prediction_interval is for a gaussian response, not a {family.name} one. "
                f"field_interval gives intervals for the {family.link} of its mean."
            )
        with np.errstate(divide="ignore"):
            noise = self.dispersion_ / self._new_weights(sample_weight, len(table))
        spread = np.sqrt(self._variance(table, kind) + noise)
        return _interval(self._eta(table)[0], spread, level)

    def beta_interval(self, level: float = 0.95, kind: str = "sampling") -> Floats:
        """Confidence intervals for the covariates' effects, as rows of (lower, upper)."""
        check_is_fitted(self)
        inputs.require_choice(kind, "kind", KINDS)
        spread = self.beta_se_ if kind == "sampling" else self.beta_posterior_se_
        return _interval(self.beta_, spread, level)

    @abstractmethod
    def grid(
        self,
        step: float | None = None,
        times: ArrayLike | None = None,
        *,
        covariates: ArrayLike | None = None,
        se: bool = True,
    ) -> "Dataset":
        """The `field` and its posterior `se` on a grid, as an xarray Dataset over (time,) y, x.

        `step` is the side of a cell, by default about 1/200 of the region. `times` default to
        those of the data. The covariates are held at the given values, or else at zero.
        """

    @abstractmethod
    def _eta(self, table: Floats, kind: str | None = None) -> Floats:
        """A row of η, and one of its variances of that kind, for points and then covariates."""

    @abstractmethod
    def _eta_over(self, support: Support, covariates: Floats, with_variance: bool) -> Floats:
        """The same for means over regions and intervals, with posterior variances."""

    @abstractmethod
    def _covariance(self, table: Floats, other: Floats, kind: str) -> Floats: ...

    def _profile_factors(self, name: str, n_points: int) -> Floats:
        inputs.require_choice(name, "name", self.lambda_names)
        if not isinstance(n_points, int | np.integer) or not 3 <= n_points <= 1000:
            raise InputError(f"n_points must be from 3 to 1,000, not {n_points!r}.")
        return np.logspace(-2, 2, n_points)

    def _new_weights(self, sample_weight: ArrayLike | None, n_rows: int) -> Floats:
        if self.data_.by_size and sample_weight is None:
            raise InputError(
                "The fit weighed each row by its area × duration, so a new row's noise depends on "
                "its own. Give that as sample_weight."
            )
        return inputs.read_weights(sample_weight, n_rows)

    def _response(
        self, eta: Floats, variance: Floats | None = None
    ) -> Floats | tuple[Floats, Floats]:
        family = self.family_
        if variance is None:
            return family.mean(eta)
        return family.mean(eta), family.mean_derivative(eta) * np.sqrt(variance)

    def _variance(self, table: Floats, kind: str) -> Floats:
        inputs.require_choice(kind, "kind", KINDS)
        return self._eta(table, kind)[1]

    def _read_rows(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        return self._read(X, "X", 0, None)

    def _read_points(self, points: ArrayLike) -> Floats:
        check_is_fitted(self)
        table = self._read(points, "points", 0, len(self._axes))
        return np.hstack([table, np.zeros((len(table), len(self.beta_)))])

    def _read(self, values: Any, name: str, start: int, stop: int | None) -> Floats:
        """Some of the columns seen in `fit`: by name between data frames, else by position."""
        wanted = list(getattr(self, "feature_names_in_", []))[start:stop]
        found = inputs.column_names(values)
        if wanted and found and found != wanted:
            missing = [column for column in wanted if column not in found]
            if missing:
                raise InputError(f"{name} lacks the columns {missing}, which the fit had.")
            values = values[wanted]
        table = inputs.read_table(values, name)
        axes, n_columns = self._axes[start:], (stop or self.n_features_in_) - start
        if table.shape[1] != n_columns:
            covariates = [f"{n_columns - len(axes)} covariate(s)"] * (n_columns > len(axes))
            parts = " and ".join(filter(None, [", ".join(axes), *covariates])) or "as in the fit"
            raise InputError(
                f"{name} must have {n_columns} columns ({parts}), not {table.shape[1]}."
            )
        return table


def _interval(centre: Floats, spread: Floats, level: float) -> Floats:
    return centre[:, None] + ndtri((1 + inputs.read_level(level)) / 2) * spread[:, None] * [-1, 1]
