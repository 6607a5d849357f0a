"""The presets' attributes, as an average of fits has them."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats
from stpde.errors import ConvergenceError
from stpde.families import ExponentialFamily, Family, Response
from stpde.geometry import Mesh
from stpde.geometry.ellipse import Ellipse, unit_matrix
from stpde.inference.estimation import Trial
from stpde.linalg.threads import blas_threads
from stpde.models.auto.building import Report
from stpde.models.auto.columns import in_users_names
from stpde.models.auto.predictions import AveragedPredictions
from stpde.models.auto.validation import deviances
from stpde.models.inputs import Observations
from stpde.priors.kernel import KernelPrior
from stpde.priors.markov import median_gap

MOST_ROWS_FOR_SLOPES = 3_000


class Outline(NamedTuple):
    """What a preset's `estimate_` says of its fit, without the coefficients of a single field."""

    data: Observations
    family: Family
    criterion: str
    lambdas: Floats
    beta: Floats
    edf: float
    deviance: float
    sigma2: float
    gcv: float


class Attributes(AveragedPredictions):
    """Those of the whole fit are averages. Those of a field are the heaviest member's."""

    criterion = anisotropy = "reml"
    # A preset's settings, which here the data always decide.
    lambda_s = lambda_t = lambda_st = order = subdivisions = knots = time_basis = operator = None
    report_: Report
    region_: Mesh | None  # the mesh that was given, without any pieces that have no data
    spellings_: dict[str, str]

    def named(self, text: str) -> str:
        """A member's formula or message, in the user's names."""
        return in_users_names(text, self.layout_, self.spellings_)

    @property
    def estimate_(self) -> Outline:
        lambdas = np.array(list(map(self._lambda, self.lambda_names)))
        figures = self.edf_, self.deviance_, self.sigma2_, self.gcv_
        return Outline(self.data_, self.family_, self.criterion, lambdas, self.beta_, *figures)

    @property
    def members_(self) -> pd.DataFrame:
        formulas = [self.named(str(one.fit.resolved_formula)) for one in self.ensemble_.members]
        errors = np.array(self.report_.errors, float)
        return pd.DataFrame({"formula": formulas, "weight": self.ensemble_.weights, "rmse": errors})

    @property
    def formula_(self) -> str:
        return self.named(str(self.ensemble_.leader.resolved_formula))

    @property
    def lambda_names(self) -> tuple[str, ...]:
        return ("lambda_s", "lambda_t")[: len(self._axes) - 1]

    @cached_property
    def beta_(self) -> Floats:  # type: ignore[override]
        """Where the covariates act otherwise, the slopes that come nearest to that."""
        with blas_threads():
            slopes = self.ensemble_.effects[0].copy()
        if self.ensemble_.is_linear:
            return slopes
        covariates = self.data_.covariates
        rank = np.random.default_rng(0).permutation(len(covariates))
        effects = self.covariate_effects(some := rank < MOST_ROWS_FOR_SLOPES)
        columns = (covariates[some] - covariates[some].mean(axis=0)) / covariates.std(axis=0)
        left = effects - effects.mean() - columns @ (slopes * covariates.std(axis=0))
        return slopes + np.linalg.lstsq(columns, left, rcond=1e-9)[0] / covariates.std(axis=0)

    @property
    def beta_posterior_se_(self) -> Floats:  # type: ignore[override]
        with blas_threads():
            return self.ensemble_.effects[1].copy()

    @cached_property
    def beta_se_(self) -> Floats:  # type: ignore[override]
        with blas_threads():
            return self.ensemble_.sampling_errors

    @cached_property
    def edf_(self) -> float:
        with blas_threads():
            edfs = [one.fit.trial.laplace.mode.factor.edf for one in self.ensemble_.members]
        return float(self.ensemble_.weights @ edfs)

    @property
    def fitted_values_(self) -> Floats:
        return self.family_.mean(self.ensemble_.fitted)

    @cached_property
    def deviances_(self) -> Floats:
        """Each fitted row's."""
        data, family, eta = self.data_, self.family_, self.ensemble_.fitted
        if isinstance(family, ExponentialFamily):
            return data.weights * family.deviance(data.y, eta).clip(min=0)
        values = self.ensemble_.leader.family_values
        return deviances(family, Response(data.y, data.weights), eta, values)

    @property
    def deviance_(self) -> float:
        return float(self.deviances_.sum())

    @cached_property
    def pearson_dispersion_(self) -> float:
        data, family, eta = self.data_, self.family_, self.ensemble_.fitted
        mean = family.mean(eta)
        variances: Floats
        if isinstance(family, ExponentialFamily):
            variances = family.variance(mean) / data.weights
        else:
            variances = family.response_variance(
                eta, data.weights, self.ensemble_.leader.family_values
            )
        return float(np.sum((data.y - mean) ** 2 / variances.clip(min=1e-300)) / self._residual_df)

    @property
    def dispersion_(self) -> float:  # type: ignore[override]
        return self.pearson_dispersion_ if getattr(self.family_, "has_dispersion", False) else 1.0

    @property
    def sigma2_(self) -> float:
        return self.dispersion_

    @property
    def gcv_(self) -> float:
        return len(self.data_.y) * self.deviance_ / self._residual_df**2

    @property
    def diffusion_(self) -> Floats:
        values = self._field_values()
        return unit_matrix(np.array([values.get("a", 0), values.get("b", 0)]))

    @property
    def angle_(self) -> float:
        return Ellipse.of(self.diffusion_).angle

    @property
    def axis_ratio_(self) -> float:
        return Ellipse.of(self.diffusion_).axis_ratio

    @property
    def order_(self) -> float:
        return self._field_values().get("nu", 1) + 1

    @property
    def range_(self) -> float:
        return self._field_values().get("range", np.inf)

    @property
    def kappa_(self) -> float:
        return float(np.sqrt(8 * (self.order_ - 1)) / self.range_)

    @property
    def leak_(self) -> float:
        return self._field_values().get("robin", 1.0)

    @property
    def forecasts_(self) -> bool:
        """Whether it predicts beyond the times of the data, as all but the largest fits do."""
        return len(self._axes) == 3 and self.ensemble_.leader.effects[0].call.name != "pde"

    @property
    def knots_(self) -> Floats:
        if len(self._axes) == 2:
            raise AttributeError("A model of space alone has no knots_.")
        return np.unique(self.data_.support.times)

    @property
    def lambda_s_(self) -> float:
        return self._lambda("lambda_s")

    @property
    def lambda_t_(self) -> float:
        return self._lambda("lambda_t")

    @property
    def lambda_st_(self) -> float:
        return self._lambda("lambda_st")

    def profile(self, name: str = "lambda_s", n_points: int = 9) -> tuple[Floats, Floats]:
        """Values of one λ about the fit's, and the score of each.

        Scores are the heaviest member's −2 log restricted likelihood, less the lowest. Its first
        field's size changes or, for `lambda_t`, its memory, with the other parameters held.
        """
        check_is_fitted(self)
        is_third = name == "lambda_st" and len(self._axes) == 3
        factors = self._profile_factors("lambda_s" if is_third else name, n_points)
        fit = self.ensemble_.leader
        names = [one.name for one in fit.effects[0].prior.parameters]
        moved = [name, "time_range", "rho"] if name == "lambda_t" else [name]
        k = next((names.index(one) for one in moved if one in names), 0)
        scale, power = fit.parameters[k].transform, 1 if name in names else 0.5 if k else -0.5
        lambdas, scores = np.full((2, n_points), np.nan)
        for number, shift in enumerate(power * np.log(factors)):
            values = fit.values.copy()
            values[k] = scale.inverse(scale.forward(values[k]) + shift)
            lambdas[number] = self._lambda(name, values)
            with blas_threads(), suppress(np.linalg.LinAlgError, ConvergenceError):
                trial = Trial(fit.estimation, fit.coordinates.of(values))
                is_exact = not fit.estimation.backend.is_iterative
                scores[number] = trial.laplace.score if is_exact else trial.score
        order = np.argsort(lambdas)
        return lambdas[order], scores[order] - np.nanmin(scores, initial=np.inf)

    @property
    def _residual_df(self) -> float:
        return max(len(self.data_.y) - self.edf_, 1e-6)

    def _field_values(self, every: Floats | None = None) -> dict[str, float]:
        """Of the heaviest member's first field, from the values of `every` parameter."""
        fit = self.ensemble_.leader
        effect, own = (
            fit.effects[0],
            (fit.values if every is None else every)[fit.predictor.spans[0]],
        )
        values = effect.named_values(own)
        return values | {"nu": effect.term.reported(values).get("nu", 1)}

    def _lambda(self, name: str, every: Floats | None = None) -> float:
        """The noise's variance over that of the field's roughness, as under a penalty."""
        if name != "lambda_s" and len(self._axes) == 2:
            raise AttributeError(f"A model of space alone has no {name}_.")
        fit, values = self.ensemble_.leader, self._field_values(every)
        if name in values:
            return values[name]
        noise = fit.family_values[0] ** 2 if self.family_.link == "identity" else self.dispersion_
        nu, ratio = values["nu"], noise / values["sd"] ** 2
        if name != "lambda_t":
            ratio /= 4 * np.pi * nu * (8 * nu / values["range"] ** 2) ** nu
        if name != "lambda_s":
            step, in_time = median_gap(self.knots_), fit.effects[0].prior.in_time
            in_time = in_time.at(np.array([values[one.name] for one in in_time.parameters]))
            assert isinstance(in_time, KernelPrior)
            kernel = in_time.kernel(np.zeros(3), step * np.arange(3))
            ratio *= step**4 / max(float(kernel @ [6, -8, 2]), 1e-12)  # of a second difference
        return float(ratio)
