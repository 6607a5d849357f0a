"""The regression of profiles on covariates: β_0(u) + Σ x_k(u) β_k(u), with splines for the β."""

from typing import NamedTuple, Self

import numpy as np

from stpde.arrays import Floats, Mask
from stpde.errors import InputError
from stpde.functional.smoothing import Smoother

LEAST_CONTRAST = 1e-5  # between profiles, as a share of a covariate's whole spread


class Regression(NamedTuple):
    """The regressors are x and y if there is a `drift`, and then the covariates.

    They enter centred and scaled. Each has Q entries in β, after the intercept's.
    """

    drift: bool
    meridian: float  # about which longitudes run on unbroken; NaN in the plane
    centres: Floats = np.empty(0)
    scales: Floats = np.empty(0)
    functional: Mask = np.empty(0, dtype=bool)  # whether each changes along a profile

    @classmethod
    def of(
        cls, smoother: Smoother, smoothing: float, names: list[str], drift: bool, geographic: bool
    ) -> Self:
        """Standardise the regressors, and refuse collinear ones. `names` label the covariates."""
        profiles = smoother.profiles
        meridian = np.angle(np.exp(1j * np.radians(profiles.sites[:, 0])).mean(), deg=True)
        regression = cls(drift, float(meridian) if geographic else np.nan)
        covariates = regression._regressors(profiles.X)
        varying = [profiles.varies(4 + k) for k in range(len(names))]
        if drift:
            varying, names = [False, False, *varying], ["x of the drift", "y of the drift", *names]
        centres, scales = covariates.mean(axis=0), covariates.std(axis=0)
        for name, values, scale in zip(names, covariates.T, scales, strict=True):
            if scale <= 1e-12 * abs(values[0]) or smoother.departure(values) <= 1e-6 * scale:
                raise InputError(
                    f"The covariate {name} is the same in every profile, so it cannot be told "
                    "apart from the mean curve. Leave it out."
                )
        news = np.abs(_triangle((covariates - centres) / scales).diagonal())
        if (copies := news <= 1e-6 * np.sqrt(len(covariates))).any():
            raise InputError(
                f"The covariate {names[copies.argmax()]} is a combination of those before it"
                f"{', x and y included' if drift else ''}. Leave it out."
            )
        regression = cls(drift, regression.meridian, centres, scales, np.array(varying, dtype=bool))
        _require_contrasts(regression.design(smoother, smoothing), names, smoother.basis.levels)
        return regression

    def factors(self, table: Floats) -> Floats:
        """What multiplies each curve of β, at rows of x, y, t, u and covariates."""
        scaled = (self._regressors(table) - self.centres) / self.scales
        return np.column_stack([np.ones(len(table)), scaled])

    def rows(self, table: Floats, phi: Floats) -> Floats:
        """The design of single measurements, whose splines have the values `phi`."""
        return (self.factors(table)[:, :, None] * phi[:, None]).reshape(len(phi), -1)

    def design(self, smoother: Smoother, smoothing: float) -> Floats:
        """The design of the coefficients, profiles × Q × β.

        A curve's columns are the products x(u) φ_q(u), smoothed as the response is.
        """
        profiles, size = smoother.profiles, len(smoother.basis)
        factors = self.factors(profiles.X)
        design = np.kron(factors[profiles.starts, None], np.eye(size))
        for k in 1 + np.flatnonzero(self.functional):
            for q, phi in enumerate(smoother.basis.values(profiles.levels).T):
                design[..., k * size + q] = smoother.coefficients(factors[:, k] * phi, smoothing)
        return design

    def to_user(self, size: int) -> Floats:
        """The matrix that turns β into that of the covariates as they were given."""
        change = np.diag(np.r_[1, 1 / self.scales])
        change[0, 1:] = -self.centres / self.scales
        return np.kron(change, np.eye(size))

    def _regressors(self, table: Floats) -> Floats:
        if not self.drift:
            return table[:, 4:]
        turns = np.nan_to_num(np.round((table[:, 0] - self.meridian) / 360))
        return np.column_stack([table[:, 0] - 360 * turns, table[:, 1], table[:, 4:]])


def _require_contrasts(design: Floats, names: list[str], levels: Floats) -> None:
    """A covariate's effect is a curve, so it must tell profiles apart at every level."""
    count, size, width = design.shape
    triangle = _triangle(design.reshape(-1, width))
    for k, name in enumerate(names, 1):
        own = slice(k * size, (k + 1) * size)
        _, contrasts, directions = np.linalg.svd(triangle[own, own])
        if contrasts[-1] < LEAST_CONTRAST * np.sqrt(count):
            raise InputError(
                f"Near the level {levels[np.abs(directions[-1]).argmax()]:.6g}, the covariate "
                f"{name} is the same in every profile, or follows from those before it. Its "
                "effect there cannot be estimated: leave it out, or use its mean over each profile."
            )


def _triangle(columns: Floats) -> Floats:
    return np.asarray(np.linalg.qr(columns, "r"))
