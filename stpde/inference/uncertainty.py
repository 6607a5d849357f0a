"""The errors of the estimated parameters, and what they add to those of predictions.

Both come from one more fit a short step along each coordinate.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stpde.arrays import Floats, Mask
from stpde.inference.estimation import Estimation, Trial
from stpde.priors.loading import Design
from stpde.progress import progress

STEP, ROUGH_STEP = 2e-3, 0.2  # the second for gradients that come from random probes
LEAST_CURVATURE = 1e-6  # a direction as flat as this is bounded by the search alone
WIDEST = 1.0  # a standard error on the working scale, beyond which nothing is linear
SCALES = ("sd", "sigma", "phi", "shape", "theta")


class Snapshot(NamedTuple):
    """What is kept of a fit. Its factor is too large to keep."""

    gradient: Floats
    fixed: Floats
    fixed_covariance: Floats
    mean: Callable[[Design], Floats]


class Uncertainty:
    """Coordinates that are `known`, such as those at a bound, have no error."""

    def __init__(self, estimation: Estimation, trial: Trial, known: Mask) -> None:
        self._estimation, self._trial, self._axes = estimation, trial, np.eye(len(known))[~known]
        box = estimation.coordinates
        step = ROUGH_STEP if estimation.backend.is_iterative else STEP
        self._steps = step * np.where(trial.x - box.lower < box.upper - trial.x, 1, -1)[~known]

    @cached_property
    def covariance(self) -> Floats:
        """Of the optimiser's coordinates."""
        root = self._axes.T @ self._root(np.inf)
        return root @ root.T

    def errors(self, design: Design) -> Floats:
        """Columns E, such that E E' is what the parameters add to the covariance of η."""
        return self._errors(lambda one: one.mean(design))

    @cached_property
    def fixed_covariance(self) -> Floats:
        """Of the fixed effects, in all."""
        errors = self._errors(lambda one: one.fixed)
        return self._snapshots[0].fixed_covariance + errors @ errors.T

    def degrees_of_freedom(self, contrasts: Floats) -> Floats:
        """Satterthwaite's, for the combination of the fixed effects that each row gives.

        Its χ² describes the errors of variances, so any parameters of correlations are held.
        """

        def log_variances(one: Snapshot) -> Floats:
            return np.log(np.einsum("ci,ij,cj->c", contrasts, one.fixed_covariance, contrasts))

        box = self._estimation.coordinates
        is_scale = self._axes @ [box.parameters[k].name in SCALES for k in box.free] > 0
        changes = self._derivatives(log_variances)[:, is_scale] @ self._root(WIDEST, is_scale)
        return 2 / (changes**2).sum(axis=1).clip(min=1e-12)

    def _errors(self, estimate: Callable[[Snapshot], Floats]) -> Floats:
        """The delta method's variance counts twice: the variance at the estimated parameters falls
        short of that at the true ones by as much again (Harville and Jeske, 1992).
        """
        return np.sqrt(2) * self._derivatives(estimate) @ self._linear_root

    def _derivatives(self, function: Callable[[Snapshot], Floats]) -> Floats:
        """A column for each coordinate that is not known."""
        values = np.column_stack([function(one) for one in self._snapshots])
        return (values[:, 1:] - values[:, :1]) / self._steps

    @cached_property
    def _linear_root(self) -> Floats:
        return self._root(WIDEST)

    def _root(self, widest: float, among: Mask | slice = slice(None)) -> Floats:
        """Of the covariance: the inverse of half the score's Hessian."""
        hessian = (self._axes @ self._derivatives(lambda one: one.gradient))[among][:, among]
        widest *= self._estimation.coordinates.stride
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 4)
        return directions / np.sqrt(curvatures.clip(min=max(LEAST_CURVATURE, widest**-2)))

    @cached_property
    def _snapshots(self) -> list[Snapshot]:
        """At the estimate, and then after each step."""
        steps = progress(self._steps[:, None] * self._axes, "Parameters' errors", "fit")
        nudged = [self._snapshot(Trial(self._estimation, self._trial.x + step)) for step in steps]
        return [self._snapshot(self._trial), *nudged]

    def _snapshot(self, trial: Trial) -> Snapshot:
        mode, backend = trial.laplace.mode, self._estimation.backend
        coefficients, covariance = mode.smooth.coefficients, mode.factor.fixed_covariance
        # A back end that can predict by itself lets the factor go.
        of_priors = trial.values[: len(trial.values) - len(mode.likelihood.values)]
        mean = getattr(backend.at(of_priors), "mean", mode.factor.mean)
        return Snapshot(
            trial.gradient, coefficients[: len(covariance)], covariance.copy(),
            lambda design: mean(design, coefficients[:, None])[:, 0],
        )  # fmt: skip
