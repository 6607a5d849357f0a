"""Which triangle holds each point, found through a grid of cells."""

import numpy as np

from stpde.arrays import Floats, Indices, chunks

OUTSIDE = -1
CELLS_PER_TRIANGLE = 5
CACHE_ROWS = 16_384  # chunks that fit the processor's cache are twice as fast


class Locator:
    """Lists the triangles that meet each cell, likeliest first, so a point tries one or two.

    The grid's lines lie at quantiles of the triangles, so cells are small where those are.
    """

    def __init__(self, corners: Floats, tolerance: float) -> None:
        self._tolerance = tolerance
        edges = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
        twice_area = edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]
        gradients = edges[..., ::-1] * [-1, 1] / twice_area[:, None, None]
        self._frames = np.hstack([corners[:, 0], gradients[:, 1], gradients[:, 2]])
        self._heights = np.abs(twice_area)[:, None] / np.linalg.norm(edges, axis=2)

        low, high = corners.min(axis=1) - tolerance, corners.max(axis=1) + tolerance
        self._low, self._high = low.min(axis=0), high.max(axis=0)
        extent = self._high - self._low
        counts = np.sqrt(CELLS_PER_TRIANGLE * len(corners) * extent / extent[::-1])
        self._lines = [
            np.unique(np.quantile(np.r_[a, b], np.linspace(0, 1, 2 + int(min(count, len(a))))))
            for a, b, count in zip(low.T, high.T, counts, strict=True)
        ]
        self._members, self._starts = self._fill_cells(low, high, gradients)

    def __call__(self, points: Floats) -> tuple[Indices, Floats]:
        """Each point's triangle (or `OUTSIDE`) and barycentric weights (zeros if outside)."""
        triangle, weights = np.empty(len(points), dtype=np.intp), np.empty((len(points), 3))
        for part in chunks(len(points), 1, CACHE_ROWS):
            x, y = np.ascontiguousarray(points[part].T)
            triangle[part], weights[part] = self._search(x, y)
        return triangle, weights

    def _cells(self, x: Floats, y: Floats) -> list[Indices]:
        return [
            np.searchsorted(lines[1:-1], v) for lines, v in zip(self._lines, (x, y), strict=True)
        ]

    def _fill_cells(self, low: Floats, high: Floats, gradients: Floats) -> tuple[Indices, Indices]:
        first, last = np.array(self._cells(*low.T)), np.array(self._cells(*high.T))
        width, height = last - first + 1
        counts = width * height
        triangle = np.repeat(np.arange(len(low)), counts)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        column, row = first[:, triangle] + np.divmod(within, height[triangle])
        xs, ys = self._lines
        dx, dy = np.diff(xs)[column] / 2, np.diff(ys)[row] / 2
        at_centre = self._barycentric(triangle, xs[column] + dx, ys[row] + dy)
        meets = np.ones(len(triangle), dtype=bool)
        for weight, slopes, heights in zip(
            at_centre, np.abs(gradients).T.swapaxes(0, 1), self._heights.T, strict=True
        ):
            highest = weight + slopes[0][triangle] * dx + slopes[1][triangle] * dy
            meets &= highest * heights[triangle] >= -self._tolerance
        cell = (column * (len(ys) - 1) + row)[meets]
        remoteness = np.arctan(-np.minimum.reduce(at_centre)[meets]) / 4  # under a half either way
        sizes = np.bincount(cell, minlength=(len(xs) - 1) * (len(ys) - 1))
        return triangle[meets][np.argsort(cell + remoteness)], np.r_[0, np.cumsum(sizes)]

    def _barycentric(self, triangle: Indices, x: Floats, y: Floats) -> list[Floats]:
        x0, y0, ax, ay, bx, by = self._frames.take(triangle, axis=0).T
        dx, dy = x - x0, y - y0
        second, third = ax * dx + ay * dy, bx * dx + by * dy
        return [1 - second - third, second, third]

    def _search(self, x: Floats, y: Floats) -> tuple[Indices, Floats]:
        triangle = np.full(len(x), OUTSIDE)
        depth = np.full(len(x), -self._tolerance)  # inside the best triangle so far
        column, row = self._cells(x, y)
        cell = column * (len(self._lines[1]) - 1) + row
        cursor, stop = self._starts[cell], self._starts[cell + 1]
        (west, south), (east, north) = self._low, self._high
        near = (x >= west) & (x <= east) & (y >= south) & (y <= north)
        pending = np.flatnonzero(near & (cursor < stop))
        while len(pending):
            candidate = self._members[cursor[pending]]
            a, b, c = self._barycentric(candidate, x[pending], y[pending])
            heights = self._heights.take(candidate, axis=0).T
            found = np.minimum(np.minimum(a * heights[0], b * heights[1]), c * heights[2])
            better = np.flatnonzero(found > depth[pending])
            triangle[pending[better]], depth[pending[better]] = candidate[better], found[better]
            pending = pending[found < 0]
            cursor[pending] += 1
            pending = pending[cursor[pending] < stop[pending]]
        with np.errstate(invalid="ignore"):
            weights = np.where(triangle == OUTSIDE, 0, self._barycentric(triangle, x, y)).clip(
                min=0
            )
        return triangle, (weights / weights.sum(axis=0).clip(min=1)).T
