"""What a formula asks of a random term."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from stpde.arrays import Floats, Mask
from stpde.formula import Call
from stpde.geometry import Mesh
from stpde.parameters import Parameter
from stpde.priors.base import Matrix, Prior
from stpde.priors.given import GivenPrecision
from stpde.priors.independent import CONSTANT
from stpde.priors.loading import Loading
from stpde.terms.rows import Rows
from stpde.terms.timeline import Timeline

TERMS: dict[str, type["Term"]] = {}
Options = dict[str, Any]


class Context(NamedTuple):
    """What a term may learn from, besides its own arguments."""

    rows: Rows  # those of the fit
    weights: Floats
    mesh: Mesh | None
    calls: Sequence[Call]  # of the whole formula
    number: int  # this term's place among them
    saved: dict[str, Any]  # its `state`, if the model is being opened

    @property
    def call(self) -> Call:
        return self.calls[self.number]


class Term(ABC):
    """A Gaussian process that is added to the predictor: sd × `prior` ⊗ `in_time`.

    A subclass with a `name` can be called in formulas. Its constructor takes a `Context`, then the
    call's arguments as expressions, and its options by keyword. Every term also takes `by=`, and
    options that fix its parameters, such as `sd=`.
    """

    name: ClassVar[str]
    axes: ClassVar[str] = ""  # which of "xyt" its arguments are, in order
    may_vanish: ClassVar[bool] = False  # whether a variance of zero is an ordinary result
    relative_to_noise: ClassVar[bool] = False  # whether its own λ, and not an sd, sets its size
    pins_level = False  # whether it has known values, which an intercept would shift
    prior: Prior
    in_time: Prior = CONSTANT
    timeline: Timeline | None = None  # if it has a value for each time

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            TERMS[cls.name] = cls

    @abstractmethod
    def loading(self, rows: Rows) -> Loading:
        """How the rows see the process."""

    def unpenalised(self, rows: Rows) -> Floats:
        """Columns with a flat prior. Those that the other fixed effects span are left out."""
        return np.empty((len(rows), 0))

    def without_own_level(self, columns: Floats) -> Floats:
        """Columns at the fitted rows, less their fit by whatever its `prior` leaves free."""
        return columns

    def offset(self, rows: Rows) -> Floats | float:
        """Its prior mean."""
        return 0.0

    def covers(self, rows: Rows) -> Mask | bool:
        """Where it is defined."""
        return True

    def reported(self, values: dict[str, float]) -> dict[str, float]:
        """The parameters as the user sees them."""
        return values

    def internal(self, name: str, value: float) -> float:
        """The inverse of `reported`, for a parameter that an option fixes."""
        return value

    def describe(self) -> str:
        """Its basis, in a few words."""
        return f"{self.prior.pattern.size:,} coefficients"

    @property
    def choices(self) -> Options:
        """Options that give this very term again, whatever was left to be chosen."""
        return {}

    @property
    def state(self) -> dict[str, Any]:
        """What it learnt from the rows and a saved model keeps: JSON, or meshes."""
        return {}

    def refinements(
        self, given: Collection[str], values: dict[str, float], edf: float
    ) -> list[Options]:
        """Options for a finer basis, if the fit needs one: the finest first."""
        return []

    def alternatives(
        self, given: Collection[str], values: dict[str, float], edf: float
    ) -> Iterator[tuple[Options, float]]:
        """Other options to try, each with how far its score may be worse and yet be taken."""
        return iter(())

    def advice(self, values: dict[str, float], edf: float) -> str | None:
        """What the user should know, if the basis limits the fit."""
        return None


class BasisTerm(Term):
    """A term that is `design(rows) @ u`, where u has the precision `precision(*values) / sd²`."""

    parameters: Sequence[Parameter] = ()

    def __init__(self, context: Context) -> None:
        self._columns = context.call.columns

    @abstractmethod
    def design(self, rows: Rows) -> Matrix:
        """A dense or sparse matrix, with a row for each row and a column for each coefficient."""

    @abstractmethod
    def precision(self, *values: float) -> Matrix:
        """A positive definite matrix, dense or sparse, at these values of the `parameters`."""

    @cached_property
    def prior(self) -> Prior:  # type: ignore[override]
        return GivenPrecision(self.precision, self.parameters)

    def loading(self, rows: Rows) -> Loading:
        return Loading.of((rows.mean(self.design, self._columns), np.arange(len(rows))))
