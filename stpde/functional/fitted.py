"""What follows from a fit of F-DCM: its parameters, curves and intervals."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.functional.base import ProfileRegression
from stpde.functional.prediction import Predictor
from stpde.models.inputs import read_level

MAX_CURVE_LEVELS = 5_000
ESTIMATES = (
    "intercept", "beta", "transition", "innovation", "alpha", "correlation", "range", "sigma2"
)  # fmt: skip


class FittedFDCM(ProfileRegression):
    """The fitted state of an `FDCM`, which its grids, summary and saved file are made from."""

    intercept_: Floats
    beta_: Floats
    range_: Floats
    sigma2_: Floats

    def predict_curve(self, X: ArrayLike) -> tuple[Floats, Floats]:
        """The curve at rows that share a site and a time, and its covariance surface."""
        table = self.read_rows(X)
        if not 0 < len(table) <= MAX_CURVE_LEVELS:
            raise InputError(f"A curve takes 1 to {MAX_CURVE_LEVELS:,} rows, not {len(table):,}.")
        if np.ptp(self.predictor_.places(table), axis=0).any() or np.ptp(table[:, 2]):
            raise InputError("The rows of a curve must share x, y, t and any loadings.")
        self.note_rounded(table[:, 2])
        return self.predictor_.surface(table)

    def prediction_interval(self, X: ArrayLike, level: float = 0.95) -> Floats:
        """Intervals for new measurements, as rows of (lower, upper).

        They add ε, and the scatter of measurements about their own smoothed curve.
        """
        level = read_level(level)
        table = self.read_rows(X)
        mean, se = self.predict(table, return_std=True)
        spread = np.sqrt(se**2 + self.noise_variance(table))
        return mean[:, None] + ndtri((1 + level) / 2) * spread[:, None] * [-1, 1]

    def estimates(self) -> dict[str, tuple[Floats, Floats]]:
        """Every parameter and its standard error, by name."""
        check_is_fitted(self)
        return {
            name: (getattr(self, f"{name}_"), getattr(self, f"{name}_se_")) for name in ESTIMATES
        }

    def _publish(
        self,
        predictor: Predictor,
        estimates: dict[str, tuple[Floats, Floats]],
        smoothing: float,
        scatter: Floats,
        history: Floats,
    ) -> None:
        self.predictor_, self.smoothing_, self.scatter_ = predictor, smoothing, scatter
        self.coefficients_ = predictor.posterior.panel.values.copy()
        self.history_, self.log_likelihood_ = history, float(history[-1])
        self.n_iter_ = len(history) - 1
        self.nu_ = np.array([family.nu for family in predictor.posterior.panel.families])
        for name in ESTIMATES:
            setattr(self, f"{name}_", estimates[name][0].copy())
            setattr(self, f"{name}_se_", estimates[name][1])

    def _predict(self, table: Floats, with_variance: bool) -> tuple[Floats, Floats]:
        return self.predictor_.at_rows(table)

    def _nugget(self, levels: Floats) -> Floats:
        return self.basis_.values(levels) ** 2 @ self.sigma2_
