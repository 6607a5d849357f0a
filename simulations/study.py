"""What a simulation study is."""

import zlib
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import shapely

from competitors import Sample
from simulations.claims import Claim
from stpde.arrays import Floats
from stpde.geometry.polygons import Domain

GRID_STEP = 0.05
BETA = 1.0  # the effect of the covariate, in every study that has one


class Replicate(NamedTuple):
    """One draw: what the methods see, and what they are judged against."""

    number: int
    sample: Sample
    truth: Floats  # the field on the study's grid
    parameters: dict[str, float]  # true values of what a method may estimate, such as beta


class Study(ABC):
    """A way to draw replicates, and what the literature says about the race on them."""

    name: str
    description: str
    has_time: bool
    published_replicates: int
    offers: tuple[str, ...] = ()  # the keys of its samples' `extras`

    @property
    @abstractmethod
    def domain(self) -> Domain:
        """The region."""

    @property
    @abstractmethod
    def grid(self) -> Floats:
        """The points x, y, (t) at which estimates are scored."""

    @property
    @abstractmethod
    def claims(self) -> list[Claim]:
        """The published claims."""

    @property
    def has_angle(self) -> bool:
        """Whether replicates have a true `angle` of anisotropy."""
        return False

    @abstractmethod
    def draw(self, number: int) -> Replicate:
        """The replicate of this number, which is always the same."""


def generator(study: str, stream: int | str) -> np.random.Generator:
    """The random numbers of a study's replicate, or of a named draw such as its sites."""
    key = [stream] if isinstance(stream, int) else [zlib.crc32(stream.encode()), 1]
    return np.random.default_rng([zlib.crc32(study.encode()), *key])


def space_grid(domain: Domain) -> Floats:
    """The multiples of the grid step that lie strictly inside the domain."""
    low, high = np.reshape(domain.bounds, (2, 2)) / GRID_STEP
    steps = np.mgrid[int(low[0]) : int(high[0]) + 1, int(low[1]) : int(high[1]) + 1]
    points = GRID_STEP * steps.reshape(2, -1).T
    return points[shapely.contains_xy(domain.buffer(-1e-9), points)]


def at_times(sites: Floats, times: Floats) -> Floats:
    """Every site at every time, site by site."""
    return np.column_stack([np.repeat(sites, len(times), axis=0), np.tile(times, len(sites))])
