"""What the estimators of one penalised field share."""

from abc import abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats, Indices
from stpde.errors import ConvergenceError, InputError
from stpde.families import FAMILIES
from stpde.geometry import Mesh
from stpde.geometry.ellipse import Ellipse
from stpde.inference.criteria import CRITERIA
from stpde.layout import Layout
from stpde.models import areal, inputs, storage
from stpde.models.anisotropy import estimate_diffusion
from stpde.models.diagnostics import check_dispersion, check_smoothing
from stpde.models.estimate import Estimate
from stpde.models.field_predictions import FieldPredictions
from stpde.models.fitting import Fitting
from stpde.models.identifiability import require_identifiable, require_inside, without_empty_pieces
from stpde.models.pirls import PIRLS
from stpde.models.summary import as_text, describe
from stpde.spaces.operator import Operator
from stpde.spaces.options import require_solvable
from stpde.spaces.support import Support
from stpde.spaces.tensor import FieldBasis


class PDERegression(Fitting, FieldPredictions):
    """Regression on covariates and a field whose misfit to an equation is penalised.

    A subclass gives the basis. Any basis takes any family, and rows of any support.
    """

    mesh: Mesh | None
    criterion: str
    operator: Operator | None
    family: str
    anisotropy: str | None = None

    def summary(self) -> str:
        """The data, mesh, smoothing, fit and covariates' effects, as text to print."""
        check_is_fitted(self)
        return as_text(describe(self))

    def save(self, path: str | Path) -> None:
        """Write the model, with the data that it was fitted to, as one file for `stpde.load`."""
        check_is_fitted(self)
        storage.save(self, path)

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
