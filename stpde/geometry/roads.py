"""Anisotropy that follows a road network (Bernardi's thesis, chapter 3)."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from stpde.arrays import Floats, Indices
from stpde.errors import InputError, name_rows, note
from stpde.geometry.ellipse import MOST_AXIS_RATIO
from stpde.geometry.mesh import finite_points
from stpde.geometry.traffic import step_covariance
from stpde.progress import progress

MAX_VERTICES = 1_000_000
MAX_CELLS = 250_000
MAX_CARS = 1_000_000  # in a cell
MAX_TRIPS = 2_000_000_000  # in all cells
MAX_LINKS = 1_000  # in a cell: a random walk takes ever longer to find its way out
# Vertices snap to this share of a cell, which joins roads that miss each other by rounding alone.
PRECISION = 2.0**-20


class RoadDiffusion:
    """K(p) from random walks along roads: a function of position, for `Operator(diffusion=...)`.

    K is constant on each square cell of a grid, and has determinant one. It is proportional to
    I + (axis_ratio² − 1) C / c, where C is the mean covariance of the steps of the cell's cars and
    c is the trace of C for one road straight across a cell. Away from roads K is the identity.

    Parameters
    ----------
    roads : shapely lines, or one MultiLineString, in planar coordinates. Lines that cross meet.
    cell : the side of a cell, in the roads' units: about the width of the band that a road affects.
    bounds : (xmin, ymin, xmax, ymax), on which the grid is centred. By default those of the roads.
    axis_ratio : how many times further the field reaches along that straight road than across it.
    cars : how many drive through each cell.
    centred : take each car's steps about their own mean, rather than count each trip in both
        directions. That leaves out the drift along a road, so at a bend K may lie across it.
    seed : the same seed gives the same K.

    Attributes
    ----------
    roads : the lines, as one MultiLineString.
    cell, bounds : the side of a cell, and the extent of the whole grid.
    centres, matrices : each cell's centre and K, indexed by column and then by row.
    """

    def __init__(
        self,
        roads: shapely.Geometry | Iterable[shapely.Geometry],
        cell: float,
        *,
        bounds: ArrayLike | None = None,
        axis_ratio: float = 5,
        cars: int = 20_000,
        centred: bool = False,
        seed: int = 0,
    ) -> None:
        _check_settings(cell, axis_ratio, cars, seed)
        self.roads, self.cell = _checked_roads(roads), float(cell)
        self._corner, shape = _grid(_extent(self.roads, bounds), self.cell)
        self.bounds = tuple(np.r_[self._corner, self._corner + self.cell * shape].tolist())
        cells = np.argwhere(np.ones(shape))
        self.centres = (self._corner + self.cell * (cells + 0.5)).reshape(*shape, 2)

        covariances = np.zeros((len(cells), 2, 2))
        for index, links in progress(self._links(cells, cars).items(), "Driving", "cell"):
            rng = np.random.default_rng([seed, index])
            covariances[index] = step_covariance(links, cars, rng, centred)
        if not self.roads.is_empty and not covariances.any():
            note(
                "No road reaches the border of a cell, so K is the identity everywhere. "
                "Check that cell and bounds are in the roads' units."
            )
        self.matrices = _unit_matrices(covariances, axis_ratio, centred).reshape(*shape, 2, 2)

    def __call__(self, points: ArrayLike) -> Floats:
        """K at each of (n, 2) points, as an (n, 2, 2) array. Beyond the grid it is the identity."""
        at, shape = self._in_cells(finite_points(points, "points")), self.matrices.shape[:2]
        column, row = np.clip(at, 0, np.subtract(shape, 1)).astype(int).T
        inside = ((at >= -PRECISION) & (at <= np.add(shape, PRECISION))).all(axis=1)
        return np.where(np.reshape(inside, (-1, 1, 1)), self.matrices[column, row], np.eye(2))

    def __repr__(self) -> str:
        columns, rows = self.matrices.shape[:2]
        return f"RoadDiffusion({columns} × {rows} cells of side {self.cell:g})"

    def _in_cells(self, points: Floats) -> Floats:
        return (points - self._corner) / self.cell

    def _links(self, cells: Indices, cars: int) -> dict[int, Any]:
        """For each cell with roads, their stretches between junctions, dead ends and its border."""
        points, line = shapely.get_coordinates(shapely.get_parts(self.roads), return_index=True)
        points = np.round(self._in_cells(points) / PRECISION) * PRECISION
        pairs = np.stack([points[:-1], points[1:]], axis=1)[line[:-1] == line[1:]]
        segments = shapely.linestrings(pairs[(pairs[:, 0] != pairs[:, 1]).any(axis=1)])
        squares = shapely.box(*cells.T, *(cells + 1).T)
        square, segment = shapely.STRtree(squares).query(segments, "intersects")[::-1]
        order = np.argsort(square, kind="stable")
        reached, group = np.unique(square[order], return_inverse=True)
        if len(reached) * cars > MAX_TRIPS:
            raise InputError(
                f"{cars:,} cars in each of {len(reached):,} cells with roads are over the limit of "
                f"{MAX_TRIPS:,} trips. Use fewer cars or larger cells."
            )
        nearby = shapely.multilinestrings(segments[segment[order]], indices=group)
        found = {}
        for number, index in enumerate(progress(reached, "Cutting roads", "cell")):
            # An overlay also splits lines where they cross, and drops repeats.
            cut = shapely.intersection(nearby[number], squares[index], grid_size=PRECISION)
            links = shapely.get_parts(shapely.line_merge(cut))
            if len(links) > MAX_LINKS:
                x, y = self.centres.reshape(-1, 2)[index]
                raise InputError(
                    f"The cell at ({x:.7g}, {y:.7g}) has {len(links):,} stretches of road; the "
                    f"limit is {MAX_LINKS:,}. Use smaller cells, or only the main roads."
                )
            if len(links):
                found[int(index)] = links
        return found


def _unit_matrices(covariances: Floats, axis_ratio: float, centred: bool) -> Floats:
    straight = [shapely.LineString([(0, 0.5), (1, 0.5)])]
    unit = np.trace(step_covariance(straight, 1, np.random.default_rng(0), centred))
    matrices = np.eye(2) + (axis_ratio**2 - 1) * covariances / unit
    return matrices / np.sqrt(np.linalg.det(matrices))[:, None, None]


def _grid(extent: Floats, cell: float) -> tuple[Floats, Indices]:
    """The lower left corner and the shape of the least grid that covers the extent."""
    low, high = extent
    shape = np.maximum(np.ceil((high - low) / cell - PRECISION), 1)
    if shape.max() > MAX_CELLS or shape.prod() > MAX_CELLS:
        width, height = high - low
        raise InputError(
            f"cell={cell:g} is too small for an extent of {width:g} × {height:g}: the grid may "
            f"have {MAX_CELLS:,} cells. Use larger cells, or smaller bounds."
        )
    return (low + high - cell * shape) / 2, shape.astype(int)


def _extent(roads: shapely.MultiLineString, bounds: Any) -> Floats:
    if bounds is None:
        return np.zeros((2, 2)) if roads.is_empty else np.reshape(roads.bounds, (2, 2))
    try:
        extent = np.asarray(bounds, dtype=float).reshape(2, 2)
    except (TypeError, ValueError):
        extent = np.full((2, 2), np.nan)
    if not np.isfinite(extent).all() or (extent[0] > extent[1]).any():
        raise InputError(f"bounds must be finite (xmin, ymin, xmax, ymax), not {bounds!r:.80}.")
    return extent


def _checked_roads(roads: Any) -> shapely.MultiLineString:
    if isinstance(roads, shapely.GeometryCollection):
        roads = roads.geoms
    given = list(roads) if isinstance(roads, Iterable) and not isinstance(roads, str) else [roads]
    wrong = np.array(
        [not isinstance(road, shapely.LineString | shapely.MultiLineString) for road in given]
    )
    if wrong.any():
        raise InputError(
            "roads must be shapely LineStrings or MultiLineStrings, not "
            f"{type(given[wrong.argmax()]).__name__}: see {name_rows(wrong, 'road')}."
        )
    points, road = shapely.get_coordinates(given, return_index=True)
    if len(points) > MAX_VERTICES:
        raise InputError(
            f"The roads have {len(points):,} vertices; the limit is {MAX_VERTICES:,}. "
            "Simplify them, or keep only the main ones."
        )
    broken = np.bincount(road[~np.isfinite(points).all(axis=1)]) > 0
    if broken.any():
        raise InputError(f"A vertex is NaN or infinite in {name_rows(broken, 'road')}.")
    lines = shapely.force_2d(shapely.get_parts(given))
    return shapely.MultiLineString(list(lines[~shapely.is_empty(lines)]))


def _check_settings(cell: Any, axis_ratio: Any, cars: Any, seed: Any) -> None:
    if not isinstance(cell, Real) or not 0 < float(cell) < np.inf:
        raise InputError(f"cell must be a positive number, not {cell!r}.")
    if not isinstance(axis_ratio, Real) or not 1 <= float(axis_ratio) <= MOST_AXIS_RATIO:
        raise InputError(f"axis_ratio must be from 1 to {MOST_AXIS_RATIO}, not {axis_ratio!r}.")
    if not isinstance(cars, Integral) or not 1 <= int(cars) <= MAX_CARS:
        raise InputError(f"cars must be a whole number from 1 to {MAX_CARS:,}, not {cars!r}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, zero or more, not {seed!r}.")
