"""What inference needs from a back end, whichever one runs.

The predictor is η = Z u. Its first coefficients are fixed effects with a flat prior, and the rest
have the precision Q. With weights W on the rows, H = Z'WZ + Q.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from stpde.arrays import Floats
from stpde.priors.loading import Design
from stpde.priors.separable import Separable


class Smooth(NamedTuple):
    """u = H⁻¹Z'b, for loads b on the rows: a vector, or several as columns."""

    coefficients: Floats  # the fixed effects, and then the rest in the back end's own basis
    fitted: Floats  # Z u
    dual: Floats  # a = b − W Z u, so that Q u = Z'a


class Backend(ABC):
    """The priors and the fitted rows. `at` gives the priors' parameters, each term's in turn."""

    # Whether it solves by iteration. It then has no exact determinant, and more BLAS threads pay.
    is_iterative: ClassVar[bool] = False

    def __init__(self, priors: Sequence[Separable], design: Design) -> None:
        self.priors, self._unbound, self.design = priors, priors, design
        self.loadings = [loading for loading in design.loadings if loading is not None]

    def at(self, values: Floats) -> Self:
        bound, counts = copy(self), [len(prior.parameters) for prior in self.priors]
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(bound, name)  # it was for other values
        parts = np.split(values, np.cumsum(counts, dtype=int))
        bound.priors = [prior.at(part) for prior, part in zip(self._unbound, parts, strict=False)]
        return bound

    @property
    def n_unpenalised(self) -> int:
        return self.design.fixed.shape[1] + sum(one.prior.nullity for one in self.priors)

    @property
    def row_width(self) -> int:
        """About how many numbers a prediction needs for each row."""
        patterns = [prior.prior.pattern for prior in self.priors]
        of_terms = sum(one.size if one.n_groups == 1 else 8 for one in patterns)
        return self.design.fixed.shape[1] + of_terms

    @abstractmethod
    def factorise(self, weights: Floats) -> "Factor":
        """H; or LinAlgError, if it is not positive definite."""


class Penalised(ABC):
    """H at given parameters and weights. Gradients are in the priors' parameters.

    A derivative that would cost as much as a difference is NaN, and the search takes one.
    """

    weights: Floats
    n_unpenalised: int

    @abstractmethod
    def smooth(self, loads: Floats) -> Smooth: ...

    def resmooth(self, smooth: Smooth) -> Floats:
        """H⁻¹Q u."""
        return self.smooth(smooth.dual).coefficients

    @property
    @abstractmethod
    def log_determinant(self) -> float:
        """log |H| − log |Q|."""

    @property
    @abstractmethod
    def log_determinant_gradient(self) -> Floats:
        """With the weights held."""

    @property
    @abstractmethod
    def edf(self) -> float:
        """The trace of the smoother."""

    @property
    def residual_df(self) -> float:
        return len(self.weights) - self.edf

    @property
    def edf_gradient(self) -> Floats | float:
        return np.nan

    @abstractmethod
    def penalty(self, smooth: Smooth) -> float:
        """u'Q u."""

    @abstractmethod
    def penalty_gradient(self, smooth: Smooth, others: Floats | None = None) -> Floats:
        """v' dQ u, where v has the coefficients `others`, by default those of u."""

    @abstractmethod
    def sensitivities(self, smooth: Smooth) -> Floats:
        """A column of Z Q⁻¹ dQ u for each parameter."""


class Factor(Penalised):
    """One that can also predict."""

    def __init__(self, backend: Backend, weights: Floats) -> None:
        self.backend, self.weights, self.n_unpenalised = backend, weights, backend.n_unpenalised

    @abstractmethod
    def mean(self, design: Design, coefficients: Floats) -> Floats:
        """What any rows see of columns of coefficients."""

    @abstractmethod
    def variances(self, design: Design) -> Floats:
        """The posterior variance of η at any rows."""

    @property
    @abstractmethod
    def fixed_covariance(self) -> Floats:
        """The first rows and columns of H⁻¹."""

    @cached_property
    def fitted_variances(self) -> Floats:
        """The diagonal of Z H⁻¹ Z'."""
        return self.variances(self.backend.design)

    @cached_property
    def edf(self) -> float:
        return float(self.weights @ self.fitted_variances)

    def trace(self, weights: Floats) -> float:
        """tr(H⁻¹ Z' diag(weights) Z)."""
        if (ratio := proportion(weights, self.weights)) is not None:
            return ratio * self.edf
        return float(weights @ self.fitted_variances)


def proportion(values: Floats, others: Floats) -> float | None:
    """The ratio of two vectors, if one is a multiple of the other."""
    largest = np.abs(others).argmax()
    ratio = float(values[largest] / others[largest])
    return ratio if np.allclose(values, ratio * others, rtol=1e-14, atol=0) else None
