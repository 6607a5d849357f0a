"""A fitted field with its covariates: all that a saved model holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from stpde.arrays import Floats, Indices, Mask, chunks
from stpde.backends.field_covariance import Covariance, FieldFactor
from stpde.errors import ConvergenceError, InputError
from stpde.families import ExponentialFamily, Gaussian
from stpde.inference.newton import Mode
from stpde.models.inputs import Observations
from stpde.models.pirls import PIRLS, ROUGH
from stpde.spaces.support import Sampling
from stpde.spaces.tensor import FieldBasis, Places


@dataclass(eq=False)
class Estimate:
    """η is level + (covariates − centre) β + the field with `nodal` coefficients, and any offset.

    Methods take a table of points followed by covariates. The back end's factors are large and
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
    def fit(cls, pirls: PIRLS, lambdas: Floats) -> tuple[Self, Indices]:
        """The estimate, and for each λ whether its search ended low (-1), high (1) or not (0)."""
        mode, lambdas, at_bound = pirls.fit(lambdas)
        return cls.of(pirls, mode, lambdas), at_bound

    @classmethod
    def of(cls, pirls: PIRLS, mode: Mode, lambdas: Floats) -> Self:
        if (edf := pirls.edf(mode)) >= len(pirls.data.y):
            raise InputError("The fit interpolates the data. Give larger smoothing parameters.")
        estimate = cls(
            pirls.basis, pirls.data, pirls.family, pirls.criterion, lambdas, pirls.level,
            pirls.centre, *pirls.effects(mode), mode.deviance, pirls.deviance(mode), edf,
        )  # fmt: skip
        estimate.factor, estimate._pirls = pirls.field_factor(mode), pirls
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
    def factor(self) -> FieldFactor:
        with _reporting_damage():
            return self._pirls.field_factor(self._pirls.working_fit(self.lambdas))

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self.factor, self.centre, self.dispersion)

    def fitted(self) -> Floats:
        """η for each row of the data."""
        data = self.data
        return data.offset + self.over(self.basis.sampling(data.support), data.covariates)

    def over(self, sampling: Sampling, covariates: Floats) -> Floats:
        """η for rows of any support, without an offset."""
        return self.level + (covariates - self.centre) @ self.beta + sampling.of(self.nodal)

    def deviances_without(self, held: Mask) -> Floats:
        """The weighted deviance of each of these rows, from a fit to the rest at the same λ."""
        pirls = self._pirls_on(self.data.take(~held))
        pirls.eta = self.fitted()[~held]
        beta, nodal = pirls.effects(pirls.fit_at(self.lambdas, ROUGH))
        refit = replace(self, level=pirls.level, centre=pirls.centre, beta=beta, nodal=nodal)
        eta = refit.fitted()[held]
        return self.data.weights[held] * self.family.deviance(self.data.y[held], eta).clip(min=0)

    def scores(self, path: Floats) -> Floats:
        """The criterion at each row of λ, up to a constant."""
        eta = self._pirls.eta
        try:
            return self._pirls.scores(path)
        finally:
            self._pirls.eta = eta

    @cached_property
    def _pirls(self) -> PIRLS:
        pirls = self._pirls_on(self.data)
        pirls.eta = self.data.offset + self.over(pirls.sampling, self.data.covariates)
        return pirls

    def _pirls_on(self, data: Observations) -> PIRLS:
        return PIRLS(self.basis, data, self.family, self.criterion, len(self.lambdas))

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
