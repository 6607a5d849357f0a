"""The Matérn penalty's parameters by REML, on one mesh."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from stpde.arrays import Floats
from stpde.geometry.ellipse import MOST_AXIS_RATIO, unit_matrix, unit_matrix_slopes
from stpde.inference.optimiser import Descent
from stpde.solvers.matern.fit import MaternFit, MaternSystem
from stpde.spaces.matern import MaternBasis
from stpde.spaces.operator import Operator

TOLERANCE = 0.1  # of the score, where one standard error of a parameter is worth 1
MOST_LEAK = 1.0  # which lets a field of order two out as if there were no edge, in one dimension


class Parameters(NamedTuple):
    order: int
    log_cutoff: float  # of the ε of chain.py: κ² + the squared wavenumber that the fit halves
    log_kappa: float
    a: float  # the shape of K
    b: float
    leak: float

    def at_order(self, order: int) -> Self:
        """About the same range and detail."""
        before, ratio = np.exp(2 * self.log_kappa), (order - 1) / (self.order - 1)
        cutoff = max(np.exp(self.log_cutoff) + (ratio - 1) * before, np.exp(self.log_cutoff) / 2)
        log_kappa = self.log_kappa + np.log(ratio) / 2
        return self._replace(order=order, log_cutoff=np.log(cutoff), log_kappa=log_kappa)


class Trial:
    """A fit, with the score's derivatives in the parameters that follow the order."""

    def __init__(self, system: MaternSystem, parameters: Parameters) -> None:
        self.parameters, self._system = parameters, system
        self.shape = np.array([parameters.a, parameters.b])
        self.diffusion, self.kappa = unit_matrix(self.shape), float(np.exp(parameters.log_kappa))
        self.lambda_s = system.density * np.exp(-parameters.order * parameters.log_cutoff)
        matrix = system.elements.matrix(self.diffusion, self.kappa, parameters.leak)
        self.fit = MaternFit(system, parameters.order, matrix, self.lambda_s)
        self._units = np.r_[-parameters.order, np.ones(4)] / _strides(parameters.order)

    @property
    def basis(self) -> MaternBasis:
        order, leak = self.parameters.order, float(self.parameters.leak)
        operator = Operator(self.diffusion)
        return MaternBasis(self._system.mesh, operator, order=order, kappa=self.kappa, leak=leak)

    @property
    def score(self) -> float:
        return self.fit.score

    @cached_property
    def gradient(self) -> Floats:
        return self._units * self.fit.gradient(self._changes)

    def hessian(self) -> Floats:
        return np.outer(self._units, self._units) * self.fit.information(self._changes)

    @cached_property
    def _changes(self) -> Floats:
        turns = unit_matrix_slopes(self.shape)
        return self._system.elements.slopes(self.diffusion, self.kappa, self.parameters.leak, turns)


def best_near(system: MaternSystem, start: Parameters, spacing: float, isotropic: bool) -> Trial:
    """The nearest optimum of the same order. The mesh's edges are `spacing` long at the sites."""
    order, strides = start.order, _strides(start.order)
    width = np.hypot(*np.ptp(system.mesh.nodes, axis=0))
    shape = 0 if isotropic else np.log(MOST_AXIS_RATIO)
    bounds = [
        (np.log(1e-4) / order - 2 * np.log(width), np.log(1e7) / order - 2 * np.log(spacing)),
        (np.log(0.5 / width), np.log(2 / spacing)),
        *[(-shape, shape)] * 2,
        (0, MOST_LEAK),
    ]
    lower, upper = strides * np.transpose(bounds)
    search: Descent[Trial] = Descent(lower, upper)
    search.x = (strides * start[1:]).clip(lower, upper)

    def attempt(x: Floats) -> Trial | None:
        try:
            trial = Trial(system, Parameters(order, *x / strides))
            return trial if np.isfinite(trial.score) else None
        except np.linalg.LinAlgError:
            return None

    return search.minimise(attempt, TOLERANCE, Trial.hessian)


def _strides(order: int) -> Floats:
    """Units in which one long step of the search is about equally bold for every parameter."""
    return np.array([order, 3, 3, 3, 6])
