"""What follows from a fitted `AutoModel`: the presets' methods, on an ensemble."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats, Mask, chunks
from stpde.errors import InputError
from stpde.families import Response
from stpde.geometry import Mesh
from stpde.geometry.polygons import Domain
from stpde.linalg.threads import blas_threads
from stpde.models import inputs
from stpde.models.auto.columns import Query
from stpde.models.auto.ensemble import MOST_PROBES, Ensemble
from stpde.models.gridding import AtTime, default_times, given_times, predicted_grid, shown_region
from stpde.models.predictions import Predictions
from stpde.spaces.support import Support

if TYPE_CHECKING:
    from xarray import Dataset

COVARIANCE_ROWS, TIMES_IF_SCATTERED = 1_000, 24


class AveragedPredictions(Predictions):
    """With a mesh, results are NaN outside it. Times may lie beyond those of the data."""

    mesh: Mesh | None
    ensemble_: Ensemble

    def field(self, points: ArrayLike) -> Floats:
        """The field alone: with `beta_` times the covariates, it gives the prediction.

        If they do not act linearly, that holds at their means, and so do the field's errors.
        """
        return super().field(points) - self._anchor @ self.beta_

    def field_interval(
        self, points: ArrayLike, level: float = 0.95, kind: str = "posterior"
    ) -> Floats:
        ends = super().field_interval(points, level, kind)
        return ends.clip(min=-self._anchor @ self.beta_) if self.ensemble_.is_floored else ends

    def prediction_interval(
        self,
        X: ArrayLike,
        level: float = 0.95,
        kind: str = "posterior",
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> Floats:
        """Intervals for new observations in any family, as rows of (lower, upper)."""
        if kind != "posterior":
            check_is_fitted(self)
            if self.family_.name != "gaussian":
                raise InputError(
                    f"Intervals for a {self.family_.name} response are posterior ones."
                )
            ends = super().prediction_interval(X, level, kind, sample_weight)
            ends += inputs.read_offset(offset, len(ends))[:, None]
            return ends.clip(min=0) if self.ensemble_.is_floored else ends
        query, weights = self._new_rows(X, sample_weight, offset)
        tails = (1 + inputs.read_level(level) * np.array([-1, 1])) / 2
        return self._inside(
            query, lambda it, k: self.ensemble_.quantiles(it, weights[k], tails).T, 2
        ).T

    def prediction_std(
        self,
        X: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> Floats:
        """The standard deviation of a new observation, noise included."""
        query, weights = self._new_rows(X, sample_weight, offset)
        variance = self.ensemble_.observation_variance
        return np.sqrt(self._inside(query, lambda it, k: variance(it, weights[k]))[0])

    def log_density(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> Floats:
        """The log predictive density of each response: on new rows, the log score."""
        query, weights = self._new_rows(X, sample_weight, offset)
        response = Response(inputs.read_vector(y, "y", len(weights)), weights)
        self.family_.require_allowed(response.y, weights > 0)
        return self._inside(query, lambda it, k: self.ensemble_.log_density(it, response.take(k)))[
            0
        ]

    def grid(
        self,
        step: float | None = None,
        times: ArrayLike | None = None,
        *,
        covariates: ArrayLike | None = None,
        se: bool = True,
    ) -> "Dataset":
        check_is_fitted(self)
        layout, link = self.layout_, self.family_.link
        if times is not None and len(self._axes) == 2:
            raise InputError("This model is of space alone, and takes no times.")
        at = self.sampling_times() if times is None else given_times(layout.clock, times)
        held = inputs.read_covariates(covariates, len(self.beta_))
        at_cells = partial(self.at_cells, self._anchor if covariates is None else held, se)
        label = layout.value if link == "identity" else f"{link} of {layout.value}"
        grid = predicted_grid(at_cells, layout, self.region(), step, at, label, se, 4)
        if covariates is None:
            grid["field"].values -= self._anchor @ self.beta_
        return grid

    def region(self) -> Domain:
        """What maps show, in the user's coordinates."""
        support = self.data_.support
        shown = shown_region(self._extent, support.sites[0], support.regions)
        return self.layout_.projection.region_from_plane(shown)

    def sampling_times(self) -> Floats:
        """Those of the data or, if few rows share each, some that span them."""
        times = self.data_.points[:, 2:].ravel()
        return default_times(times, TIMES_IF_SCATTERED) if len(times) else np.zeros(1)

    def at_cells(self, covariates: Floats, se: bool, cells: Floats) -> tuple[Mask, AtTime]:
        """See `gridding.AtCells`."""
        sites = self.layout_.projection.to_plane(cells)
        inside = self._extent.contains(sites)
        table = np.pad(sites[inside], [(0, 0), (0, self.n_features_in_ - 2)])
        table[:, len(self._axes) :] = covariates

        def at_time(time: float) -> ArrayLike:
            table[:, 2 : len(self._axes)] = time
            return self._eta(table, "posterior" if se else None)

        return inside, at_time

    def link_moments(self, table: Floats) -> Floats:
        """η and its posterior variance, at rows like those of X."""
        return self._eta(table, "posterior")

    def covariate_effects(self, rows: Mask) -> Floats:
        """At some fitted rows, how far η is from what it would be with the covariates' means."""
        data = self.data_
        query = Query(data.support, data.covariates, 0 * data.offset).take(rows)
        with blas_threads():
            return np.nan_to_num(
                self.ensemble_.covariate_effects(query, data.covariates.mean(axis=0))
            )

    @property
    def _anchor(self) -> Floats:
        """The covariates at which the field is read. A curve cannot be trusted as far as zero."""
        return self.data_.covariates.mean(axis=0) * (not self.ensemble_.is_linear)

    def _read_points(self, points: ArrayLike) -> Floats:
        table = super()._read_points(points)
        table[:, len(self._axes) :] = self._anchor
        return table

    @property
    def _extent(self) -> Mesh:
        """The mesh that says what is inside."""
        return self.mesh_

    def _eta(self, table: Floats, kind: str | None = None) -> Floats:
        return self._moments(self._query(table), kind)

    def _eta_over(self, support: Support, covariates: Floats, with_variance: bool) -> Floats:
        query = Query(support, covariates, np.zeros(len(covariates)))
        return self._moments(query, "posterior" if with_variance else None)

    def _moments(self, query: Query, kind: str | None) -> Floats:
        def moments(query: Query, _: Mask) -> Floats:
            if kind != "sampling":
                return self.ensemble_.moments(query, kind is not None)
            eta = self.ensemble_.moments(query, False)[0]
            parts = map(query.take, chunks(len(eta), MOST_PROBES))
            squares = [(self.ensemble_.sampling_root(one) ** 2).sum(axis=1) for one in parts]
            return np.array([eta, np.concatenate(squares) + 0 * eta])

        return self._inside(query, moments, 1 + (kind is not None))

    def _covariance(self, table: Floats, other: Floats, kind: str) -> Floats:
        known = [np.flatnonzero(~np.isnan(self._eta(one)[0])) for one in (table, other)]
        covariance = np.full((len(table), len(other)), np.nan)
        for rows in (known[0][part] for part in chunks(len(known[0]), 1, COVARIANCE_ROWS)):
            for columns in (known[1][part] for part in chunks(len(known[1]), 1, COVARIANCE_ROWS)):
                both, place = np.unique(
                    np.r_[table[rows], other[columns]], axis=0, return_inverse=True
                )
                with blas_threads():
                    among: Floats
                    if kind == "sampling":
                        among = (root := self.ensemble_.sampling_root(self._query(both))) @ root.T
                    else:
                        among = self.ensemble_.covariance(self._query(both))
                covariance[np.ix_(rows, columns)] = among[np.ix_(*np.split(place, [len(rows)]))]
        return covariance

    def _inside(
        self, query: Query, function: Callable[[Query, Mask], Any], count: int = 1
    ) -> Floats:
        """So many rows of results, from a function of the rows that are inside, and of which."""
        results, inside = (
            np.full((count, len(query.offset)), np.nan),
            np.ones(len(query.offset), bool),
        )
        if len(inside) and self.mesh is not None:
            inside = query.support.meets(self._extent)
        if inside.any():
            with blas_threads(), np.errstate(over="ignore", invalid="ignore"):
                results[:, inside] = function(query if inside.all() else query.take(inside), inside)
        return results

    def _query(self, table: Floats) -> Query:
        points, covariates = np.hsplit(table, [len(self._axes)])
        return Query(Support(points), covariates, np.zeros(len(table)))

    def _new_rows(self, X: ArrayLike, sample_weight: Any, offset: Any) -> tuple[Query, Floats]:
        table = self._read_rows(X)
        if not (weights := self._new_weights(sample_weight, len(table))).all():
            raise InputError("The sample_weight of a new observation must be above zero.")
        return self._query(table)._replace(offset=inputs.read_offset(offset, len(table))), weights
