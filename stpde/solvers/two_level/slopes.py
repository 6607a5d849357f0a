"""The slopes of GCV and REML in log λ, with their traces estimated from random probes.

In the modes of space and time the penalty P is diagonal, and T = I − √P H⁻¹ √P nearly so. Its trace
is the field's edf. The estimate u'Tu, with u of random signs, errs only by the entries off the
diagonal, and so far less than one from probes of the data would. The probes never change, so the
slopes are smooth in λ and every run gives the same answer.
"""

from typing import NamedTuple

import numpy as np

from stpde.arrays import Floats
from stpde.solvers.dense.criteria import LEAST_RESIDUAL_SHARE, reml_misfit
from stpde.solvers.two_level.solver import Solver
from stpde.solvers.two_level.system import TensorSystem

# The error e'He allowed while searching, as a share of the edf (times σ² for the response).
ROUGHLY = 3e-4
PROBED_EDF = 15_000  # probes × edf, which sets how far their noise moves λ
PROBED_CELLS = 600_000  # probes × coefficients, which sets their cost


class Pulls(NamedTuple):
    """The slope of the score in each log λ is `down` − `up`: misfit against complexity."""

    down: Floats
    up: Floats
    room: float = np.inf  # how far any log λ may fall from here


class Slopes:
    """Each evaluation starts from the solutions of the last."""

    def __init__(
        self, system: TensorSystem, solver: Solver, criterion: str, n_lambdas: int
    ) -> None:
        self._system, self._solver, self._criterion = system, solver, criterion
        space, time = system.basis.space, system.basis.time
        terms = np.broadcast_arrays(space.roughness, time.roughness[:, None])
        self._terms = np.array([*terms, terms[0] * terms[1]][:n_lambdas])
        self._free = self._terms.sum(axis=0) == 0
        self._n_free = int(self._free.sum()) + system.n_covariates
        self._from_splines = (system.mass @ time.vectors).T
        self._load = system.transpose_times(system.y[None])
        self.coefficients: Floats = np.zeros((1, system.size))
        self._refitted: Floats = self.coefficients
        self._probed: Floats = self.coefficients[:0]
        self._edf, self._sigma2 = 0.0, 0.0

    def at(self, lambdas: Floats) -> Pulls:
        system, n = self._system, len(self._system.y)
        parts = lambdas[:, None, None] * self._terms
        penalty = parts.sum(axis=0)
        shares = parts / np.where(self._free, 1, penalty)
        edf = self._edf or self._guess(penalty)
        sigma2 = self._sigma2 or 1e-2 * system.y.var()
        while True:
            count = int(np.clip(PROBED_EDF / edf, 1, np.clip(PROBED_CELLS / system.size, 2, 12)))
            if count / 2 <= len(self._probed) <= 2 * count:  # a change would jolt the search
                count = len(self._probed)
            signs = self._signs(range(count))
            starts = np.vstack([self.coefficients, self._probed[:count]])
            solved = self._solver.solve(
                lambdas,
                np.vstack([self._load, self._as_loads(np.sqrt(penalty) * signs)]),
                np.pad(starts, [(0, 1 + count - len(starts)), (0, 0)]),
                ROUGHLY * edf * np.r_[sigma2, np.ones(count)],
            )
            self.coefficients, self._probed = solved[:1], solved[1:]
            rss = float(np.sum((system.y - system.times(self.coefficients)) ** 2))
            kept = np.sqrt(penalty) * self._in_modes(self._probed)
            removed = signs - kept
            self._edf = self._n_free + max(float(np.sum(signs * removed)) / count, 0)
            self._sigma2 = rss / max(n - self._edf, 1)
            # The tolerances rested on guesses, which may have been too generous.
            if self._edf > edf / 3 and self._edf * self._sigma2 >= edf * sigma2 / 5:
                break
            edf, sigma2 = self._edf, self._sigma2

        modal = self._in_modes(self.coefficients)[0]
        if self._criterion != "gcv":
            costs = np.tensordot(parts, modal**2)
            up = np.tensordot(shares, (signs * removed).mean(axis=0))
            _, slope = reml_misfit(rss + costs.sum(), n - self._n_free, self._criterion)
            return Pulls(slope * costs, up)
        loads, tolerance = self._as_loads((penalty * modal)[None]), ROUGHLY * edf * sigma2
        self._refitted = self._solver.solve(lambdas, loads, self._refitted, np.array([tolerance]))
        down = np.tensordot(parts, modal * self._in_modes(self._refitted)[0]) / rss
        up = np.tensordot(shares, (kept * removed).mean(axis=0)) / max(n - self._edf, 1e-3)
        # GCV may fall all the way to interpolation, where iteration crawls and probes cannot tell
        # n − edf. The edf's share grows by about a tenth for each unit of log λ.
        room = 10 * (1 - LEAST_RESIDUAL_SHARE - self._edf / n)
        return Pulls(2 * n * down, 2 * n * up, room if room > 0.2 else 0)

    def edf(self, lambdas: Floats) -> float:
        """From 4 to 32 probes: more where the edf is small, and each is cheap."""
        penalty = np.tensordot(lambdas, self._terms, 1)
        scale = self._edf or self._guess(penalty)
        draws: list[float] = []
        while len(draws) < 32 and (not draws or len(draws) * np.mean(draws) < 20_000):
            signs = self._signs(range(len(draws), len(draws) + 4))
            loads = self._as_loads(np.sqrt(penalty) * signs)
            solved = self._solver.solve(lambdas, loads, None, np.full(4, ROUGHLY / 10 * scale))
            removed = np.sum(signs**2, axis=(1, 2)) - np.einsum("pi,pi->p", loads, solved)
            draws += list(self._n_free + removed)
        return float(np.mean(draws))

    def _guess(self, penalty: Floats) -> float:
        """The edf if the data were spread evenly, or as many as they can have."""
        densities = self._system.densities.clip(min=1e-300)
        return min(float(np.sum(densities / (densities + penalty))), len(self._system.y) / 2)

    def _signs(self, numbers: range) -> Floats:
        draws = [np.random.default_rng(i).choice([-1.0, 1.0], self._free.shape) for i in numbers]
        return np.array(draws) * ~self._free

    def _as_loads(self, modal: Floats) -> Floats:
        loads = (self._from_splines.T @ modal).reshape(len(modal), -1)
        return np.pad(loads, [(0, 0), (self._system.n_covariates, 0)])

    def _in_modes(self, coefficients: Floats) -> Floats:
        return self._from_splines @ self._system.field(coefficients)
