"""The binomial distribution."""

import numpy as np
from scipy.special import betainc, expit, xlogy

from stpde.arrays import Floats
from stpde.families.counts import Counts
from stpde.families.exponential import ExponentialFamily
from stpde.families.special import saturated_poisson


class Binomial(ExponentialFamily, Counts):
    """Presence, or a share of successes whose weight is the number of trials."""

    name, link, has_dispersion, limits = "binomial", "logit", False, (0, 1)
    allowed = "from 0 to 1 (a share of the trials, which are its weight)"

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def score(self, y: Floats, eta: Floats) -> Floats:
        return y * expit(-eta) - (1 - y) * expit(eta)  # which keeps its digits near both ends

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        surprise = y * np.logaddexp(0, -eta) + (1 - y) * np.logaddexp(0, eta)
        return 2 * (surprise + xlogy(y, y) + xlogy(1 - y, 1 - y))

    def curvature_derivative(self, y: Floats, eta: Floats) -> Floats:
        return -self.information(eta) * np.tanh(eta / 2)

    def saturated(self, y: Floats, precision: Floats) -> Floats:
        # A binomial count is one of two Poisson counts, given their sum.
        both = saturated_poisson(precision * y) + saturated_poisson(precision * (1 - y))
        return both - saturated_poisson(precision)

    def cdf(self, y: Floats, eta: Floats, weights: Floats, values: Floats) -> Floats:
        return np.maximum(super().cdf(y, eta, weights, values), y >= 1)  # also if w is not whole

    def count_cdf(self, count: Floats, eta: Floats, weights: Floats, values: Floats) -> Floats:
        failures = np.maximum(weights - count, 1e-300)  # the limit at no failures is one
        return betainc(failures, count + 1, np.maximum(expit(-eta), 1e-300))

    def sample(
        self, eta: Floats, weights: Floats, values: Floats, rng: np.random.Generator
    ) -> Floats:
        trials = np.maximum(np.round(weights), 1).astype(int)
        successes = rng.binomial(trials, np.nan_to_num(expit(eta)))
        return np.where(np.isnan(eta), np.nan, successes / trials)

    def response_variance(self, eta: Floats, weights: Floats, values: Floats) -> Floats:
        return self.information(eta) / weights  # which keeps its digits where the mean is near one
