"""Newton steps that cannot leave the space of valid parameters."""

import numpy as np
from scipy.linalg import block_diag

from stpde.arrays import Floats
from stpde.functional.dcm.model import Parameters

MOST_TRANSITION = 1 - 1e-6


class Newton:
    """A quadratic model of the log-likelihood about some parameters, in free coordinates.

    Those are log θ, artanh G, and a triangular change to the root of each covariance. Estimates
    are often singular, and in a root that edge is an ordinary maximum, which EM only creeps to.
    """

    def __init__(
        self, parameters: Parameters, score: Parameters, information: Floats, floor: float
    ) -> None:
        self._parameters, self._floor = parameters, floor
        variances = (parameters.noise - floor)[:, None, None]
        self._roots = [_Root(a) for a in [*parameters.spatial, parameters.innovation, *variances]]
        gradients = [*score.spatial, score.innovation, *score.noise[:, None, None]]
        stretch = np.r_[parameters.ranges, 1 - parameters.transition**2]
        jacobian = block_diag(*(root.jacobian() for root in self._roots), np.diag(stretch))
        # The identity keeps steps short in a range or a G that the data say little of.
        second_order = block_diag(
            *map(_Root.curvature, self._roots, gradients), np.eye(len(stretch)) / 10
        )
        curvature = jacobian.T @ information @ jacobian + second_order
        twice = 2 - np.eye(len(parameters.noise))  # an entry off the diagonal occurs twice
        flat = score._replace(spatial=score.spatial * twice, innovation=score.innovation * twice)

        self._units = np.sqrt(curvature.diagonal().clip(np.finfo(float).tiny))
        self._eigenvalues, self._axes = np.linalg.eigh(
            curvature / self._units / self._units[:, None]
        )
        self._gradient = self._axes.T @ (flat.flat() @ jacobian / self._units)

    def step(self, damping: float) -> Parameters:
        """The Newton step, shortened by Levenberg-Marquardt damping."""
        step = self._axes @ (self._gradient / (self._eigenvalues.clip(0) + damping)) / self._units
        *changes, rest = np.split(step, np.cumsum([len(root.rows) for root in self._roots]))
        matrices = list(map(_Root.moved, self._roots, changes))
        count = len(self._parameters.ranges)
        ranges, transition = np.split(rest.clip(-1, 1), [count])
        transition = np.tanh(np.arctanh(self._parameters.transition) + transition)
        return Parameters(
            np.array(matrices[:count]),
            matrices[count],
            np.ravel(matrices[count + 1 :]) + self._floor,
            self._parameters.ranges * np.exp(ranges),
            transition.clip(-MOST_TRANSITION, MOST_TRANSITION),
        )


class _Root:
    """A covariance as F F', where F = U (diag(s) + Δ), s falls, and Δ is lower triangular."""

    def __init__(self, covariance: Floats) -> None:
        variances, axes = np.linalg.eigh(covariance)
        self.spreads, self.axes = np.sqrt(variances[::-1].clip(0)), axes[:, ::-1]
        self.rows, self.columns = np.tril_indices(len(covariance))

    def jacobian(self) -> Floats:
        """The derivatives of the covariance's lower triangle with respect to Δ."""
        left, right = self.axes[:, self.rows], (self.axes * self.spreads)[:, self.columns]
        return left[self.rows] * right[self.columns] + left[self.columns] * right[self.rows]

    def curvature(self, gradient: Floats) -> Floats:
        """The curvature that comes of the term ΔΔ', made positive."""
        eigenvalues, axes = np.linalg.eigh(self.axes.T @ gradient @ self.axes)
        positive = 2 * (axes * np.abs(eigenvalues)) @ axes.T
        return positive[np.ix_(self.rows, self.rows)] * (self.columns[:, None] == self.columns)

    def moved(self, change: Floats) -> Floats:
        factor = np.diag(self.spreads)
        factor[self.rows, self.columns] += change
        factor = self.axes @ factor
        return factor @ factor.T
