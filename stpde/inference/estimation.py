"""Parameters that maximise the restricted likelihood, times any priors on them."""

from functools import cached_property

import numpy as np

from stpde.arrays import Floats
from stpde.backends.base import Backend
from stpde.errors import ConvergenceError
from stpde.inference.coordinates import Coordinates
from stpde.inference.laplace import Laplace
from stpde.inference.newton import Likelihood, Mode, find_mode
from stpde.inference.optimiser import Descent
from stpde.progress import progress

MODE_TOLERANCE = 1e-6
HESSIAN_STEP = 2e-3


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
        self._best = np.inf

    def mode(self, values: Floats) -> Mode:
        of_priors, of_family = np.split(values, [len(values) - len(self.likelihood.values)])
        likelihood = self.likelihood._replace(values=of_family)
        return find_mode(self.backend.at(of_priors), likelihood, self.eta, MODE_TOLERANCE)

    def at(self, x: Floats) -> "Trial":
        trial = Trial(self, x)
        if trial.score < self._best:
            self._best, self.eta = trial.score, trial.laplace.mode.eta
        return trial

    def maximise(self, start: Floats, tolerance: float) -> "Trial":
        """From these values, until the score could fall by about `tolerance` at most."""
        coordinates = self.coordinates
        search: Descent[Trial] = Descent(coordinates.lower, coordinates.upper)
        search.x = coordinates.of(start).clip(coordinates.lower, coordinates.upper)
        first = [self.at(search.x)]  # a failure here is the user's to see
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

            best = search.minimise(attempt, tolerance, Trial.information, refresh=True)
        best.shortfall = search.shortfall
        return best

    def hessian(self, trial: "Trial") -> Floats:
        """By differences of the exact gradient, taken away from the nearer bound."""
        coordinates, rows = self.coordinates, []
        inward = np.where(trial.x - coordinates.lower < coordinates.upper - trial.x, 1, -1)
        for step in progress(np.diag(HESSIAN_STEP * inward), "Parameters' errors", "fit"):
            rows.append((Trial(self, trial.x + step).gradient - trial.gradient) / step.sum())
        hessian = np.reshape(rows, (len(rows),) * 2)
        return (hessian + hessian.T) / 2


class Trial:
    """`score` is minus twice the log of the likelihood and the priors."""

    shortfall: Floats | None = None  # what each coordinate could still gain, if the search stalled

    def __init__(self, estimation: Estimation, x: Floats) -> None:
        self.x, self.values = x, estimation.coordinates.values(x)
        self.laplace = Laplace(estimation.mode(self.values))
        self._jacobian = estimation.coordinates.jacobian(self.values)
        self._precisions, self._departure = estimation.precisions, x - estimation.centres
        self.score = self.laplace.score + float(self._precisions @ self._departure**2)

    @cached_property
    def gradient(self) -> Floats:
        return self.laplace.gradient @ self._jacobian + 2 * self._precisions * self._departure

    def information(self) -> Floats:
        of_likelihood = self._jacobian.T @ self.laplace.information() @ self._jacobian
        return of_likelihood + np.diag(2 * self._precisions)
