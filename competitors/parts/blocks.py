"""Blocks of consecutive times, small enough to factorise."""

from typing import NamedTuple, Self

import numpy as np

from competitors.parts.units import has_full_rank
from stpde.arrays import Floats, Indices, distinct_sites

LEAST_TIMES = 4  # in a block, or it says too little about the correlation in time


class Block(NamedTuple):
    """Some rows of a sample: their distinct sites and times, and each row's index in those."""

    rows: Indices
    sites: Floats
    site: Indices
    times: Floats
    time: Indices

    @classmethod
    def of(cls, points: Floats, rows: Indices) -> Self:
        times, time = np.unique(points[rows, 2], return_inverse=True)
        return cls(rows, *distinct_sites(points[rows]), times, time)

    @property
    def dense_cost(self) -> float:
        """Roughly the floating-point operations in one trial of the likelihood."""
        return len(self.rows) ** 2 * (len(self.rows) + 3000.0)

    @property
    def panel_cost(self) -> float:
        """The same for a grid of sites × times with gaps, which cannot hold a cell twice."""
        n_sites, n_times = len(self.sites), len(self.times)
        if n_times == 1 or len(np.unique(self.site * n_times + self.time)) < len(self.rows):
            return np.inf
        n_cells = float(n_sites * n_times)
        n_columns = n_cells - len(self.rows) + n_times
        of_columns = n_cells * n_columns * (3 * n_columns + 2 * (n_sites + n_times) + 500)
        return of_columns + sum(size**2 * (10 * size + 3000.0) for size in (n_sites, n_times))

    @property
    def cost(self) -> float:
        return min(self.dense_cost, self.panel_cost)


def split_times(points: Floats, n_blocks: int, overlap: float = 0) -> list[Block]:
    """Blocks with equally many times, each extended both ways by a share of its length."""
    order = np.argsort(points[:, 2], kind="stable")
    starts = np.r_[np.unique(points[order, 2], return_index=True)[1], len(points)]
    n_times = len(starts) - 1
    edges = np.arange(n_blocks + 1) * n_times // n_blocks
    margin = int(np.ceil(overlap * n_times / n_blocks))
    first, last = (
        starts[(edges[:-1] - margin).clip(0)],
        starts[(edges[1:] + margin).clip(0, n_times)],
    )
    return [Block.of(points, order[a:b]) for a, b in zip(first, last, strict=True)]


def fewest_blocks(points: Floats, budget: float) -> list[Block]:
    """The coarsest split that costs at most `budget`, or else not much more than the cheapest."""
    most = max(len(np.unique(points[:, 2])) // LEAST_TIMES, 1)
    splits = []
    for count in np.unique(np.geomspace(1, most, 16).round().astype(int)):
        blocks = split_times(points, count)
        if (cost := sum(block.cost for block in blocks)) <= budget:
            return blocks
        splits.append((cost, blocks))
    cheapest = min(cost for cost, _ in splits)
    return next(blocks for cost, blocks in splits if cost <= 2 * cheapest)


def thinned(blocks: list[Block], budget: float, columns: Floats) -> list[Block]:
    """An evenly spread subset of blocks within the budget, or all if it would be rank deficient."""
    share = budget / sum(block.cost for block in blocks)
    count = int(np.clip(np.ceil(share * len(blocks)), 1, len(blocks)))
    kept = [blocks[int((i + 0.5) * len(blocks) / count)] for i in range(count)]
    return kept if has_full_rank(columns[np.concatenate([it.rows for it in kept])]) else blocks
