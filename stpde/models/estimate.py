"""A fitted field with its covariates: all that a saved model holds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from stpde.arrays import Floats, Indices, chunks
from stpde.basis.tensor import FieldBasis, Places
from stpde.errors import InputError
from stpde.models.covariance import Covariance
from stpde.models.inputs import Observations
from stpde.solvers.routes import solve
from stpde.solvers.solution import Problem, Solution
from stpde.solvers.threads import blas_threads


@dataclass(eq=False)
class Estimate:
    """The prediction is level + (covariates − centre) β + the field with `nodal` coefficients.

    Methods take a table of points followed by covariates. The solver's factors are large and
    follow from the rest, so they are never stored: a copy solves again when it needs them.
    """

    basis: FieldBasis
    data: Observations
    criterion: str
    lambdas: Floats
    # The field holds a free constant, so centring changes nothing but saves digits.
    level: float
    centre: Floats
    beta: Floats
    nodal: Floats
    rss: float
    edf: float

    @classmethod
    def fit(
        cls, basis: FieldBasis, data: Observations, lambdas: Floats, criterion: str
    ) -> tuple[Self, Indices]:
        """The estimate, and the `Solution.ends` of the search for its λ."""
        level, centre = float(np.median(data.y)), data.covariates.mean(axis=0)
        solution = solve(_problem(basis, data, level, centre, criterion), lambdas)
        with blas_threads(solution.large_products):
            edf = solution.edf
        if edf >= len(data.y):
            raise InputError("The fit interpolates the data. Give larger smoothing parameters.")
        beta, field = np.split(solution.coefficients, [len(centre)])
        estimate = cls(
            basis, data, criterion, solution.lambdas, level, centre,
            beta, solution.nodal(field), solution.rss, edf,
        )  # fmt: skip
        estimate.solution = solution
        return estimate, solution.ends

    @property
    def sigma2(self) -> float:
        return self.rss / (len(self.data.y) - self.edf)

    @property
    def gcv(self) -> float:
        return len(self.data.y) * self.rss / (len(self.data.y) - self.edf) ** 2

    @cached_property
    def solution(self) -> Solution:
        problem = _problem(self.basis, self.data, self.level, self.centre, self.criterion)
        return solve(problem, self.lambdas)

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self.basis, self.solution, self.centre, self.sigma2)

    def mean(self, table: Floats) -> Floats:
        return self.predict(table)[0]

    def predict(self, table: Floats, kind: str | None = None) -> Floats:
        """A row of means and, given its `kind`, a row of variances."""
        results = np.empty((1 + bool(kind), len(table)))
        for part in chunks(len(table), 4):
            points, covariates = np.hsplit(table[part], [self.basis.n_axes])
            results[:, part] = self.at(self.basis.locate(points), covariates, kind)
        return results

    def at(self, places: Places, covariates: Floats, kind: str | None) -> list[Floats]:
        """The same, for points already located."""
        trend = self.level + (covariates - self.centre) @ self.beta
        mean = trend + self.basis.evaluate(self.nodal, places)
        return [mean, self.covariance.variance(places, covariates, kind)] if kind else [mean]

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


def _problem(
    basis: FieldBasis, data: Observations, level: float, centre: Floats, criterion: str
) -> Problem:
    covariates = data.covariates - centre
    return Problem(basis, data.points, covariates, data.y - level, data.weights, criterion)
