"""The criteria by which the presets choose a penalty, on a least squares problem."""

from functools import cached_property

import numpy as np

from stpde.arrays import Floats
from stpde.backends.base import Penalised
from stpde.inference.laplace import Laplace
from stpde.inference.newton import least_squares

CRITERIA = ("gcv", "reml")
UNIT_REML = "reml with a variance of one"  # for counts, whose variance follows from their mean
RSS = "rss"
# Near interpolation GCV rests on the closest pair or two of observations, and is often low by
# chance. So scans skip fits that leave less than this share of the degrees of freedom to the
# residuals, and a search gets there only downhill.
LEAST_RESIDUAL_SHARE = 0.2


class Criterion:
    """The fit of y. Up to a constant, `score` is n log GCV, n log RSS, or REML's −2 log L.

    The gradient is in the logs of `lambdas`, which lie at `where` among the priors' parameters.
    """

    def __init__(
        self, factor: Penalised, y: Floats, name: str, lambdas: Floats, where: slice = slice(None)
    ) -> None:
        self.mode, self.name, self.lambdas, self._where = (
            least_squares(factor, y),
            name,
            lambdas,
            where,
        )
        self.coefficients, self.rss = self.mode.smooth.coefficients, self.mode.deviance
        self.reml = Laplace(self.mode, profiled=name != UNIT_REML)

    @property
    def edf(self) -> float:
        return self.mode.factor.edf

    @property
    def residual_df(self) -> float:
        return self.mode.factor.residual_df

    @property
    def sigma2(self) -> float:
        return self.rss / self.residual_df

    @property
    def gcv(self) -> float:
        return len(self.mode.eta) * self.rss / self.residual_df**2

    @cached_property
    def score(self) -> float:
        if self.rss <= 0:  # interpolation, lost in rounding
            return np.inf
        if self.name == "gcv":
            return len(self.mode.eta) * np.log(self.gcv) if self.residual_df > 0 else np.inf
        return len(self.mode.eta) * np.log(self.rss) if self.name == RSS else self.reml.score

    @cached_property
    def gradient_parts(self) -> Floats:
        """A row for the misfit and one for the complexity, in all of the priors' parameters."""
        if self.name not in ("gcv", RSS):
            return np.array(self.reml.gradient_parts)
        factor, smooth, twice_n = self.mode.factor, self.mode.smooth, 2 * len(self.mode.eta)
        of_edf = twice_n / self.residual_df * factor.edf_gradient if self.name == "gcv" else 0
        if np.ndim(of_edf) == 0 and np.isnan(of_edf):  # so the search takes differences anyway
            return np.full((2, self._where.stop), np.nan)
        of_rss = twice_n / self.rss * factor.penalty_gradient(smooth, factor.resmooth(smooth))
        return np.array(np.broadcast_arrays(of_rss, of_edf))

    @property
    def parts_in_log_lambdas(self) -> Floats:
        return self.gradient_parts[:, self._where] * self.lambdas

    @property
    def gradient(self) -> Floats:
        return self.parts_in_log_lambdas.sum(axis=0)

    @property
    def edf_gradient(self) -> Floats:
        return np.asarray(self.mode.factor.edf_gradient)[self._where] * self.lambdas
