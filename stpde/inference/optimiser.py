"""Bound-constrained BFGS for expensive objectives.

SciPy's bounded optimisers cannot start from a known Hessian. Here the curvature learnt on a
cheap approximation carries over, so the exact function is evaluated two or three times.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from stpde.arrays import Floats, Mask

# A search stops when the score could fall by less than this: an edf is worth about 2.
TOLERANCE = 1e-4
STALLED = 0.1  # left to gain, when no step gains anything
REFRESH = 1.0  # a gain after which the old Hessian says little
LONGEST_STEP, MOST_STEPS = 3.0, 200
LEAST_CURVATURE = 1e-6


class Scored(Protocol):
    @property
    def score(self) -> float: ...

    @property
    def gradient(self) -> Floats: ...


class Score(NamedTuple):
    """The plainest `Scored`."""

    score: float
    gradient: Floats


class Differenced:
    """A `Scored` from a function that has no derivatives, by central differences."""

    def __init__(self, function: Callable[[Floats], float], x: Floats, step: float) -> None:
        self._function, self._x, self._step, self.score = function, x, step, function(x)

    @property
    def gradient(self) -> Floats:
        return np.subtract(*self._rises) / (2 * self._step)

    def curvatures(self) -> Floats:
        """The Hessian's diagonal, as a matrix."""
        return np.diag(np.abs(np.add(*self._rises)) / self._step**2)

    @cached_property
    def _rises(self) -> Floats:
        """Forwards and backwards. A side with no score counts as level."""
        steps = self._step * np.eye(len(self._x))
        scores = [[self._function(self._x + sign * step) for step in steps] for sign in (1, -1)]
        return np.nan_to_num(np.subtract(scores, self.score), posinf=0)


Point = TypeVar("Point", bound=Scored)
# None stands for a place where the function cannot be evaluated.
Objective = Callable[[Floats], Point | None]


