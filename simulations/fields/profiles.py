"""Profiles drawn from F-DCM, written from its definition."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist

from stpde.arrays import Floats

RANGE = 0.4  # of the exponential correlation, in the unit square


@dataclass(frozen=True)
class Atmosphere:
    """Something like temperature over the unit square, with u from 0 to 1 and a trend in y."""

    n_basis: int

    @property
    def knots(self) -> Floats:
        return np.linspace(0, 1, self.n_basis - 2)

    @property
    def parameters(self) -> dict[str, Floats]:
        """The true values, under the names and in the shapes of `FDCM.estimates`."""
        height = np.linspace(0, 1, self.n_basis)
        apart = np.abs(height[:, None] - height)
        return {
            "intercept": 15 - 70 * np.minimum(height, 0.7),
            "beta": -6 * np.cos(np.pi * height)[None],
            "transition": 0.9 - 0.8 * height * (1 - height),
            "innovation": 0.5 * np.exp(-apart / 0.4),
            "alpha": (2 + np.sin(np.pi * height))[None],
            "correlation": (np.exp(-apart / 0.3) * np.cos(3 * apart))[None],
            "range": np.array([RANGE]),
            "sigma2": 0.4 + 0.4 * height,
        }

    def coefficients(self, sites: Floats, n_times: int, rng: np.random.Generator) -> Floats:
        """Times × sites × Q, without ε. The covariate is the site's y."""
        true, size = self.parameters, self.n_basis
        g, innovation = true["transition"], true["innovation"]
        state = np.linalg.cholesky(innovation / (1 - np.outer(g, g))) @ rng.normal(size=size)
        shocks = rng.normal(size=(n_times, size)) @ np.linalg.cholesky(innovation).T
        states = np.array([state := g * state + shock for shock in shocks])
        in_space = np.linalg.cholesky(np.exp(-cdist(sites, sites) / RANGE))
        along = true["alpha"].T * np.linalg.cholesky(true["correlation"][0])
        fields = in_space @ rng.normal(size=(n_times, len(sites), size)) @ along.T
        return true["intercept"] + sites[:, 1:] * true["beta"] + states[:, None] + fields

    def measure(self, sites: Floats, coefficients: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """Rows of x, y, t, u and the covariate, which is y again, and the curves there.

        `levels` are common to all, or else times × sites × levels.
        """
        levels = np.broadcast_to(levels, (*coefficients.shape[:2], levels.shape[-1]))
        time, site, _ = np.indices(levels.shape).reshape(3, -1)
        phi = BSpline.design_matrix(levels.ravel(), np.pad(self.knots, 3, "edge"), 3)
        X = np.column_stack([sites[site], time, levels.ravel(), sites[site, 1]])
        return X, phi.multiply(coefficients[time, site]).sum(axis=1)

    def observe(
        self, sites: Floats, coefficients: Floats, missing: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The profiles that are not missing, with ε, each at 3Q levels of its own."""
        count = 3 * self.n_basis
        noise = np.sqrt(self.parameters["sigma2"]) * rng.normal(size=coefficients.shape)
        jitter = rng.uniform(-0.5, 0.5, (*coefficients.shape[:2], count)) / (count - 1)
        jitter[..., [0, -1]] = 0
        X, y = self.measure(sites, coefficients + noise, np.linspace(0, 1, count) + jitter)
        kept = np.repeat(rng.random(coefficients.shape[:2]).ravel() >= missing, count)
        return X[kept], y[kept]
