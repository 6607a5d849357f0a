"""Between the user's coordinates and the plane in which a model is fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import shapely

from stpde.arrays import Floats
from stpde.geometry.polygons import Domain, width_of


@dataclass(frozen=True)
class Projection:
    """Planar coordinates stay as they are. Degrees become kilometres east and north of `centre`.

    The projection is stereographic, which keeps angles, so smoothing stays isotropic.
    """

    crs: str | None = None  # of the user's coordinates, if known
    centre: tuple[float, float] | None = None  # longitude and latitude, if they are degrees
    signed: bool = True  # whether the user's longitudes stop at ±180 rather than at 360

    @classmethod
    def local(cls, crs: str, degrees: Floats) -> Self:
        """The projection about the middle of these longitudes and latitudes."""
        longitude, latitude = np.radians(degrees).T
        direction = np.mean(np.cos(latitude) * np.exp(1j * longitude))
        east = np.degrees(np.angle(direction))
        north = np.degrees(np.arctan2(np.sin(latitude).mean(), abs(direction)))
        signed = bool(degrees[:, 0].max() <= 180)
        # Across Greenwich only signed longitudes run on unbroken.
        unbroken = signed or np.ptp(degrees[:, 0]) > 180
        return cls(
            crs, (round(float(east if unbroken else east % 360), 2), round(north, 2)), signed
        )

    def to_plane(self, points: Floats) -> Floats:
        return self._transform(points, "FORWARD")

    def from_plane(self, points: Floats) -> Floats:
        """The user's coordinates, with longitudes that run on unbroken across 180° or 0°."""
        return self.unwrap(self._transform(points, "INVERSE"))

    def region_from_plane(self, region: Domain) -> Domain:
        """A region in the user's coordinates. One that rings a pole is cut open behind it."""
        if self.centre is None:
            return region
        size, north = np.abs(region.bounds).max(), np.copysign(1, self.centre[1])
        pole = self.to_plane(np.array([[self.centre[0], 90 * north]]))[0]
        behind = shapely.LineString([pole, pole + [0, 2 * north * size]])
        if region.intersects(behind):
            region = region - behind.buffer(1e-6 * size) - shapely.Point(pole).buffer(1e-3 * size)
        # Straight sides bend in degrees.
        return shapely.transform(region.segmentize(region.length / 1000), self.from_plane)

    def unwrap(self, points: Floats) -> Floats:
        """The same places, with longitudes within 180° of the centre's."""
        if self.centre is None:
            return points
        turns = np.round((points[:, 0] - self.centre[0]) / 360)
        return np.column_stack([points[:, 0] - 360 * turns, points[:, 1]])

    def wrap(self, x: Floats) -> Floats:
        """Longitudes in the range that the user wrote them in."""
        if self.centre is None:
            return x
        return x - 360 * np.floor((x + 180 * self.signed) / 360)

    def _transform(self, points: Floats, direction: str) -> Floats:
        if self.centre is None:
            return points
        transformer = _stereographic(self.crs, *self.centre)
        return np.column_stack(transformer.transform(*points.T, direction=direction))


def conversion(source: Any, target: Any) -> Callable[[Floats], Floats] | None:
    """From one pyproj CRS to another, if both are known and they differ."""
    from pyproj import Transformer, network

    if source is None or target is None or source.equals(target, True):
        return None
    network.set_network_enabled(False)  # some builds of PROJ would download grids
    transformer = Transformer.from_crs(source, target, always_xy=True)
    return lambda points: np.column_stack(transformer.transform(*points.T))


def in_crs(shapes: list[Any], source: Any, target: Any) -> list[Any]:
    change = conversion(source, target)
    return bent(shapes, change) if change else shapes


def bent(
    shapes: list[Any], change: Callable[[Floats], Floats], longest: float = np.inf
) -> list[Any]:
    """The shapes in other coordinates, in which their long sides are curves."""
    side = min(width_of(shapes) / 20, longest)
    return [
        shapely.transform(s.segmentize(side) if s.is_valid and side else s, change) for s in shapes
    ]


@lru_cache(maxsize=4)
def _stereographic(crs: str, longitude: float, latitude: float) -> Any:
    from pyproj import CRS, Transformer

    earth = CRS(crs).get_geod()
    assert earth is not None
    plane = {"proj": "stere", "lon_0": longitude, "lat_0": latitude, "units": "km"}
    projected = CRS.from_dict(plane | {"a": earth.a, "b": earth.b})
    return Transformer.from_crs(projected.geodetic_crs, projected, always_xy=True)
