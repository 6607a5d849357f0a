"""Which triangle holds each point, found through a grid of cells."""

import numpy as np

from stpde.arrays import Floats, Indices, chunks

OUTSIDE = -1


class Locator:
    """Lists the triangles near each cell of a regular grid, so a point meets only a few."""

    def __init__(self, corners: Floats, tolerance: float) -> None:
        self._tolerance = tolerance
        self._first_corner = corners[:, 0]
        edges = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
        twice_area = np.linalg.det(edges[:, :2])[:, None]
        self._gradients = edges[..., ::-1] * [-1, 1] / twice_area[..., None]
        self._heights = np.abs(twice_area) / np.linalg.norm(edges, axis=2)

        low, high = corners.min(axis=1) - tolerance, corners.max(axis=1) + tolerance
        self._low, self._high = low.min(axis=0), high.max(axis=0)
        self._cell_size = np.sqrt(np.prod(self._high - self._low) / (4 * len(corners)))
        self._shape = self._cell(self._high) + 1
        self._members, self._starts = self._fill_cells(self._cell(low), self._cell(high))

    def __call__(self, points: Floats) -> tuple[Indices, Floats]:
        """Each point's triangle (or `OUTSIDE`) and barycentric weights (zeros if outside)."""
        triangle = np.full(len(points), OUTSIDE)
        weights = np.zeros((len(points), 3))
        near = np.flatnonzero(((points >= self._low) & (points <= self._high)).all(axis=1))
        for part in chunks(len(near), 40):
            triangle[near[part]], weights[near[part]] = self._search(points[near[part]])
        return triangle, weights

    def _cell(self, points: Floats) -> Indices:
        return ((points - self._low) / self._cell_size).astype(np.intp)

    def _fill_cells(self, first: Indices, last: Indices) -> tuple[Indices, Indices]:
        width, height = (last - first + 1).T
        counts = width * height
        triangle = np.repeat(np.arange(len(first)), counts)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        offset = np.column_stack(np.divmod(within, height[triangle]))
        cell = (first[triangle] + offset) @ [self._shape[1], 1]
        order = np.argsort(cell, kind="stable")
        return triangle[order], np.searchsorted(cell[order], np.arange(self._shape.prod() + 1))

    def _search(self, points: Floats) -> tuple[Indices, Floats]:
        triangle = np.full(len(points), OUTSIDE)
        weights = np.zeros((len(points), 3))
        depth = np.full(len(points), -self._tolerance)  # inside the best triangle so far
        cell = self._cell(points) @ [self._shape[1], 1]
        cursor, stop = self._starts[cell], self._starts[cell + 1]
        pending = np.flatnonzero(cursor < stop)
        while len(pending):
            candidate = self._members[cursor[pending]]
            offset = points[pending] - self._first_corner[candidate]
            barycentric = np.einsum("pcd,pd->pc", self._gradients[candidate], offset) + [1, 0, 0]
            candidate_depth = (barycentric * self._heights[candidate]).min(axis=1)
            better = candidate_depth > depth[pending]
            won = pending[better]
            triangle[won], weights[won] = candidate[better], barycentric[better]
            depth[won] = candidate_depth[better]
            cursor[pending] += 1
            pending = pending[(depth[pending] < 0) & (cursor[pending] < stop[pending])]
        weights = weights.clip(min=0)
        return triangle, weights / weights.sum(axis=1, keepdims=True).clip(min=1)
