"""Moves the lower triangle of a front's update to and from its parent, block by block."""

from itertools import pairwise

import numpy as np

from stpde.arrays import Floats, Indices

Block = tuple[slice | Indices, slice]


class Scatter:
    """For increasing `places` in a front that has `n_own` unknowns of its own.

    The front is held as its panel, and the square of its later unknowns.
    """

    def __init__(self, places: Indices, n_own: int) -> None:
        self._blocks: list[tuple[bool, Block, Block]] = []
        breaks = (np.diff(places) != 1) | (places[1:] == n_own)
        bounds = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(places)]
        shifted = places - n_own
        for a, b in pairwise(bounds):
            beyond = bool(places[a] >= n_own)
            there = shifted if beyond else places
            self._blocks.append(
                (
                    beyond,
                    (there[a:], slice(there[a], there[a] + b - a)),
                    (slice(a, None), slice(a, b)),
                )
            )

    def add(self, update: Floats, front: tuple[Floats, Floats]) -> None:
        for half, there, here in self._blocks:
            front[half][there] += update[here]

    def gather(self, front: tuple[Floats, Floats], square: Floats) -> None:
        for half, there, here in self._blocks:
            square[here] = front[half][there]
