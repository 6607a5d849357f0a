"""ST-PDE solved by iteration. Its traces and standard errors are approximate; the fit is not."""

import warnings
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from stpde.arrays import Floats
from stpde.backends.modal import ModalBackend, ModalFactor
from stpde.backends.two_level.levels import TwoLevels, most_modes, strongest_modes
from stpde.backends.two_level.probes import Probes, Traces
from stpde.backends.two_level.scales import Scales
from stpde.backends.two_level.solver import Solver
from stpde.backends.two_level.system import TensorSystem, Weighting
from stpde.errors import SmoothingWarning
from stpde.spaces import bands
from stpde.spaces.tensor import FieldBasis, Places

MEMORY_FOR_ERRORS = 800e6  # bytes
CHEAP = 1e9  # splines × coupled modes³: a second or two
WEAK = 0.01  # the data's weight on a mode, as a share of its penalty


class Workspace(NamedTuple):
    """What every λ shares."""

    system: TensorSystem
    solver: Solver
    probes: Probes
    scales: Scales


class TwoLevelBackend(ModalBackend):
    is_iterative = True
    _is_rough = False

    def rough(self) -> Self:
        """For a search: the response is solved only as far as the gradients need."""
        backend = copy(self)
        backend._is_rough = True
        return backend

    def factorise(self, weights: Floats) -> "TwoLevelFactor":
        work, scale = self.system(weights)
        unit = scale * self.priors[self.main].variance
        lambdas = work.scales.for_solving(self.pde.lambdas / unit)
        penalty = self.diagonal(lambdas * unit)
        solver = IterativeSolver(work, lambdas, penalty.values / scale, self._is_rough)
        return TwoLevelFactor(self, solver, penalty, weights, scale)

    def _build(self, basis: FieldBasis, weights: Floats, last: Any) -> Workspace:
        if last:
            last.solver.release()
        n_fixed = self.design.fixed.shape[1]
        system = TensorSystem(basis, self.sampling, self.covariates, weights, n_fixed)
        solver = Solver(system, last.solver if last else None)
        probes, count = Probes(system, solver), system.n_covariates
        if last:
            probes.coefficients[0, count:] = last.probes.coefficients[0, count:]
        return Workspace(system, solver, probes, Scales(system, weights, self.sampling))


