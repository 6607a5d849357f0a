"""GCV and REML for every value of a single λ, from one eigendecomposition."""

import numpy as np
from scipy import linalg
from scipy.optimize import minimize_scalar

from stpde.arrays import Floats
from stpde.solvers.dense.criteria import LEAST_RESIDUAL_SHARE


class Spectrum:
    """The model y ~ N(0, σ²(I + kernel / λ)), with the unpenalised columns projected out.

    `n_outside` more contrasts are zero in both the kernel and y.
    Scores are those of `Fit`, up to a constant.
    """

    def __init__(self, kernel: Floats, y: Floats, n_outside: int, n_rows: int) -> None:
        values, self.vectors = linalg.eigh(kernel, driver="evd")
        self.values = values.clip(min=0)
        self.rotated = self.vectors.T @ y
        self._n_outside, self._n_rows = n_outside, n_rows
        self.n_contrasts = len(y) + n_outside

    def kept(self, log_lambda: Floats | float) -> Floats:
        """The share of each component that stays in the residuals."""
        return 1 / (1 + self.values * np.exp(-np.asarray(log_lambda))[..., None])

    def objective(self, log_lambda: Floats | float) -> Floats:
        """The least penalised sum of squares."""
        return self.kept(log_lambda) @ self.rotated**2

    def score(self, log_lambda: Floats | float, criterion: str) -> Floats:
        kept = self.kept(log_lambda)
        if criterion == "reml":
            return self.n_contrasts * np.log(self.objective(log_lambda)) - np.log(kept).sum(axis=-1)
        rss = kept**2 @ self.rotated**2
        return self._n_rows * np.log(rss / (kept.sum(axis=-1) + self._n_outside) ** 2)

    def best_log_lambda(self, criterion: str) -> float:
        """The best point of a grid, away from interpolation, and from there downhill."""
        grid = np.log(self.values[-1]) + np.arange(-30, 12, 0.5)
        scores = self.score(grid, criterion)
        residual_df = self.kept(grid).sum(axis=-1) + self._n_outside
        best = np.where(
            residual_df > LEAST_RESIDUAL_SHARE * self.n_contrasts, scores, np.inf
        ).argmin()
        while best > 0 and scores[best - 1] < scores[best]:
            best -= 1
        bounds = (grid[best] - 0.5, grid[best] + 0.5)
        return minimize_scalar(self.score, bounds=bounds, args=(criterion,)).x
