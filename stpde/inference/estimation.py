"""Parameters that maximise the restricted likelihood, times any priors on them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stpde.arrays import Floats, Mask
from stpde.backends.base import Backend
from stpde.errors import ConvergenceError
from stpde.inference.coordinates import Coordinates
from stpde.inference.laplace import Laplace
from stpde.inference.newton import Likelihood, Mode, find_mode
from stpde.inference.optimiser import MOST_STEPS, Descent, completed
from stpde.progress import progress

MODE_TOLERANCE, NUDGE = 1e-6, 1e-5
ROUGHEST = 0.03  # a tolerance that gradients from random probes can meet


class Best(NamedTuple):
    """What is kept of the best trial, whose factor is large."""

    x: Floats
    score: float
    gradient: Any  # if the back end is iterative


class Estimation:
    """The objective over the optimiser's coordinates. Each trial starts from the best mode."""

    def __init__(
        self,
        backend: Backend,
        likelihood: Likelihood,
        coordinates: Coordinates,
        use_priors: bool,
        eta: Floats,
    ) -> None:
        self.backend, self.likelihood, self.eta = backend, likelihood, eta
        self.coordinates = coordinates
        self.centres, precisions = self.coordinates.prior()
        self.precisions = precisions if use_priors else 0 * precisions
        self.best: Best | None = None

    def mode(self, values: Floats) -> Mode:
        of_priors, of_family = np.split(values, [len(values) - len(self.likelihood.values)])
        likelihood = self.likelihood._replace(values=of_family)
        return find_mode(self.backend.at(of_priors), likelihood, self.eta, MODE_TOLERANCE)

    def at(self, x: Floats) -> "Trial":
        trial = Trial(self, x)
        if self.best is None or trial.score < self.best.score:
            gradient = trial.gradient if self.backend.is_iterative else None
            self.best, self.eta = Best(x, trial.score, gradient), trial.laplace.mode.eta
        return trial

    def maximise(self, start: Floats, tolerance: float, most_steps: int = MOST_STEPS) -> "Trial":
        """From these values, until the score could fall by about `tolerance` at most."""
        coordinates = self.coordinates
        search: Descent[Trial] = Descent(coordinates.lower, coordinates.upper)
        search.start_at(coordinates.of(start))
        first = [self.at(search.x)]  # a failure here is the user's to see
        if self.backend.is_iterative:
            tolerance = max(tolerance, ROUGHEST)
        if not coordinates.free:
            return first[0]
        with progress(None, "Maximising the likelihood", "fit") as bar:

            def attempt(x: Floats) -> Trial | None:
                bar.update()
                try:
                    trial = first.pop() if first else self.at(x)
                except (np.linalg.LinAlgError, ConvergenceError):
                    return None
                return trial if np.isfinite(trial.score) else None

            best = search.minimise(attempt, tolerance, Trial.information, True, most_steps)
        best.shortfall = search.shortfall
        return best


class Trial:
    """`score` is minus twice the log of the likelihood and the priors."""

    shortfall: Floats | None = None  # what each coordinate could still gain, if the search stalled

    def __init__(self, estimation: Estimation, x: Floats) -> None:
        self.x, self.values = x, estimation.coordinates.values(x)
        self.laplace = Laplace(estimation.mode(self.values))
        self._jacobian = estimation.coordinates.jacobian(self.values)
        self._precisions, self._departure = estimation.precisions, x - estimation.centres
        self._estimation = estimation
        if not estimation.backend.is_iterative:
            self.score = self.laplace.score + float(self._precisions @ self._departure**2)
        elif (best := estimation.best) is None:
            self.score = 0.0
        else:  # with no determinant, the gradient is integrated from the best trial
            self.score = best.score + float((x - best.x) @ (self.gradient + best.gradient)) / 2

    @cached_property
    def gradient(self) -> Floats:
        exact = np.nan_to_num(self.laplace.gradient) @ self._jacobian
        exact += 2 * self._precisions * self._departure

        def score_at(step: Floats) -> float:
            return Trial(self._estimation, self.x + step).score

        if not self._is_differenced.any():
            return exact
        return completed(np.where(self._is_differenced, np.nan, exact), self.score, score_at, NUDGE)

    def information(self) -> Floats:
        """Where the back end has no derivative, the edf stands for it."""
        of_likelihood = self._jacobian.T @ self.laplace.information() @ self._jacobian
        if self._is_differenced.any():
            of_likelihood += np.diag(self._is_differenced * self.laplace.mode.factor.edf / 8)
        return of_likelihood + np.diag(2 * self._precisions)

    @cached_property
    def _is_differenced(self) -> Mask:
        return np.isnan(self.laplace.gradient) @ (self._jacobian != 0)
