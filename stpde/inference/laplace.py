"""The restricted likelihood by Laplace's method, with its exact gradient.

    log L = Σ log p(y | η̂) − ½ û'Q û − ½ (log |H| − log |Q|) + (q / 2) log 2π

The q unpenalised coefficients have a flat prior, and H is the observed Hessian. It is exact for a
Gaussian response. Derivatives are in the priors' parameters and then the family's.
"""

from functools import cached_property

import numpy as np

from stpde.arrays import Floats
from stpde.families import ParameterDerivatives
from stpde.inference.newton import Mode


class Laplace:
    """`score` is −2 log L."""

    def __init__(self, mode: Mode) -> None:
        self.mode, self._factor, self._smooth = mode, mode.factor, mode.smooth
        self._family, self._values, self._response, _ = mode.likelihood

    @cached_property
    def score(self) -> float:
        log_density = self._family.log_density(self._response, self.mode.eta, self._values).sum()
        of_flat = self._factor.backend.n_unpenalised * np.log(2 * np.pi)
        of_prior = self._factor.penalty(self._smooth) + self._factor.log_determinant - of_flat
        return float(of_prior - 2 * log_density)

    @cached_property
    def gradient(self) -> Floats:
        """The mode moves with the parameters, and with it the weights in H."""
        factor, smooth, skew, by = self._factor, self._smooth, self.mode.skew, self._by_family
        others = None if skew is None else smooth.coefficients - skew.coefficients
        of_priors = factor.penalty_gradient(smooth, others) + factor.log_determinant_gradient
        of_family = np.array([factor.trace(row) for row in by.weight]) - 2 * by.log_density.sum(1)
        return np.r_[of_priors, of_family if skew is None else of_family + by.score @ skew.fitted]

    def information(self) -> Floats:
        """About the score's Hessian: the average information, which needs no trace.

        It is q'P q for the columns q = dV P z of the working model (Gilmour, Thompson and Cullis,
        1995). Other families' own parameters take the outer product of the rows' gradients.
        """
        factor, by = self._factor, self._by_family
        columns, weights = -factor.sensitivities(self._smooth), factor.weights[:, None]
        if self.mode.likelihood.is_quadratic:
            columns = np.hstack([columns, -by.score.T / weights])
        information = np.zeros((columns.shape[1],) * 2)
        if len(used := np.flatnonzero(columns.any(axis=0))):
            columns = columns[:, used]
            information[np.ix_(used, used)] = columns.T @ factor.smooth(weights * columns).dual
        if not self.mode.likelihood.is_quadratic and (count := len(self._values)):
            kept = by.log_density * (1 - factor.weights * factor.fitted_variances)
            information = np.pad(information, (0, count))
            information[-count:, -count:] = 2 * kept @ kept.T
        return (information + information.T) / 2

    @cached_property
    def _by_family(self) -> ParameterDerivatives:
        return self._family.parameter_derivatives(self._response, self.mode.eta, self._values)
