"""A basis prior marginalised to the few keys that the data see."""

from functools import cached_property

import numpy as np
from scipy import sparse

from stpde.arrays import Floats
from stpde.priors.base import Covariance, Interpolation, Joint, Keys, Prior
from stpde.priors.precision import DensePrecision, Pattern


class Reduced(Prior):
    """The same process, whose coefficients are now its values at those keys.

    A field on thousands of nodes that is seen at seventy stations needs seventy unknowns a day.
    """

    def __init__(self, prior: Prior, keys: Keys, n_keys: int) -> None:
        self._prior, self._keys, self.parameters = prior, keys, prior.parameters
        self._pattern = Pattern.dense(n_keys)

    @cached_property
    def _whole(self) -> Prior:
        return self._prior.at(self.values)

    @property
    def pattern(self) -> Pattern:
        return self._pattern

    @cached_property
    def precision(self) -> DensePrecision:
        return DensePrecision(self.pattern, *self._whole.covariance(self._keys))

    def design(self, keys: Keys) -> sparse.csr_array:
        return sparse.eye_array(self.pattern.size, format="csr")

    def interpolation(self, keys: Keys) -> Interpolation:
        if keys is self._keys:
            return Interpolation(self.design(keys), np.zeros(self.pattern.size))
        return kriging(
            self.precision, self.cross_covariance(keys, self._keys), self.variances(keys)
        )

    def dual_design(self, keys: Keys) -> Floats | None:
        return None if keys is self._keys else self.cross_covariance(keys, self._keys)

    def covariance(self, keys: Keys) -> Covariance:
        return self._whole.covariance(keys)

    def cross_covariance(self, keys: Keys, fitted: Keys) -> Floats:
        return self._whole.cross_covariance(keys, fitted)

    def variances(self, keys: Keys) -> Floats:
        return self._whole.variances(keys)

    def joint(self, fitted: Keys, keys: Keys) -> Joint:
        return self._whole.joint(fitted, keys)


def kriging(precision: DensePrecision, between: Floats, variances: Floats) -> Interpolation:
    weights = between @ precision.matrix
    return Interpolation(weights, (variances - np.einsum("ij,ij->i", weights, between)).clip(min=0))
