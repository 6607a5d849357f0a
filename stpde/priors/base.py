"""What a prior must offer.

A prior describes a Gaussian process, and has finitely many coefficients. It is looked at through
"keys", each of which is one linear function of the process, such as its value at a site. What a key
is depends on the prior: a row of a design matrix, a point, a level.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from stpde.arrays import Floats
from stpde.linalg.quadratic import quadratic_forms
from stpde.parameters import Parameter
from stpde.priors.precision import Pattern, Precision

Keys = Any
Matrix = Any  # dense or sparse


class Covariance(NamedTuple):
    """Among some keys. `derivatives` gives a matrix for each parameter."""

    matrix: Floats
    derivatives: Callable[[], Floats]


class Interpolation(NamedTuple):
    """The process at keys is `design` @ coefficients, plus an independent part of this variance."""

    design: Matrix
    remainder: Floats


class Joint(NamedTuple):
    """The process at several sets of keys, as designs on one Gaussian vector."""

    designs: list[Matrix]
    colour: Callable[[Floats], Floats]  # from columns of white noise to draws of the vector
    matmul: Callable[[Floats], Floats]  # by its covariance


class Prior(ABC):
    """Only `parameters`, `pattern` and `design` can be used before `at` has given the values."""

    parameters: Sequence[Parameter] = ()
    nullity = 0  # how many combinations of the coefficients have a flat prior
    values: Floats

    def at(self, values: Floats) -> Self:
        bound = copy(self)
        bound.values = values
        return bound

    @property
    @abstractmethod
    def pattern(self) -> Pattern: ...

    @property
    @abstractmethod
    def precision(self) -> Precision:
        """Of the coefficients."""

    @abstractmethod
    def design(self, keys: Keys) -> sparse.csr_array:
        """From the coefficients to the keys of the fitted rows."""

    @abstractmethod
    def interpolation(self, keys: Keys) -> Interpolation:
        """The same for any keys."""

    def dual_design(self, keys: Keys) -> Floats | None:
        """If the design would cost a product with Q: the covariances that multiply Q u instead."""
        return None

    @abstractmethod
    def covariance(self, keys: Keys) -> Covariance:
        """Among the keys of the fitted rows."""

    @abstractmethod
    def cross_covariance(self, keys: Keys, fitted: Keys) -> Floats:
        """Between any keys and those."""

    @abstractmethod
    def variances(self, keys: Keys) -> Floats: ...

    @abstractmethod
    def joint(self, fitted: Keys, keys: Keys) -> Joint: ...


class BasisPrior(Prior):
    """The process is a sum of basis functions, and keys are the rows of a design matrix."""

    def design(self, keys: Keys) -> sparse.csr_array:
        """With empty columns for any auxiliary unknowns."""
        rows = sparse.csr_array(keys)
        entries = rows.data, rows.indices, rows.indptr
        return sparse.csr_array(entries, shape=(rows.shape[0], self.pattern.size))

    def interpolation(self, keys: Keys) -> Interpolation:
        design = self.design(keys)
        return Interpolation(design, np.zeros(design.shape[0]))

    def covariance(self, keys: Keys) -> Covariance:
        design, solved = self.design(keys), self._solved(keys)

        def derivatives() -> Floats:
            return np.array([-solved.T @ one for one in self.precision.derivatives_matmul(solved)])

        return Covariance(design @ solved, derivatives)

    def cross_covariance(self, keys: Keys, fitted: Keys) -> Floats:
        return self.interpolation(keys).design @ self._solved(fitted)

    def variances(self, keys: Keys) -> Floats:
        design, remainder = self.interpolation(keys)
        variances = quadratic_forms(design, self.precision.factor.inverse_at)
        for row in np.flatnonzero(np.isnan(variances)):  # such as a mean over a wide region
            column = design[[row]].toarray().T
            variances[row] = np.vdot(column, self.precision.solve(column))
        return variances + remainder

    def joint(self, fitted: Keys, keys: Keys) -> Joint:
        designs = [self.design(fitted), self.interpolation(keys).design]
        return Joint(designs, self.precision.colour, self.precision.solve)

    def _solved(self, fitted: Keys) -> Floats:
        """Q⁻¹Z', which every chunk of a prediction needs."""
        if self._last_solved.get("keys") is not fitted:
            solved = self.precision.solve(self.design(fitted).T.toarray())
            self._last_solved.update(keys=fitted, solved=solved)
        return self._last_solved["solved"]

    @cached_property
    def _last_solved(self) -> dict[str, Any]:
        return {}
