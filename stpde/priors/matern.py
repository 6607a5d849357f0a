"""The Matérn field on the whole plane, in closed form."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import squareform
from scipy.special import gammaln, kve

from stpde.arrays import Floats, Indices, chunks
from stpde.geometry.ellipse import MOST_AXIS_RATIO, Ellipse, unit_matrix, unit_matrix_derivatives
from stpde.parameters import Parameter, linear
from stpde.priors.base import Joint
from stpde.priors.kernel import DenseKernel, Points, selection
from stpde.priors.vecchia import Vecchia

CACHE_CELLS = 16_384  # at once, which is three times as fast as whole arrays
LOG_STEP = 0.01
LOG_DISTANCES = np.arange(-18, 3.2, LOG_STEP)  # in ranges; by the last, every order has died out
NU = Parameter("nu", 1, 0.5, 3, prior=(1, 0.7))
ANISOTROPY_PRIOR_SD = 0.35


def range_parameter(extent: float, spacing: float, start: float) -> Parameter:
    """For sites that span `extent`, of which nothing finer than `spacing` can be seen."""
    return Parameter(
        "range", max(start, 2 * spacing), spacing / 4, 20 * extent, prior=(start, 1.5),
        at_lower="the field is uncorrelated from site to site, as noise is. Drop it, use a random "
        "effect of the site, or give a finer mesh",
        at_upper="the field is a smooth trend across the region. Add the coordinates as fixed "
        "effects",
    )  # fmt: skip


def shape_parameters(estimated: bool) -> list[Parameter]:
    """The (a, b) of `geometry.ellipse`."""
    bound = np.log(MOST_AXIS_RATIO) if estimated else 0
    extreme = f"the axis ratio is {MOST_AXIS_RATIO} or more. Give anisotropy=False, or use priors"
    shape = Parameter("a", 0, -bound, bound, linear(), (0, ANISOTROPY_PRIOR_SD), extreme, extreme)
    return [shape, replace(shape, name="b")]


def reported_shape(a: float, b: float) -> dict[str, float]:
    """Those parameters as the user sees them, with the angle in degrees."""
    ellipse = Ellipse.of(unit_matrix(np.array([a, b])))
    return {"axis_ratio": ellipse.axis_ratio, "angle": np.degrees(ellipse.angle)}


class Correlation:
    """2^(1−ν) / Γ(ν) · z^ν K_ν(z) at z = √(8ν) h, for h in ranges.

    Bessel functions are slow, so it is a cubic spline in log h, good to ten digits.
    """

    def __init__(self, nu: float) -> None:
        self._nu = nu
        self._cubics = CubicSpline(LOG_DISTANCES, self._tabulated(nu)).c

    def __call__(self, squared_distances: Floats) -> Floats:
        return _horner(self._cubics, *_pieces(squared_distances))

    def by_log_distance(self, squared_distances: Floats) -> Floats:
        return _horner(self._cubics[:3] * [[3], [2], [1]], *_pieces(squared_distances))

    def by_nu(self, squared_distances: Floats) -> Floats:
        return _horner(self._cubics_by_nu, *_pieces(squared_distances))

    @cached_property
    def _cubics_by_nu(self) -> Floats:
        step = 1e-4 * self._nu
        table = (self._tabulated(self._nu + step) - self._tabulated(self._nu - step)) / (2 * step)
        return CubicSpline(LOG_DISTANCES, table).c

    @staticmethod
    def _tabulated(nu: float) -> Floats:
        z = np.sqrt(8 * nu) * np.exp(LOG_DISTANCES)
        return 2 * np.exp(nu * np.log(z / 2) - z - gammaln(nu)) * kve(nu, z)


correlation = lru_cache(maxsize=8)(Correlation)


def _pieces(squared_distances: Floats) -> tuple[Indices, Floats]:
    """The piece of the spline, and how far along it."""
    position = np.log(squared_distances.clip(*np.exp(2 * LOG_DISTANCES[[0, -2]])))
    position = position / 2 - LOG_DISTANCES[0]
    piece = (position * (1 / LOG_STEP)).astype(np.intp)
    return piece, position - LOG_STEP * piece


def _horner(coefficients: Floats, piece: Indices, offset: Floats) -> Floats:
    total = coefficients[0].take(piece)
    for row in coefficients[1:]:
        total *= offset
        total += row.take(piece)
    return total


class Matern(DenseKernel):
    """Variance one. Points are x + iy, and the parameters are the range, a, b and ν."""

    def __init__(self, points: NDArray[Any], parameters: list[Parameter]) -> None:
        super().__init__(points)
        self.parameters = parameters
        first, second = np.triu_indices(len(points), 1)
        self._lags = _products(points[first] - points[second])

    def kernel(self, first: NDArray[Any], second: NDArray[Any]) -> Floats:
        first, second = np.broadcast_arrays(*map(self._isotropic, (first, second)))
        values = np.empty(first.shape)
        for part in chunks(
            len(values), 1, max(CACHE_CELLS * len(values) // max(values.size, 1), 1)
        ):
            lags = first[part] - second[part]
            values[part] = self._correlation(lags.real**2 + lags.imag**2)
        return values

    @cached_property
    def kernel_matrix(self) -> Floats:
        matrix = squareform(self._correlation(self._metric @ self._lags))
        np.fill_diagonal(matrix, 1)
        return matrix

    def kernel_derivatives(self) -> Floats:
        length, shape = self.values[0], self.values[1:3]
        squared = self._metric @ self._lags
        by_log = self._correlation.by_log_distance(squared)
        derivatives = np.zeros((4, len(self.points), len(self.points)))
        derivatives[0] = squareform(by_log / -length)
        if not all(one.is_fixed for one in self.parameters[1:3]):
            by_log /= 2 * squared.clip(min=1e-300)
            for k, change in enumerate(unit_matrix_derivatives(-shape), 1):
                derivatives[k] = squareform(by_log * (_entries(change / -(length**2)) @ self._lags))
        if not self.parameters[3].is_fixed:
            derivatives[3] = squareform(self._correlation.by_nu(squared))
        return derivatives

    def dual_design(self, keys: Points) -> Floats | None:
        if (self.find(keys.points) >= 0).all():
            return None
        return keys.averaged(self.kernel(keys.points[:, None], self.points))

    def on(self, points: NDArray[Any]) -> "Matern":
        return Matern(points, list(self.parameters)).at(self.values)

    def joint(self, fitted: Points, keys: Points) -> Joint:
        field, (first, second) = self.vecchia(keys.points)
        return Joint([fitted.averaged(first), keys.averaged(second)], field.colour, field.matmul)

    def vecchia(self, points: NDArray[Any]) -> tuple[Vecchia, list[Any]]:
        """The field at the fitted points and these, and the design of either set."""
        others = np.random.default_rng(0).permutation(np.setdiff1d(points, self.points))
        every = np.concatenate([self.points, others])
        order = np.argsort(every)
        designs = [
            selection(order[np.searchsorted(every[order], some)], len(every))
            for some in (self.points, points)
        ]
        isotropic = self._isotropic(every).view(float).reshape(-1, 2)
        field = Vecchia(isotropic, lambda i, j: self.kernel(every[i], every[j]), len(self.points))
        return field, designs

    def _isotropic(self, points: NDArray[Any]) -> NDArray[Any]:
        """In coordinates where the range is one in every direction."""
        lags, (of_x, of_y) = points - self.points[0], self._whitening
        return of_x * lags.real + of_y * lags.imag

    @cached_property
    def _whitening(self) -> NDArray[Any]:
        return unit_matrix(-self.values[1:3] / 2) @ [1, 1j] / self.values[0]

    @cached_property
    def _correlation(self) -> Correlation:
        return correlation(float(self.values[3]))

    @cached_property
    def _metric(self) -> Floats:
        return _entries(unit_matrix(-self.values[1:3]) / self.values[0] ** 2)


def _products(lags: NDArray[Any]) -> Floats:
    return np.array([lags.real**2, 2 * lags.real * lags.imag, lags.imag**2])


def _entries(matrix: Floats) -> Floats:
    return matrix.ravel()[[0, 1, 3]]
