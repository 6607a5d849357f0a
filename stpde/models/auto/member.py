"""One of the fits that are averaged, seen on the scale of the link whatever its transform."""

from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from stpde.arrays import Floats
from stpde.families import Response
from stpde.families.predictive import predictive_log_density, predictive_quantiles
from stpde.models.additive.fit import Fit
from stpde.models.auto.columns import RESPONSE, Query, T, X, Y
from stpde.models.auto.transforms import TRANSFORMS, Moments
from stpde.terms.rows import Rows


class Member:
    """Its parameters count as known. The spread among the members stands for their errors."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.family = fit, fit.problem.family
        fit.counts_parameter_errors = False
        response = str(fit.problem.formula.response)
        self.transform = None if response == RESPONSE else TRANSFORMS[response.partition("(")[0]]

    @property
    def score(self) -> float:
        return self.fit.trial.score

    @cached_property
    def fitted(self) -> tuple[Floats, Floats]:
        """The `moments`' means at the fitted rows, and their `gradients`."""
        if self.transform is None:
            return self.fit.eta, np.ones(1)
        variances = self.fit.trial.laplace.mode.factor.fitted_variances.clip(min=0)
        moments = self.restored(self.fit.eta, variances)
        return moments.mean, moments.gradient

    @property
    def covariate_columns(self) -> list[int]:
        return [k for k, name in enumerate(self.fit.predictor.names) if name != "Intercept"]

    @property
    def is_linear(self) -> bool:
        in_terms = {name for effect in self.fit.effects for name in effect.call.columns}
        return self.transform is None and in_terms <= {X, Y, T}

    @property
    def residuals(self) -> Floats:
        """Working ones, on the scale of its own predictor."""
        mode = self.fit.trial.laplace.mode
        return mode.smooth.dual / np.abs(mode.factor.weights).mean()

    def rows(self, query: Query) -> Rows:
        fitted, columns = self.fit.problem.data.rows, query.columns()
        return query.rows(fitted.table.like(columns, list(columns)), fitted.axes)

    def moments(self, query: Query, with_variance: bool) -> Floats:
        """A row of means, and one of their variances if wanted."""
        rows = self.rows(query)
        if self.transform is None:
            return self.fit.moments(rows, "mode", with_variance)
        mean, variance = self.fit.moments(rows, "mode")
        mean, _, gradient = self.restored(mean, variance)
        if not query.support.is_pointwise:  # the mean of the amounts, not of their transforms
            points, shares = rows.quadrature()
            means = self.restored(*self.fit.moments(points, "mode")).mean
            known = np.isfinite(means)
            mean = (
                shares
                @ np.where(known, means, 0)
                / np.where(np.isnan(mean), np.nan, shares @ known)
            )
        return np.array([mean, gradient**2 * variance])[: 1 + with_variance]

    def gradients(self, rows: Rows) -> Floats:
        """Of those means, in the fit's own predictor."""
        if self.transform is None:
            return np.ones(len(rows))
        return self.restored(*self.fit.moments(rows, "mode")).gradient

    def restored(self, mean: Floats, variance: Floats | float) -> Moments:
        """From a transformed predictor. A transform is taken only where the weights are equal."""
        assert self.transform is not None
        noise = self.fit.family_values[0] ** 2 / self.fit.problem.data.response.weights[0]
        return self.transform.moments(mean, variance + noise + 0 * mean)

    def observation(self, query: Query, weights: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of a new one."""
        family, values = self.family, self.fit.family_values
        eta, variance = self.fit.moments(self.rows(query), "mode")
        if self.transform is not None:
            return self.transform.moments(eta, variance + values[0] ** 2 / weights)[:2]
        noise, known = np.full(len(eta), np.nan), ~np.isnan(eta)
        noise[known] = family.response_variance(eta[known], weights[known], values)
        return family.mean(eta), noise + family.mean_derivative(eta) ** 2 * variance

    def quantiles(self, query: Query, weights: Floats, probabilities: Floats) -> Floats:
        mean, variance = self.fit.moments(self.rows(query), "mean")
        values = self.fit.family_values
        found = predictive_quantiles(
            self.family, values, mean, variance**0.5, weights, probabilities
        )
        return found if self.transform is None else self.transform.inverse(found)

    def log_density(self, query: Query, response: Response) -> Floats:
        """Under a root, that of a zero is the log of its probability."""
        (mean, variance), values = (
            self.fit.moments(self.rows(query), "mean"),
            self.fit.family_values,
        )
        if self.transform is None:
            return predictive_log_density(self.family, values, response, mean, variance**0.5)
        y = np.where(response.y > 0, response.y, 1)
        seen = response._replace(y=self.transform.forward(y))
        density = predictive_log_density(self.family, values, seen, mean, variance**0.5)
        at_zero = log_ndtr(-mean / np.sqrt(variance + values[0] ** 2 / response.weights))
        is_atom = (response.y == 0) & (self.transform.name == "sqrt")
        others = np.where(is_atom, at_zero, -np.inf)
        return np.where(response.y > 0, density + self.transform.log_jacobian(y), others)
