"""What a model needs from a solver, whichever one ran."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from stpde.arrays import Floats, Indices
from stpde.solvers.unpenalised import FreePart
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import FieldBasis, Places


class Problem(NamedTuple):
    """Minimise Σ weights · (y − covariates β − field)² plus the basis's penalties."""

    basis: FieldBasis
    sampling: Sampling
    covariates: Floats
    y: Floats
    weights: Floats
    criterion: str

    def is_fitted_without_penalty(self) -> bool:
        """Whether the unpenalised terms leave only rounding, so that every λ gives one fit."""
        columns = np.column_stack([self.covariates, self.y])
        left = np.linalg.qr(FreePart(self.basis, self.sampling).removed_from(columns), mode="r")
        return bool(abs(np.asarray(left)[-1, -1]) <= 1e-12 * np.linalg.norm(self.y))


class Solution(ABC):
    """The fit at its λ. Coefficients are β, and then the field's in the solver's own basis.

    H = X'WX + P is the matrix of the normal equations. Variances are in units of σ², and those
    of the field take β as known.
    """

    large_products: ClassVar[bool] = False  # whether more BLAS threads pay
    lambdas: Floats
    ends: Indices  # for each λ, whether its search ended low (-1), high (1) or in between (0)
    coefficients: Floats
    n_rows: int
    rss: float

    @abstractmethod
    def __init__(self, problem: Problem, lambdas: Floats, like: "Solution | None" = None) -> None:
        """Solve. A λ that is NaN is chosen, and one that is infinite is the top of its range.

        `like` solved the same design with other weights, response or λ, and may save some work.
        """

    @property
    @abstractmethod
    def edf(self) -> float:
        """The trace of the smoother."""

    @abstractmethod
    def nodal(self, field: Floats) -> Floats:
        """A field's coefficients as a table of nodes by functions of time."""

    @abstractmethod
    def functionals(self, sampling: Sampling) -> Floats:
        """What each row sees of the field, as a linear function of its coefficients."""

    @abstractmethod
    def solve(self, columns: Floats) -> Floats:
        """H⁻¹ @ columns."""

    @abstractmethod
    def influence(self, columns: Floats) -> Floats:
        """√W X H⁻¹ @ columns, with its rows in any fixed order."""

    @abstractmethod
    def pair_covariances(self, time: Floats) -> Floats:
        """The field's covariance over `node_pairs`, at a time given by its functions' values."""

    @abstractmethod
    def variances(self, places: Places) -> Floats:
        """The field's variance at places inside the mesh and the knots."""

    @abstractmethod
    def scores(self, path: Floats) -> Floats:
        """The criterion at each row of λ, which rise by a constant factor, up to one constant."""
