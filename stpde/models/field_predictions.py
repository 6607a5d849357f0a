"""The predictions of covariates and one penalised field."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats
from stpde.families import ExponentialFamily
from stpde.models import inputs
from stpde.models.estimate import Estimate
from stpde.models.grid import field_grid
from stpde.models.predictions import Predictions
from stpde.spaces.support import Support

if TYPE_CHECKING:
    from xarray import Dataset


class FieldPredictions(Predictions):
    estimate_: Estimate

    def grid(
        self,
        step: float | None = None,
        times: ArrayLike | None = None,
        *,
        covariates: ArrayLike | None = None,
        se: bool = True,
    ) -> "Dataset":
        check_is_fitted(self)
        held = inputs.read_covariates(covariates, len(self.beta_))
        return field_grid(self.estimate_, self.layout_, step, times, held, se)

    def profile(self, name: str = "lambda_s", n_points: int = 9) -> tuple[Floats, Floats]:
        """Values of one λ from a hundredth to a hundred times the fit's, and the score of each.

        Scores are n log GCV, or −2 log restricted likelihood, less the lowest of them.
        """
        check_is_fitted(self)
        factors, axis = self._profile_factors(name, n_points), self.lambda_names.index(name)
        path = np.tile(self.estimate_.lambdas, (n_points, 1))
        path[:, axis] *= factors
        scores = self.estimate_.scores(path)
        known = np.isfinite(scores)
        return path[:, axis], np.where(known, scores, np.nan) - scores[known].min(initial=np.inf)

    @property
    def family_(self) -> ExponentialFamily:  # type: ignore[override]
        return self.estimate_.family

    @property
    def data_(self) -> inputs.Observations:  # type: ignore[override]
        return self.estimate_.data

    @property
    def fitted_values_(self) -> Floats:
        return self.family_.mean(self.estimate_.fitted())

    @property
    def deviances_(self) -> Floats:
        """Each fitted row's."""
        data = self.data_
        return data.weights * self.family_.deviance(data.y, self.estimate_.fitted()).clip(min=0)

    def _eta(self, table: Floats, kind: str | None = None) -> Floats:
        return self.estimate_.predict(table, kind)

    def _eta_over(self, support: Support, covariates: Floats, with_variance: bool) -> Floats:
        estimate, basis = self.estimate_, self.estimate_.basis
        known = support.meets(basis.mesh)
        if basis.time_basis:
            known &= basis.time_basis.covers(support.times).all(axis=1)
        eta = np.where(known, estimate.over(basis.sampling(support), covariates), np.nan)
        variance = (
            [estimate.covariance.over(support, covariates) + 0 * eta] if with_variance else []
        )
        return np.array([eta, *variance])

    def _covariance(self, table: Floats, other: Floats, kind: str) -> Floats:
        return self.estimate_.covariance.between(table, other, kind)
