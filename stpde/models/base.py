"""What the estimators share: fitting and saving, in scikit-learn's manner."""

from abc import abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats, Indices
from stpde.errors import ConvergenceError, InputError
from stpde.families import FAMILIES
from stpde.geometry import Mesh
from stpde.geometry.ellipse import Ellipse
from stpde.inference.criteria import CRITERIA
from stpde.layout import Covariate, Layout
from stpde.models import areal, inputs, storage
from stpde.models.anisotropy import estimate_diffusion
from stpde.models.diagnostics import check_dispersion, check_smoothing
from stpde.models.estimate import Estimate
from stpde.models.identifiability import require_identifiable, require_inside, without_empty_pieces
from stpde.models.pirls import PIRLS
from stpde.models.predictions import Predictions
from stpde.models.summary import as_text, describe
from stpde.spaces.operator import Operator
from stpde.spaces.options import require_solvable
from stpde.spaces.support import Support
from stpde.spaces.tensor import FieldBasis


class PDERegression(Predictions):
    """Regression on covariates and a field whose misfit to an equation is penalised.

    A subclass gives the basis. Any basis takes any family, and rows of any support.
    """

    mesh: Mesh | None
    criterion: str
    operator: Operator | None
    family: str
    anisotropy: str | None = None

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit to one row per observation, in any order.

        X holds the coordinates and then any covariates. Give no intercept, unless the operator
        pins the field's level. A row's noise has variance σ² / sample_weight. An `offset` is a
        known term on the scale of the link, such as the log of a count's exposure.
        """
        self._forget()
        data = inputs.read_observations(X, y, sample_weight, offset, self._axes)
        return self._fit(data, inputs.column_names(X), y)

    def fit_areal(
        self,
        regions: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        times: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        total: bool = False,
    ) -> Self:
        """Fit to means over regions and intervals of time, which are integrated exactly.

        Parameters
        ----------
        regions : for each row a shapely polygon, which need not follow the mesh. A shapely point,
            or an (n, 2) array, gives sites instead.
        y : the mean over each or, if `total` is set, the integral.
        sample_weight : as in `fit`. By default a Gaussian mean weighs its area × duration; `gcv_`
            and `sigma2_` then rest on unweighted residuals, as fdaPDE's do.
        times : in a model with time, each row's instant, or its start and end as two columns.
        covariates, offset : a row, and a number, for each row.
        """
        self._forget()
        support = areal.read_support(regions, times, len(self._axes) == 3)
        columns = areal.read_covariates(covariates, len(support.points))
        table = inputs.read_table(columns, "covariates")
        labels, names = inputs.labels(columns, table.shape[1]), inputs.column_names(columns)
        data = inputs.observed(support, table, labels, y, sample_weight, offset)
        data = data._replace(by_size=sample_weight is None)
        return self._fit(data, names and [*self._axes, *names], y, total)

    def summary(self) -> str:
        """The data, mesh, smoothing, fit and covariates' effects, as text to print."""
        check_is_fitted(self)
        return as_text(describe(self))

    def save(self, path: str | Path) -> None:
        """Write the model, with the data that it was fitted to, as one file for `stpde.load`."""
        check_is_fitted(self)
        storage.save(self, path)

    def _forget(self) -> None:
        for learnt in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, learnt)

    def _fit(
        self, given: inputs.Observations, names: list[str] | None, y: Any, total: bool = False
    ) -> Self:
        inputs.require_choice(self.criterion, "criterion", CRITERIA)
        inputs.require_choice(self.family, "family", tuple(FAMILIES))
        family, data = FAMILIES[self.family], given.with_weight()
        family.require_allowed(given.y, given.weights > 0)
        basis = self._basis(self._mesh(data.support), data.support)
        lambdas = self._lambdas(basis, data)
        require_inside(basis, given)
        basis = without_empty_pieces(basis, data.support)
        require_solvable(basis)
        data = areal.as_means(data, basis.mesh, family, total)
        pirls = PIRLS(basis, data, family, self._criterion, len(lambdas))
        require_identifiable(basis, pirls.sampling, data, family)
        try:
            estimate, at_bound = self._estimate(pirls, lambdas)
        except np.linalg.LinAlgError as error:
            raise ConvergenceError(f"The penalty's parameters were not found. {error}") from None
        sampling, posterior = (
            np.sqrt(estimate.covariance.of_beta(kind).diagonal())
            for kind in ["sampling", "posterior"]
        )
        self._publish(estimate, (sampling, posterior), names, self._layout(names, y, data))
        if np.isnan(lambdas).any():
            check_smoothing(estimate, dict(zip(self.lambda_names, at_bound, strict=True)))
        check_dispersion(estimate)
        return self

    @abstractmethod
    def _basis(self, mesh: Mesh, support: Support) -> FieldBasis:
        """The basis and penalty for rows of this support."""

    def _estimate(self, pirls: PIRLS, lambdas: Floats) -> tuple[Estimate, Indices]:
        """As `Estimate.fit`, but learning from the data any other parameters of the penalty."""
        if self.anisotropy:
            diffusion = estimate_diffusion(pirls, self.anisotropy, lambdas)
            pirls = pirls.with_basis(replace(pirls.basis, operator=Operator(diffusion)))
        return Estimate.fit(pirls, lambdas)

    @property
    def _criterion(self) -> str:
        return self.criterion

    def _lambdas(self, basis: FieldBasis, data: inputs.Observations) -> Floats:
        """The smoothing parameters, with NaN for those to be chosen."""
        return np.array(
            [inputs.read_lambda(getattr(self, name), name) for name in self.lambda_names]
        )

    def _mesh(self, support: Support) -> Mesh:
        return inputs.read_mesh(self.mesh) or Mesh.around(support.frame)

    def _operator(self, mesh: Mesh) -> Operator:
        if not isinstance(self.operator, Operator | None):
            raise InputError(
                f"operator must be an Operator or None, not {type(self.operator).__name__}. "
                "Write Operator(diffusion=K)."
            )
        operator = (self.operator or Operator()).on(mesh)
        if self.anisotropy and operator.terms:
            raise InputError(
                "Give a known operator, or estimate its diffusion by anisotropy: not both."
            )
        return operator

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
        self.deviance_, self.dispersion_ = estimate.deviance, estimate.dispersion
        self.diffusion_ = estimate.basis.operator.diffusion.copy()
        self.angle_, self.axis_ratio_ = Ellipse.of(self.diffusion_.reshape(-1, 2, 2).mean(axis=0))
        self.n_features_in_ = len(self._axes) + len(self.beta_)
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)
        if estimate.basis.knots is not None:
            self.knots_ = estimate.basis.knots.copy()
        for name, value in zip(self.lambda_names, estimate.lambdas, strict=True):
            setattr(self, f"{name}_", float(value))
