"""What SR-PDE and ST-PDE share: fitting, prediction and intervals, in scikit-learn's manner."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats, distinct_sites
from stpde.basis.operator import Operator
from stpde.basis.splines import CubicSplines
from stpde.basis.tensor import FieldBasis
from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.geometry.ellipse import Ellipse
from stpde.models import inputs
from stpde.models.covariance import KINDS
from stpde.models.doubts import warn_if_doubtful
from stpde.models.estimate import Estimate
from stpde.models.grid import field_grid
from stpde.models.identifiability import require_identifiable, require_inside, without_empty_pieces
from stpde.models.layout import Covariate, Layout
from stpde.models.summary import as_text, describe
from stpde.solvers import CRITERIA
from stpde.solvers.routes import require_solvable
from stpde.solvers.threads import blas_threads

if TYPE_CHECKING:
    from xarray import Dataset

MAX_COVARIANCE_CELLS = 100_000_000


class PDERegression(RegressorMixin, BaseEstimator, ABC):
    """Regression on covariates and a field whose roughness is penalised.

    Standard errors and intervals come in two kinds. "sampling" is the estimator's variation
    over repeated noise, as in Bernardi et al. (2017), and ignores the bias of smoothing.
    "posterior" reads the penalty as a prior, and allows for that bias on average over the
    region. Both take λ as known.
    """

    mesh: Mesh | None
    criterion: str
    operator: Operator | None
    _axes: ClassVar[tuple[str, ...]]
    lambda_names: ClassVar[tuple[str, ...]]

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to one row per observation, in any order.

        X holds the coordinates and then any covariates, with no intercept: the field carries
        the constant. A row's noise has variance σ² / sample_weight.
        """
        for learnt in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, learnt)
        inputs.require_choice(self.criterion, "criterion", CRITERIA)
        given = inputs.read_observations(X, y, sample_weight, self._axes)
        data = given.with_weight()
        lambdas = self._lambdas(data)
        sites, _ = distinct_sites(data.points)
        splines = self._splines(data.points, len(sites))
        mesh = self._mesh(sites)
        require_inside(mesh, splines, given)
        mesh = without_empty_pieces(mesh, sites)
        require_solvable(len(mesh.nodes), splines is not None)
        require_identifiable(mesh, splines, data)
        basis = self._basis(mesh, splines, data)
        estimate, ends = Estimate.fit(basis, data, lambdas, self.criterion)
        sampling, posterior = (
            np.sqrt(estimate.covariance.of_beta(kind).diagonal())
            for kind in ["sampling", "posterior"]
        )
        names = inputs.column_names(X)
        self._publish(estimate, (sampling, posterior), names, self._layout(names, y, data))
        if np.isnan(lambdas).any():
            warn_if_doubtful(estimate, dict(zip(self.lambda_names, ends, strict=True)))
        return self

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False) -> Floats: ...

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True]) -> tuple[Floats, Floats]: ...

    def predict(self, X: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The covariates' part plus the field; NaN outside the mesh or the knots.

        With `return_std`, also its posterior standard error, which leaves out the noise.
        """
        table = self._read_rows(X)
        if not return_std:
            return self.estimate_.mean(table)
        mean, variance = self.estimate_.predict(table, "posterior")
        return mean, np.sqrt(variance)

    def field(self, points: ArrayLike) -> Floats:
        """The field alone, with every covariate at zero; NaN outside the mesh or the knots."""
        table = self._read_points(points)
        return self.estimate_.mean(table)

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
        return self.estimate_.covariance.between(rows, columns, kind)

    def prediction_interval(
        self,
        X: ArrayLike,
        level: float = 0.95,
        kind: str = "posterior",
        sample_weight: ArrayLike | None = None,
    ) -> Floats:
        """Intervals for new observations, noise included, as rows of (lower, upper)."""
        table = self._read_rows(X)
        with np.errstate(divide="ignore"):
            noise = self.sigma2_ / inputs.read_weights(sample_weight, len(table))
        spread = np.sqrt(self._variance(table, kind) + noise)
        return _interval(self.estimate_.mean(table), spread, level)

    def beta_interval(self, level: float = 0.95, kind: str = "sampling") -> Floats:
        """Confidence intervals for the covariates' effects, as rows of (lower, upper)."""
        check_is_fitted(self)
        inputs.require_choice(kind, "kind", KINDS)
        spread = self.beta_se_ if kind == "sampling" else self.beta_posterior_se_
        return _interval(self.beta_, spread, level)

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
        check_is_fitted(self)
        held = inputs.read_covariates(covariates, len(self.beta_))
        return field_grid(self.estimate_, self.layout_, step, times, held, se)

    def profile(self, name: str = "lambda_s", n_points: int = 9) -> tuple[Floats, Floats]:
        """Values of one λ from a hundredth to a hundred times the fit's, and the score of each.

        Scores are n log GCV, or −2 log restricted likelihood, less the lowest of them.
        """
        check_is_fitted(self)
        inputs.require_choice(name, "name", self.lambda_names)
        if not isinstance(n_points, int | np.integer) or not 3 <= n_points <= 1000:
            raise InputError(f"n_points must be from 3 to 1,000, not {n_points!r}.")
        axis = self.lambda_names.index(name)
        path = np.tile(self.estimate_.lambdas, (n_points, 1))
        path[:, axis] *= np.logspace(-2, 2, n_points)
        solution = self.estimate_.solution
        with blas_threads(solution.large_products):
            scores = solution.scores(path)
        known = np.isfinite(scores)
        return path[:, axis], np.where(known, scores, np.nan) - scores[known].min(initial=np.inf)

    def summary(self) -> str:
        """The data, mesh, smoothing, fit and covariates' effects, as text to print."""
        check_is_fitted(self)
        return as_text(describe(self))

    def save(self, path: str | Path) -> None:
        """Write the model, with the data that it was fitted to, as one file for `stpde.load`."""
        from stpde.models.storage import save  # which imports the estimators

        check_is_fitted(self)
        save(self, path)

    @abstractmethod
    def _splines(self, points: Floats, n_sites: int) -> CubicSplines | None:
        """The time basis for these observations, if the model has time."""

    @abstractmethod
    def _basis(
        self, mesh: Mesh, splines: CubicSplines | None, data: inputs.Observations
    ) -> FieldBasis:
        """The modes that diagonalise the model's penalty."""

    def _lambdas(self, data: inputs.Observations) -> Floats:
        """The smoothing parameters, with NaN for those to be chosen."""
        return np.array(
            [inputs.read_lambda(getattr(self, name), name) for name in self.lambda_names]
        )

    def _mesh(self, sites: Floats) -> Mesh:
        if self.mesh is None:
            return Mesh.around(sites)
        if not isinstance(self.mesh, Mesh):
            raise InputError(
                f"mesh must be a Mesh or None, not {type(self.mesh).__name__}. "
                "Mesh.from_polygon makes one from an outline."
            )
        return self.mesh

    def _operator(self, mesh: Mesh) -> Operator:
        if not isinstance(self.operator, Operator | None):
            raise InputError(
                f"operator must be an Operator or None, not {type(self.operator).__name__}. "
                "Write Operator(diffusion=K)."
            )
        whole = self.mesh or mesh
        return (self.operator or Operator()).on(whole).within(whole, mesh)

    def _layout(self, names: list[str] | None, y: Any, data: inputs.Observations) -> Layout:
        count = data.covariates.shape[1]
        names = names or [*self._axes, *(f"covariate {i + 1}" for i in range(count))]
        value = getattr(y, "name", None)
        covariates = tuple(map(Covariate, names[len(self._axes) :]))
        return Layout(
            tuple(names[: len(self._axes)]),
            value if isinstance(value, str) else "value",
            covariates,
        )

    def _publish(
        self,
        estimate: Estimate,
        beta_errors: tuple[Floats, Floats],
        names: list[str] | None,
        layout: Layout,
    ) -> None:
        self.estimate_, self.layout_, self.mesh_ = estimate, layout, estimate.basis.mesh
        self.beta_ = estimate.beta.copy()
        self.beta_se_, self.beta_posterior_se_ = beta_errors
        self.edf_, self.gcv_, self.sigma2_ = estimate.edf, estimate.gcv, estimate.sigma2
        self.diffusion_ = estimate.basis.operator.diffusion
        self.angle_, self.axis_ratio_ = Ellipse.of(self.diffusion_.reshape(-1, 2, 2).mean(axis=0))
        self.n_features_in_ = len(self._axes) + len(self.beta_)
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)
        if estimate.basis.splines is not None:
            self.knots_ = estimate.basis.splines.knots.copy()
        for name, value in zip(self.lambda_names, estimate.lambdas, strict=True):
            setattr(self, f"{name}_", float(value))

    def _variance(self, table: Floats, kind: str) -> Floats:
        inputs.require_choice(kind, "kind", KINDS)
        return self.estimate_.predict(table, kind)[1]

    def _read_rows(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        return self._read(X, "X", self.n_features_in_)

    def _read_points(self, points: ArrayLike) -> Floats:
        check_is_fitted(self)
        table = self._read(points, "points", len(self._axes))
        return np.hstack([table, np.zeros((len(table), len(self.beta_)))])

    def _read(self, values: Any, name: str, n_columns: int) -> Floats:
        """The first columns seen in `fit`: by name between data frames, else by position."""
        wanted = list(getattr(self, "feature_names_in_", []))[:n_columns]
        found = inputs.column_names(values)
        if wanted and found and found != wanted:
            missing = [column for column in wanted if column not in found]
            if missing:
                raise InputError(f"{name} lacks the columns {missing}, which the fit had.")
            values = values[wanted]
        table = inputs.read_table(values, name)
        if table.shape[1] != n_columns:
            covariates = n_columns - len(self._axes)
            raise InputError(
                f"{name} must have {n_columns} columns ({', '.join(self._axes)}"
                f"{f' and {covariates} covariate(s)' if covariates else ''}), not {table.shape[1]}."
            )
        return table


def _interval(centre: Floats, spread: Floats, level: float) -> Floats:
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return centre[:, None] + ndtri((1 + level) / 2) * spread[:, None] * [-1, 1]
