"""A product-sum covariance in space and time, and its derivatives."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform

from competitors.parts.matern import Matern
from stpde.arrays import Floats
from stpde.geometry.ellipse import unit_matrix, unit_matrix_derivatives

Part = Literal["lasting", "varying", "in_time", "level"]
# A parameter's name, the part that it changes, and the derivative of that part.
Derivative = tuple[str, Part, Floats]


class Parts(NamedTuple):
    """The covariance is lasting[s, s'] + varying[s, s'] · in_time[t, t'] + level[t, t']."""

    lasting: Floats
    varying: Floats
    in_time: Floats
    level: Floats


# For each part in space: the names of its field's variance and range, and of its sites' variance.
IN_SPACE: dict[Part, tuple[str, str, str]] = {
    "lasting": ("lasting", "lasting_range", "lasting_site"),
    "varying": ("field", "range", "site"),
}


class ProductSum:
    """A lasting field, a field that varies in time, and a level that all sites share.

    Each field is Matérn in space, plus an independent effect at each site. The two have one order
    and one ellipse. The varying field and the level are Matérn in time, of one order.

    The parameters are logs, but for the ellipse's `shape_a` and `shape_b`. Variances are in units
    of the noise's. A variance that is left out is zero, and a range that is left out is one.
    """

    def __init__(self, parameters: Mapping[str, float]) -> None:
        self.parameters = parameters
        shape = np.array([parameters.get("shape_a", 0), parameters.get("shape_b", 0)])
        self.ellipse = unit_matrix(shape)
        self._whitening = unit_matrix(-shape / 2)
        self._metric_derivatives = -unit_matrix_derivatives(-shape)
        self._in_space = _matern(self.value("order", 0.5))
        self._in_time = _matern(self.value("time_order", 0.5))

    def value(self, name: str, default: float = 0) -> float:
        return float(np.exp(self.parameters[name])) if name in self.parameters else default

    @property
    def sill(self) -> float:
        return sum(map(self.value, ["field", "site", "lasting", "lasting_site", "level"]))

    def between(self, sites: Floats, times: Floats, to_sites: Floats, to_times: Floats) -> Parts:
        distance = cdist(sites @ self._whitening, to_sites @ self._whitening)
        same = cdist(sites, to_sites, "chebyshev") == 0
        lag = np.abs(times[:, None] - to_times)
        lasting, varying = (
            self._term(self._in_space, variance, extent, distance) + self.value(site) * same
            for variance, extent, site in IN_SPACE.values()
        )
        return Parts(lasting, varying, *self._time_parts(lag))

    def among(self, sites: Floats, times: Floats) -> Parts:
        """`between` distinct sites and themselves, at half the cost."""
        distance = pdist(sites @ self._whitening)
        lasting, varying = (
            _symmetric(
                self._term(self._in_space, variance, extent, distance),
                self.value(variance) + self.value(site),
            )
            for variance, extent, site in IN_SPACE.values()
        )
        return Parts(lasting, varying, *self._time_parts(np.abs(times[:, None] - times)))

    def derivatives(self, sites: Floats, times: Floats, parts: Parts) -> Iterator[Derivative]:
        """The derivatives of `parts`, which are those `among` the sites and times."""
        for derivative in (
            *self._space_derivatives(sites, parts),
            *self._time_derivatives(times, parts),
        ):
            if derivative[0] in self.parameters:
                yield derivative

    def _term(self, matern: Matern, variance: str, extent: str, distance: Floats) -> Floats:
        if variance not in self.parameters:
            return np.zeros_like(distance)
        return self.value(variance) * matern(distance / self.value(extent, 1))

    def _time_parts(self, lag: Floats) -> tuple[Floats, Floats]:
        in_time = self._in_time(lag / self.value("time_range", 1))
        return in_time, self._term(self._in_time, "level", "level_range", lag)

    def _space_derivatives(self, sites: Floats, parts: Parts) -> Iterator[Derivative]:
        distance = pdist(sites @ self._whitening)
        stretches = {}  # the derivatives of the log distance
        if "shape_a" in self.parameters:
            first, second = np.triu_indices(len(sites), 1)
            steps = sites.take(first, axis=0) - sites.take(second, axis=0)
            for name, metric in zip(["shape_a", "shape_b"], self._metric_derivatives, strict=True):
                squares = np.einsum("pi,pi->p", steps @ metric, steps)
                stretches[name] = squares / (2 * distance**2).clip(min=1e-300)
        for part, (variance, extent, site) in IN_SPACE.items():
            if variance not in self.parameters:
                continue
            at_sites = self.value(site) * np.eye(len(sites))
            yield site, part, at_sites
            yield variance, part, getattr(parts, part) - at_sites
            by_distance, by_order = self._in_space.derivatives(distance / self.value(extent, 1))
            by_pair = {name: by_distance * stretch for name, stretch in stretches.items()}
            for name, derivative in (by_pair | {extent: -by_distance, "order": by_order}).items():
                yield name, part, squareform(self.value(variance) * derivative)

    def _time_derivatives(self, times: Floats, parts: Parts) -> Iterator[Derivative]:
        yield "level", "level", parts.level
        if "time_range" not in self.parameters:
            return
        lag = np.abs(times[:, None] - times)
        terms: list[tuple[Part, str, float]] = [
            ("in_time", "time_range", 1),
            ("level", "level_range", self.value("level")),
        ]
        for part, extent, variance in terms:
            by_lag, by_order = self._in_time.derivatives(lag / self.value(extent, 1))
            yield extent, part, -variance * by_lag
            yield "time_order", part, variance * by_order


_matern = lru_cache(maxsize=4)(Matern)


def _symmetric(by_pair: Floats, diagonal: float) -> Floats:
    matrix = squareform(by_pair)
    np.fill_diagonal(matrix, diagonal)
    return matrix