class IterativeSolver:
    """A `RidgeSolver`. The first response that it is given starts the next one's iteration."""

    def __init__(self, work: Workspace, lambdas: Floats, penalty: Floats, is_rough: bool) -> None:
        self._system, self._solver, self._probes, self._scales = work
        self._weighting = Weighting(lambdas, penalty[: self._system.n_covariates])
        self._penalty, self._is_rough = penalty, is_rough
        self._response: Floats | None = None

    def smooth(self, y: Floats) -> tuple[Floats, Floats]:
        system, probes = self._system, self._probes
        rows = np.atleast_2d(y.T)[:, system.order]
        if self._response is not None or y.ndim > 1:
            solved = self._solver.solve(self._weighting, system.rmatvec(rows))
        elif self._is_rough:
            self._response = rows[0]
            _ = self._traces
            solved = probes.coefficients
        else:
            self._response = rows[0]
            solved = self._solver.solve(self._weighting, system.rmatvec(rows), probes.coefficients)
            probes.coefficients = solved
        coefficients, fitted = system.in_modes(solved).T, self._in_user_order(system.matvec(solved))
        self._last = (coefficients[:, 0], fitted[:, 0]) if y.ndim == 1 else (coefficients, fitted)
        return self._last[0], y - self._last[1]

    def resmooth(self, coefficients: Floats, residuals: Floats) -> Floats:
        return self._probes.resolve(self._weighting, self._penalty * coefficients)

    def matvec(self, coefficients: Floats) -> Floats:
        if self._response is not None and coefficients is self._last[0]:
            return self._last[1]
        rows = self._system.matvec(self._system.from_modes(np.atleast_2d(coefficients.T)))
        return self._in_user_order(rows).reshape(-1, *coefficients.shape[1:])

    def solve(self, columns: Floats) -> Floats:
        return self._system.in_modes(self._solved(columns)).T

    def influence(self, columns: Floats) -> Floats:
        return self._system.matvec(self._solved(columns)).T

    @property
    def residual_df(self) -> float:
        if self._is_rough:
            return max(self._system.n_rows - self._traces.edf, 1e-3)
        return self._system.n_rows - self._probed_edf

    def residual_df_gradient(self) -> Floats:
        return self._traces.of_residual_df

    @property
    def log_determinant(self) -> float:
        """Exact only if every mode is coupled."""
        of_prior = np.log(self._penalty[self._penalty > 0]).sum()
        return self._coupled().log_determinant - float(of_prior)

    def log_determinant_gradient(self) -> Floats:
        return self._traces.of_log_determinant

    @property
    def has_exact_errors(self) -> bool:
        is_cheap = self._system.shape[1] <= self._cheap_modes
        return is_cheap and self._scales.rounding(self._weighting.lambdas) <= 1e-3

    @cached_property
    def covariances(self) -> Floats:
        """Given the covariates' effects, in the layout of `spaces.bands`."""
        system, levels = self._system, self._coupled()
        if self._scales.rounding(self._scales.for_errors(self._weighting.lambdas)) > 0.5:
            _warn("may be too small: some knots are very close. Give fewer or more even knots.")
        if np.sum(system.densities > self._penalty_in_space) > len(levels.coarse):
            _warn(
                "are approximate, as the fit has too much detail to hold its exact covariance. A "
                "few may be off by a tenth or more; fewer nodes or knots would make them exact."
            )
        return levels.pair_covariances()

    def _coupled(self) -> TwoLevels:
        """With those modes coupled that the data move at all, as far as memory allows."""
        self._solver.release()
        system = self._system
        count = max(
            int(np.sum(system.densities > WEAK * self._penalty_in_space)), self._cheap_modes
        )
        coarse = strongest_modes(system, min(count, most_modes(system, MEMORY_FOR_ERRORS)))
        lambdas = self._scales.for_errors(self._weighting.lambdas)
        weighting = self._weighting._replace(lambdas=lambdas)
        return TwoLevels(system, coarse, system.gram_columns(coarse), weighting)

    @cached_property
    def _traces(self) -> Traces:
        assert self._response is not None
        return self._probes.solve(self._weighting, self._penalty, self._response)

    @cached_property
    def _probed_edf(self) -> float:
        return self._probes.edf(self._weighting, self._penalty)

    @property
    def _penalty_in_space(self) -> Floats:
        return self._weighting.lambdas[0] * self._system.basis.space.roughness

    @property
    def _cheap_modes(self) -> int:
        return int(np.cbrt(CHEAP / self._system.shape[0] / (self._system.width / 4) ** 2))

    def _solved(self, columns: Floats) -> Floats:
        return self._solver.solve(self._weighting, self._system.as_loads(columns.T))

    def _in_user_order(self, rows: Floats) -> Floats:
        columns = np.empty(rows.shape[::-1])
        columns[self._system.order] = rows.T
        return columns


class TwoLevelFactor(ModalFactor):
    backend: TwoLevelBackend
    solver: IterativeSolver

    @cached_property
    def residual_df(self) -> float:
        """From the leverages where they are exact and cheap; otherwise from probes."""
        is_exact = self.solver.has_exact_errors and self.backend.sampling.support.is_pointwise
        if self.backend._is_rough or not is_exact:
            return self.solver.residual_df
        return len(self.weights) - float(self.weights @ self.fitted_variances)

    def pair_covariances(self, time: Floats) -> Floats:
        return bands.at_time(self.solver.covariances, time) / self.scale

    def field_variances(self, places: Places) -> Floats:
        return bands.at_places(self.solver.covariances, self.basis, places) / self.scale


def _warn(problem: str) -> None:
    warnings.warn(f"The field's standard errors {problem}", SmoothingWarning, stacklevel=3)
