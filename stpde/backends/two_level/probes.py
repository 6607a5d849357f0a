"""The traces that the criteria's gradients need, estimated from random probes.

In the modes of space and time the penalty P is diagonal, and T = I − √P H⁻¹ √P nearly so. Its trace
is the field's edf. The estimate u'Tu, with u of random signs, errs only by the entries off the
diagonal, and so far less than one from probes of the data would. The probes never change, so the
gradients are smooth in λ and every run gives the same answer.
"""

from typing import NamedTuple

import numpy as np

from stpde.arrays import Floats
from stpde.backends.ridge import reciprocal
from stpde.backends.two_level.solver import Solver
from stpde.backends.two_level.system import TensorSystem, Weighting

# The error e'He allowed while searching, as a share of the edf (times σ² for the response).
ROUGHLY = 3e-4
PROBED_EDF = 15_000  # probes × edf, which sets how far their noise moves λ
PROBED_CELLS = 600_000  # probes × coefficients, which sets their cost


class Traces(NamedTuple):
    """The edf, and two gradients in the diagonal of P."""

    edf: float
    of_log_determinant: Floats
    of_residual_df: Floats


class Probes:
    """Rough solves, each of which starts from the solutions of the last."""

    def __init__(self, system: TensorSystem, solver: Solver) -> None:
        self._system, self._solver = system, solver
        self.coefficients: Floats = np.zeros((1, system.size))
        self._refitted: Floats = self.coefficients
        self._probed: Floats = self.coefficients[:0]
        self._edf, self._sigma2, self._tolerance = 0.0, 0.0, 0.0

    def solve(self, weighting: Weighting, penalty: Floats, y: Floats) -> Traces:
        """For the probes, and for this response, whose solution is left in `coefficients`."""
        system, root, load = self._system, np.sqrt(penalty), self._system.rmatvec(y[None])
        n_free = np.count_nonzero(penalty == 0)
        edf, sigma2 = self._edf or self._guess(penalty), self._sigma2 or 1e-2 * y.var()
        while True:
            count = int(np.clip(PROBED_EDF / edf, 1, np.clip(PROBED_CELLS / system.size, 2, 12)))
            if count / 2 <= len(self._probed) <= 2 * count:  # a change would jolt the search
                count = len(self._probed)
            signs = self._signs(range(count), penalty)
            starts = np.vstack([self.coefficients, self._probed[:count]])
            self._tolerance = ROUGHLY * edf * sigma2
            solved = self._solver.solve(
                weighting,
                np.vstack([load, system.as_loads(root * signs)]),
                np.pad(starts, [(0, 1 + count - len(starts)), (0, 0)]),
                ROUGHLY * edf * np.r_[sigma2, np.ones(count)],
            )
            self.coefficients, self._probed = solved[:1], solved[1:]
            kept = root * system.in_modes(self._probed)
            removed = signs - kept
            self._edf = n_free + max(float(np.sum(signs * removed)) / count, 0)
            rss = float(np.sum((y - system.matvec(self.coefficients)) ** 2))
            self._sigma2 = rss / max(len(y) - self._edf, 1)
            # The tolerances rested on guesses, which may have been too generous.
            if self._edf > edf / 3 and self._edf * self._sigma2 >= edf * sigma2 / 5:
                removed *= reciprocal(penalty) / count
                return Traces(self._edf, -(signs * removed).sum(0), (kept * removed).sum(0))
            edf, sigma2 = self._edf, self._sigma2

    def resolve(self, weighting: Weighting, loads: Floats) -> Floats:
        """A second solve to the response's tolerance, in the modes."""
        loads, tolerances = self._system.as_loads(loads[None]), np.array([self._tolerance])
        self._refitted = self._solver.solve(weighting, loads, self._refitted, tolerances)
        return self._system.in_modes(self._refitted)[0]

    def edf(self, weighting: Weighting, penalty: Floats) -> float:
        """From 4 to 32 probes: more where the edf is small, and each is cheap."""
        scale, n_free = self._edf or self._guess(penalty), np.count_nonzero(penalty == 0)
        draws: list[float] = []
        while len(draws) < 32 and (not draws or len(draws) * np.mean(draws) < 20_000):
            signs = self._signs(range(len(draws), len(draws) + 4), penalty)
            loads = self._system.as_loads(np.sqrt(penalty) * signs)
            solved = self._solver.solve(weighting, loads, None, np.full(4, ROUGHLY / 10 * scale))
            draws += list(n_free + (signs**2).sum(axis=1) - np.einsum("pi,pi->p", loads, solved))
        return float(np.mean(draws))

    def _guess(self, penalty: Floats) -> float:
        """The edf if the data were spread evenly, or as many as they can have."""
        system = self._system
        densities = system.densities.clip(min=1e-300)[:, None]
        of_field = penalty[system.n_covariates :].reshape(len(densities), -1)
        return min(float(np.sum(densities / (densities + of_field))), system.n_rows / 2)

    def _signs(self, numbers: range, penalty: Floats) -> Floats:
        system, rows = self._system, []
        for rng in map(np.random.default_rng, numbers):
            of_field = rng.choice([-1.0, 1.0], system.shape).T.ravel()
            rows.append(np.r_[rng.choice([-1.0, 1.0], system.n_covariates), of_field])
        return np.array(rows) * (penalty > 0)
