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
    """`score` is −2 log L.

    A Gaussian's scale can be `profiled`: the priors and the weights are then relative to it, and
    the score lacks a constant.
    """

    def __init__(self, mode: Mode, profiled: bool = False) -> None:
        self.mode, self._factor, self._smooth = mode, mode.factor, mode.smooth
        self._family, self._values, self._response, _ = mode.likelihood
        self._profiled, self._n_contrasts = profiled, len(mode.eta) - mode.factor.n_unpenalised

    @cached_property
    def score(self) -> float:
        if self._profiled:
            misfit = self._n_contrasts * np.log(self._misfit) if self._misfit > 0 else np.inf
        else:
            arguments = self._response, self.mode.eta, self._values
            constants = self._family.log_density(*arguments) - self._family.log_kernel(*arguments)
            of_flat = self._factor.n_unpenalised * np.log(2 * np.pi)
            misfit = self._misfit - 2 * constants.sum() - of_flat
        return float(misfit + self._factor.log_determinant)

    @cached_property
    def gradient_parts(self) -> tuple[Floats, Floats]:
        """In the priors' parameters, of the misfit and of the complexity.

        The mode moves with the parameters, and with it the weights in H.
        """
        factor, smooth, skew = self._factor, self._smooth, self.mode.skew
        others = None if skew is None else smooth.coefficients - skew.coefficients
        of_misfit = self._precision * factor.penalty_gradient(smooth, others)
        return of_misfit, factor.log_determinant_gradient

    @cached_property
    def gradient(self) -> Floats:
        of_priors = np.add(*self.gradient_parts)
        if self._profiled:
            return of_priors
        skew, by = self.mode.skew, self._by_family
        traces = np.array([self._factor.trace(row) for row in by.weight])
        of_family = traces - 2 * by.log_density.sum(axis=1)
        return np.r_[of_priors, of_family if skew is None else of_family + by.score @ skew.fitted]

    def information(self) -> Floats:
        """About the score's Hessian: the average information, which needs no trace.

        It is q'P q for the columns q = dV P z of the working model (Gilmour, Thompson and Cullis,
        1995). Other families' own parameters take the outer product of the rows' gradients.
        """
        factor, is_quadratic = self._factor, self.mode.likelihood.is_quadratic
        columns, weights = -factor.sensitivities(self._smooth), factor.weights[:, None]
        if is_quadratic and not self._profiled:
            columns = np.hstack([columns, -self._by_family.score.T / weights])
        information = np.zeros((columns.shape[1],) * 2)
        if len(used := np.flatnonzero(columns.any(axis=0))):
            some = columns[:, used]
            information[np.ix_(used, used)] = some.T @ factor.smooth(weights * some).dual
        if self._profiled:  # less what the scale explains
            along = self._smooth.dual @ columns
            information = self._precision * (information - np.outer(along, along) / self._misfit)
        elif not is_quadratic and (count := len(self._values)):
            kept = self._by_family.log_density * (1 - factor.weights * factor.fitted_variances)
            information = np.pad(information, (0, count))
            information[-count:, -count:] = 2 * kept @ kept.T
        return (information + information.T) / 2

    @cached_property
    def _misfit(self) -> float:
        """The penalised deviance."""
        return self.mode.deviance + self._factor.penalty(self._smooth)

    @property
    def _precision(self) -> float:
        return self._n_contrasts / self._misfit if self._profiled else 1

    @cached_property
    def _by_family(self) -> ParameterDerivatives:
        return self._family.parameter_derivatives(self._response, self.mode.eta, self._values)
