"""The functional regression on coordinates and covariates that kriging may start with."""

from typing import NamedTuple, Self

import numpy as np

from stpde.arrays import Floats
from stpde.functional.dcm.model import slices_of
from stpde.functional.regression import LEAST_CONTRAST, Regression
from stpde.functional.smoothing import Smoother


class Drift(NamedTuple):
    """A functional regression that is removed before kriging. `Drift()` removes nothing."""

    regression: Regression | None = None
    beta: Floats = np.empty(0)

    @classmethod
    def fit(
        cls, regression: Regression | None, smoother: Smoother, smoothing: float
    ) -> tuple[Self, Floats]:
        """The drift and the residual coefficients.

        Kriging gives each time its own mean, so the slopes come from contrasts within times.
        """
        values = smoother.coefficients(smoother.profiles.y, smoothing)
        if regression is None:
            return cls(), values
        design = regression.design(smoother, smoothing)
        contrasts = np.concatenate([design, values[..., None]], axis=2)
        for rows in slices_of(smoother.profiles.steps):
            contrasts[rows] -= contrasts[rows].mean(axis=0)
        contrasts = contrasts.reshape(values.size, -1)
        beta = np.linalg.lstsq(contrasts[:, :-1], contrasts[:, -1], rcond=1e-8)[0]
        return cls(regression, beta), values - design @ beta

    def at(self, table: Floats, phi: Floats) -> Floats:
        """The drift at rows whose splines have the values `phi`."""
        if self.regression is None:
            return np.zeros(len(table))
        slopes = self.beta.reshape(-1, phi.shape[1])
        return np.sum(self.regression.factors(table) @ slopes * phi, axis=1)

    def trends(self, known: Floats, targets: Floats) -> tuple[Floats, Floats]:
        """What universal kriging's weights must reproduce, at one time's profiles and at targets.

        These are the contrasts in the regressors that have one value for a profile. There are none
        if they would fit some profile exactly, as they do where the profiles are too few.
        """
        if self.regression is None:
            return known[:, :0], targets[:, :0]
        scalar = 1 + np.flatnonzero(~self.regression.functional)
        here, there = (self.regression.factors(table)[:, scalar] for table in (known, targets))
        centre = here.mean(axis=0)
        left, spreads, right = np.linalg.svd(here - centre, full_matrices=False)
        kept = spreads > LEAST_CONTRAST
        leverage = 1 / len(known) + np.sum(left[:, kept] ** 2, axis=1)
        kept &= leverage.max() < 1 - LEAST_CONTRAST
        return left[:, kept], (there - centre) @ right[kept].T / spreads[kept]
