"""Solving at any λ, with as many coarse modes as it takes to converge quickly."""

import numpy as np

from stpde.arrays import Floats, Indices, chunks
from stpde.backends.two_level.levels import TwoLevels, most_modes, strongest_modes
from stpde.backends.two_level.system import TensorSystem, Weighting
from stpde.errors import ConvergenceError
from stpde.linalg.conjugate_gradients import conjugate_gradients

FIRST_MODES = 24
MEMORY = 330e6  # bytes for the factor, and as much again for the Gram matrix that it starts from
STEPS_BEFORE_GROWING, MOST_STEPS = 25, 3000
# Shares of the solution's energy: the error aimed at, and the true residual that is accepted.
EXACT, ACCEPTED = 1e-17, 1e-13
ADVICE = "Use fewer or more even knots, fewer nodes, or less extreme smoothing parameters."


class Solver:
    def __init__(self, system: TensorSystem, like: "Solver | None" = None) -> None:
        self._system, self._most = system, most_modes(system, MEMORY)
        self._levels: TwoLevels | None = None
        self._gram: Floats | None = None
        self._weighting = Weighting(np.empty(0), np.empty(0))
        self.steps = 0
        self._use_modes(FIRST_MODES if like is None else len(like._coarse))

    def solve(
        self,
        weighting: Weighting,
        loads: Floats,
        x: Floats | None = None,
        tolerances: Floats | None = None,
    ) -> Floats:
        """H⁻¹ applied to each row, starting from x. Without tolerances, to working precision."""
        x = np.zeros(loads.shape) if x is None else x.copy()
        for part in chunks(len(loads), loads.shape[1]):
            if tolerances is None:
                self._settle(weighting, loads[part], x[part])
            else:
                self._improve(
                    weighting, loads[part], x[part], tolerances[part], STEPS_BEFORE_GROWING
                )
        return x

    def release(self) -> None:
        """Free the factor's memory."""
        self._levels = self._gram = None

    def _settle(self, weighting: Weighting, loads: Floats, x: Floats) -> None:
        def energy(rows: Floats) -> Floats:
            return np.einsum("pi,pi->p", rows, self._at(weighting).solve(rows))

        scale = energy(loads)
        self._improve(weighting, loads, x, EXACT * scale, 4 * STEPS_BEFORE_GROWING)
        # The iteration's own residual drifts from the true one, by rounding.
        if not (energy(loads - self._system.normal_matvec(x, weighting)) <= ACCEPTED * scale).all():
            raise ConvergenceError(f"The solver stopped short of the solution. {ADVICE}")

    def _improve(
        self, weighting: Weighting, loads: Floats, x: Floats, tolerances: Floats, budget: int
    ) -> None:
        def matvec(rows: Floats) -> Floats:
            self.steps += 1
            return self._system.normal_matvec(rows, weighting)

        while True:
            can_grow = len(self._coarse) < self._most
            steps = budget if can_grow else MOST_STEPS
            if conjugate_gradients(matvec, self._at(weighting).solve, loads, x, tolerances, steps):
                return
            if not can_grow:
                raise ConvergenceError(f"The solver did not converge in {steps:,} steps. {ADVICE}")
            self._use_modes(2 * len(self._coarse))

    def _use_modes(self, count: int) -> None:
        self.release()
        self._coarse: Indices = strongest_modes(
            self._system, self._most if 1.3 * count > self._most else count
        )

    def _at(self, weighting: Weighting) -> TwoLevels:
        if self._levels is None or not weighting.equals(self._weighting):
            self._levels = None
            if self._gram is None:
                self._gram = self._system.gram_columns(self._coarse)
            self._levels = TwoLevels(self._system, self._coarse, self._gram.copy(), weighting)
            self._weighting = weighting
        return self._levels
