"""A fitted field with its covariates: all that a saved model holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from stpde.arrays import Floats, Indices, Mask, chunks
from stpde.errors import ConvergenceError, InputError
from stpde.families import ExponentialFamily, Gaussian
from stpde.linalg.threads import blas_threads
from stpde.models.covariance import Covariance
from stpde.models.inputs import Observations
from stpde.models.smoother import ROUGH, Smoother
from stpde.progress import progress
from stpde.solvers.routes import solve
from stpde.solvers.solution import Solution
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import FieldBasis, Places


@dataclass(eq=False)
class Estimate:
    """η is level + (covariates − centre) β + the field with `nodal` coefficients, and any offset.

    Methods take a table of points followed by covariates. The solver's factors are large and
    follow from the rest, so they are never stored: a copy solves again when it needs them.
    """

    basis: FieldBasis
    data: Observations
    family: ExponentialFamily
    criterion: str
    lambdas: Floats
    level: float
    centre: Floats
    beta: Floats
    nodal: Floats
    rss: float  # of the working problem, with its weights: Pearson's statistic
    deviance: float  # what GCV counts
    edf: float

    @classmethod
    def fit(cls, smoother: Smoother, lambdas: Floats) -> tuple[Self, Indices]:
        """The estimate, and the `Solution.ends` of the search for its λ."""
        solution, ends = smoother.fit(lambdas)
        return cls.of(smoother, solution), ends

    @classmethod
    def of(cls, smoother: Smoother, solution: Solution) -> Self:
        basis, data = smoother.basis, smoother.data
        with blas_threads(solution.large_products):
            edf = solution.edf
        if edf >= len(data.y):
            raise InputError("The fit interpolates the data. Give larger smoothing parameters.")
        estimate = cls(
            basis, data, smoother.family, smoother.criterion, solution.lambdas,
            smoother.level, smoother.centre, *smoother.effects(solution),
            solution.rss, smoother.deviance(solution), edf,
        )  # fmt: skip
        estimate.solution = solution
        return estimate

    @property
    def residual_df(self) -> float:
        return len(self.data.y) - self.edf

    @property
    def dispersion(self) -> float:
        """The factor of the covariances: for a Gaussian, the variance of a row of weight one."""
        return self.rss / self.residual_df if self.family.has_dispersion else 1.0

    @property
    def sigma2(self) -> float:
        is_gaussian = isinstance(self.family, Gaussian)
        return self.deviance / self.residual_df if is_gaussian else self.dispersion

    @property
    def gcv(self) -> float:
        return len(self.data.y) * self.deviance / self.residual_df**2

    @cached_property
    def solution(self) -> Solution:
        with _reporting_damage():
            return solve(self._smoother().problem(), self.lambdas)

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self.basis, self.solution, self.centre, self.dispersion)

    def fitted(self) -> Floats:
        """η for each row of the data."""
        data = self.data
        return data.offset + self.over(self.basis.sampling(data.support), data.covariates)

    def over(self, sampling: Sampling, covariates: Floats) -> Floats:
        """η for rows of any support, without an offset."""
        return self.level + (covariates - self.centre) @ self.beta + sampling.of(self.nodal)

    def deviances_without(self, held: Mask) -> Floats:
        """The weighted deviance of each of these rows, from a fit to the rest at the same λ."""
        smoother = Smoother(self.basis, self.data.take(~held), self.family, self.criterion)
        smoother.eta = self.fitted()[~held]
        beta, nodal = smoother.effects(smoother.settle(self.lambdas, ROUGH))
        refit = replace(self, level=smoother.level, centre=smoother.centre, beta=beta, nodal=nodal)
        eta = refit.fitted()[held]
        return self.data.weights[held] * self.family.deviance(self.data.y[held], eta).clip(min=0)

    def scores(self, path: Floats) -> Floats:
        """The criterion at each row of λ, up to a constant."""
        smoother = self._smoother()
        if smoother.has_own_gcv:
            return np.array([smoother.gcv_score(row) for row in progress(path, "Profile", "fit")])
        with blas_threads(self.solution.large_products):
            return self.solution.scores(path)

    def _smoother(self) -> Smoother:
        smoother = Smoother(self.basis, self.data, self.family, self.criterion)
        smoother.eta = self.data.offset + self.over(smoother.sampling, self.data.covariates)
        return smoother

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
        with _reporting_damage():
            return [mean, self.covariance.variance(places, covariates, kind)] if kind else [mean]

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


@contextmanager
def _reporting_damage() -> Iterator[None]:
    """These steps succeeded in the fit, so they fail only if a saved model has been altered."""
    try:
        yield
    except (ConvergenceError, InputError):
        raise
    except (ArithmeticError, LookupError, RuntimeError, ValueError) as error:
        cause = str(error).rstrip(".")
        raise InputError(
            f"The model has no standard errors, and may be damaged ({cause})."
        ) from error
