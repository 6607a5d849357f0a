"""A field plus an effect of each site, as one prior. In time the two then change together."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from stpde.arrays import Floats
from stpde.parameters import Parameter
from stpde.priors.base import Covariance, Interpolation, Joint, Keys, Prior
from stpde.priors.independent import Levels
from stpde.priors.kernel import Points, selection
from stpde.priors.precision import DensePrecision, Pattern
from stpde.priors.reduced import kriging

NUGGET = Parameter("nugget", 0.3, 1e-3, 100, prior=(0.3, 2))


class Sited(NamedTuple):
    """The field's own keys, and the distinct, sorted sites that they stand for, if any."""

    keys: Keys
    sites: NDArray[Any] | None


class WithNugget(Prior):
    """The last parameter is the sites' sd over the field's. Coefficients are the sums at sites."""

    def __init__(self, field: Prior, fitted: Sited) -> None:
        assert fitted.sites is not None
        self._unbound, self._keys, self._levels = field, fitted.keys, Levels(fitted.sites)
        self.parameters = [*field.parameters, NUGGET]
        self._pattern = Pattern.dense(len(fitted.sites))

    @property
    def pattern(self) -> Pattern:
        return self._pattern

    @cached_property
    def precision(self) -> DensePrecision:
        return DensePrecision(self.pattern, *self._covariance)

    def design(self, keys: Sited) -> sparse.csr_array:
        assert keys.sites is not None
        return selection(self._levels.find(keys.sites), self.pattern.size)

    def interpolation(self, keys: Sited) -> Interpolation:
        if (between := self.dual_design(keys)) is not None:
            return kriging(self.precision, between, self.variances(keys))
        return Interpolation(design := self.design(keys), np.zeros(design.shape[0]))

    def dual_design(self, keys: Sited) -> Floats | None:
        are_known = keys.sites is not None and (self._levels.find(keys.sites) >= 0).all()
        return None if are_known else self.cross_covariance(keys, keys)

    def covariance(self, keys: Sited) -> Covariance:
        return self._covariance

    def cross_covariance(self, keys: Sited, fitted: Sited) -> Floats:
        between = self._field.cross_covariance(keys.keys, self._keys)
        if keys.sites is not None:
            between[self.design(keys).nonzero()] += self.values[-1] ** 2
        return between

    def variances(self, keys: Sited) -> Floats:
        return self._field.variances(keys.keys) + self.values[-1] ** 2 * (keys.sites is not None)

    def joint(self, fitted: Sited, keys: Sited) -> Joint:
        field, known = self._field.joint(self._keys, keys.keys), Points(self._levels.points)
        if keys.sites is None:
            unseen = sparse.csr_array((field.designs[1].shape[0], self.pattern.size))
            own = [self._levels.design(known), unseen]
        else:
            own = self._levels.joint(known, Points(keys.sites)).designs
        pairs, n = zip(field.designs, own, strict=True), field.designs[0].shape[1]
        return Joint(
            [sparse.hstack([sparse.csr_array(a), self.values[-1] * b], "csr") for a, b in pairs],
            lambda noise: np.vstack([field.colour(noise[:n]), noise[n:]]),
            lambda columns: np.vstack([field.matmul(columns[:n]), columns[n:]]),
        )

    @cached_property
    def _field(self) -> Prior:
        field = self._unbound.at(self.values[:-1])
        field.parameters = self.parameters[:-1]  # which a formula may have fixed
        return field

    @cached_property
    def _covariance(self) -> Covariance:
        field, nugget = self._field.covariance(self._keys), self.values[-1]
        identity = np.eye(self.pattern.size)
        return Covariance(
            field.matrix + nugget**2 * identity,
            lambda: np.concatenate([field.derivatives(), 2 * nugget * identity[None]]),
        )