class Descent(Generic[Point]):
    """A position in a box with a Hessian, both kept from one objective to the next."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self._lower, self._upper = lower, upper
        self._movable = lower < upper
        self.shortfall: Floats | None = None  # each coordinate's share, if the search stalled
        self.restart()

    def restart(self) -> None:
        """Go to the middle of the box, knowing nothing."""
        self.x = (self._lower + self._upper) / 2
        self._hessian: Floats | None = None

    @property
    def place(self) -> Floats:
        """Where each coordinate lies, from 0 at its lower bound to 1 at its upper; ½ if fixed."""
        middle = np.full(len(self.x), 0.5)
        return np.divide(
            self.x - self._lower, self._upper - self._lower, middle, where=self._movable
        )

    def start_at(self, x: Floats, hessian: Floats | None = None) -> None:
        self.x, self._hessian = x.clip(self._lower, self._upper), hessian

    def scan(
        self,
        objective: Objective[Point],
        best: float,
        axes: Iterable[int],
        spacing: float,
        ridge: float = np.inf,
    ) -> bool:
        """Try a coarse grid along each axis in turn, and say if that beat `best` and moved x.

        It goes outwards from x, each way until the score is `ridge` above the best.
        """
        start = self.x
        for axis in axes:
            low, high, here = self._lower[axis], self._upper[axis], self.x[axis]
            grid = np.linspace(high, low, 2 + int((high - low) / spacing))
            for way in (grid[grid > here][::-1], grid[grid <= here]):
                for value in way:
                    trial = np.where(np.arange(len(self.x)) == axis, value, self.x)
                    if (point := objective(trial)) is None:
                        continue
                    if point.score < best:
                        self.x, best, self._hessian = trial, point.score, None
                    elif point.score > best + ridge:
                        break
        return self.x is not start

    def minimise(
        self,
        objective: Objective[Point],
        tolerance: float,
        hessian_at: Callable[[Point], Floats] | None = None,
        refresh: bool = False,
        most_steps: int = MOST_STEPS,
    ) -> Point:
        """Take quasi-Newton steps until about `tolerance` or less is left to gain.

        `hessian_at` gives an approximate Hessian to start from, in place of differences. With
        `refresh`, it is asked again after each long step, and steps go along the bounds that they
        meet. Otherwise they are merely cut off there, which can end the search a little early.
        """
        self.shortfall = None
        point = objective(self.x)
        if point is None:
            raise np.linalg.LinAlgError("The system is singular to working precision.")
        if self._hessian is None and hessian_at:
            self._hessian = hessian_at(point) + LEAST_CURVATURE * np.eye(len(self.x))
        elif self._hessian is None:
            self._hessian = self._difference_hessian(objective, point)
        for number in range(most_steps):
            step = self._newton_step(self._hessian, point.gradient)
            if refresh:
                step = self._along_bounds(step, self._hessian, point.gradient)
            whole = step
            while -point.gradient @ step / 2 > tolerance:
                x = (self.x + step).clip(self._lower, self._upper)
                trial = objective(x)
                if trial is not None and trial.score < point.score:
                    break
                step = step / 4
            else:
                if -point.gradient @ whole / 2 > STALLED:
                    self.shortfall = -point.gradient * whole / 2
                return point
            if number + 1 == most_steps < MOST_STEPS:  # the caller's limit, which is no failure
                self.x = x
                return trial
            # A short step that gains what the model foretold leaves little: skip its gradient.
            foretold, gained = -point.gradient @ (x - self.x) / 2, point.score - trial.score
            if 0 < foretold < 300 * tolerance and (gained - foretold) ** 2 < tolerance * foretold:
                self.x = x
                return trial
            change = (trial.gradient - point.gradient) * self._movable
            if refresh and hessian_at and gained > REFRESH:
                self._hessian = hessian_at(trial) + LEAST_CURVATURE * np.eye(len(x))
            else:
                self._hessian = _bfgs_update(self._hessian, x - self.x, change)
            self.x, point = x, trial
        if not refresh:
            raise np.linalg.LinAlgError(f"The search did not converge in {most_steps} steps.")
        self.shortfall = -point.gradient * whole / 2
        return point

    def _newton_step(self, hessian: Floats, gradient: Floats) -> Floats:
        free = np.where(gradient > 0, self.x > self._lower, self.x < self._upper)
        return _step_in(free, hessian, gradient)

    def _along_bounds(self, step: Floats, hessian: Floats, gradient: Floats) -> Floats:
        """Follow the step to the first bound, hold that coordinate, and step again from there."""
        free, taken = step != 0, np.zeros(len(step))
        while free.any():
            room = np.where(step > 0, self._upper, self._lower) - self.x - taken
            shares = np.divide(room, step, out=np.full(len(step), np.inf), where=step != 0)
            if shares[first := shares.argmin()] >= 1:
                return taken + step
            taken += shares[first] * step
            free[first] = False
            step = _step_in(free, hessian, gradient + hessian @ taken)
        return taken

    def _difference_hessian(self, objective: Objective[Point], point: Point) -> Floats:
        hessian = np.eye(len(self.x))
        for axis in np.flatnonzero(self._movable):
            nudged = objective(self.x + 0.05 * np.eye(len(self.x))[axis])
            if nudged is not None:
                hessian[axis] = self._movable * (nudged.gradient - point.gradient) / 0.05
        curvature, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        return directions * np.abs(curvature).clip(min=LEAST_CURVATURE) @ directions.T


def _step_in(free: Mask, hessian: Floats, gradient: Floats) -> Floats:
    """Newton's, in the free coordinates, with a limit along each principal direction."""
    curvature, directions = np.linalg.eigh(hessian[np.ix_(free, free)])
    along = directions.T @ gradient[free] / np.abs(curvature).clip(min=LEAST_CURVATURE)
    step = np.zeros_like(gradient)
    step[free] = -directions @ along.clip(-LONGEST_STEP, LONGEST_STEP)
    return step


def completed(
    gradient: Floats, score: float, score_at: Callable[[Floats], float], step: float
) -> Floats:
    """The gradient, with forward differences where it is NaN. `score_at` takes a displacement."""
    gradient = gradient.copy()
    for axis in np.flatnonzero(np.isnan(gradient)):
        gradient[axis] = (score_at(step * np.eye(len(gradient))[axis]) - score) / step
    return np.nan_to_num(gradient, posinf=0)


def _bfgs_update(hessian: Floats, step: Floats, change: Floats) -> Floats:
    expected = hessian @ step
    predicted, seen = step @ expected, step @ change
    # Powell's damping keeps the matrix positive definite where the function is concave.
    if seen < 0.2 * predicted:
        share = 0.8 * predicted / (predicted - seen)
        change, seen = share * change + (1 - share) * expected, 0.2 * predicted
    return hessian + np.outer(change, change) / seen - np.outer(expected, expected) / predicted
