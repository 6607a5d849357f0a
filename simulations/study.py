"""What a simulation study is."""

import pickle
import zlib
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
import shapely

from competitors import Sample
from competitors.definitions import Recorded, named_subclasses
from competitors.plugins import FROM_FILE
from competitors.sweeps import Grid, variants
from stpde import InputError
from stpde.arrays import Floats
from stpde.geometry.polygons import Domain

if TYPE_CHECKING:
    from simulations.claims import Claim

GRID_STEP = 0.05
BETA = 1.0  # the effect of the covariate, in every study that has one


class Replicate(NamedTuple):
    """One draw: what the methods see, and what they are judged against."""

    number: int
    sample: Sample
    truth: Floats  # the field on the study's grid
    parameters: Mapping[str, float] = {}  # true values of what a method may estimate, such as beta


class Study(Recorded):
    """A way to draw replicates, and what the literature says about the race on them.

    A subclass with a `name` is found and run, and so is each object in a module's list `STUDIES`.
    """

    name: str
    description: str
    has_time = False
    published_replicates = 50
    offers: tuple[str, ...] = ()  # the keys of its samples' `extras`
    # Values for attributes. The study is run once for each combination.
    parameters: ClassVar[Grid]
    opt_in = False  # True to run only when named
    from_paper = False  # True to count its claims among the published ones

    @property
    @abstractmethod
    def domain(self) -> Domain:
        """The region."""

    @abstractmethod
    def draw(self, number: int) -> Replicate:
        """The replicate of this number, which is always the same."""

    @cached_property
    def grid(self) -> Floats:
        """The points x, y, (t) at which estimates are scored. With time, define it yourself."""
        return space_grid(self.domain, np.sqrt(self.domain.area / 5000))

    @property
    def claims(self) -> Sequence["Claim"]:
        """The published claims."""
        return []

    @property
    def has_angle(self) -> bool:
        """Whether replicates have a true `angle` of anisotropy."""
        return False

    @property
    def title(self) -> str:
        """For a figure, whose text takes $ for mathematics."""
        return f"{self.name}: {self.description}".replace("$", r"\$")

    def files(self) -> list[Path]:
        """Data that it reads, from the folder of its own file. An edit to one redraws the study."""
        return []

    def checked_draw(self, number: int) -> Replicate:
        """`draw`, with an error that explains any replicate on which no method could be scored."""
        replicate = self.draw(number)
        if fault := self._fault(replicate, number):
            raise InputError(f"Replicate {number} of the study {self.name}: {fault}.")
        return replicate

    def _fault(self, replicate: Replicate, number: int) -> str | None:
        if not isinstance(replicate, Replicate) or replicate.number != number:
            return f"draw({number}) must give Replicate({number}, sample, truth)"
        sample, grid = replicate.sample, self.grid
        arrays = {
            "sample.X": sample.X,
            "sample.y": sample.y,
            "truth": replicate.truth,
            "grid": grid,
        }
        for name, values in arrays.items():
            if not isinstance(values, np.ndarray) or not np.isfinite(values).all():
                return f"{name} must be a NumPy array of finite numbers"
        if sample.has_time != self.has_time:
            return "the sample and the study differ in has_time"
        if sample.X.ndim != 2 or sample.y.shape != (len(sample.X),):
            return f"sample.X has shape {sample.X.shape}, and sample.y {sample.y.shape}"
        if grid.ndim != 2 or not sample.n_axes <= grid.shape[1] <= sample.X.shape[1]:
            return f"grid and sample.X need the columns x, y{', t' if self.has_time else ''}"
        if replicate.truth.shape != (len(grid),):
            return f"truth has shape {replicate.truth.shape} for {len(grid)} points of the grid"
        if missing := set(self.offers) - set(sample.extras):
            return f"sample.extras lacks {', '.join(sorted(missing))}"
        if FROM_FILE.encode() in pickle.dumps([sample.extras, replicate.parameters]):
            return "extras and parameters go to other processes, which know no plug-in's own types"
        return None


def studies_in(module: ModuleType, grids: Mapping[str, Grid] | None = None) -> list[Study]:
    """A study with `parameters` gives its variants. `grids` replaces the values of some."""
    return [
        it for study in defined_in(module) for it in swept(study, (grids or {}).get(study.name))
    ]


def defined_in(module: ModuleType) -> list[Study]:
    listed = vars(module).get("STUDIES")
    listed = listed if isinstance(listed, list | tuple) else []
    studies = [it for it in listed if isinstance(it, Study)]
    for kind in named_subclasses(module, Study):
        try:
            studies += [] if kind in map(type, studies) else [kind()]
        except TypeError as error:
            raise InputError(f"The study {kind.__name__} in {module.__file__}: {error}") from None
    for study in studies:
        for needed in ("name", "description"):
            if not hasattr(study, needed):
                label = getattr(study, "name", type(study).__name__)
                raise InputError(f"The study {label} in {module.__file__} needs a {needed}.")
    return studies


def swept(study: Study, replacement: Grid | None = None) -> list[Study]:
    """A copy for each combination of its parameters, or else itself."""
    copies = []
    for variant in variants(study, replacement):
        for factor in variant.values:
            if isinstance(getattr(type(study), factor, None), property):
                raise InputError(f"{factor} of {study.name} is a property, so cannot be swept.")
        copies.append(twin := copy(study))
        for name in list(vars(twin)):
            if isinstance(getattr(type(twin), name, None), cached_property):
                del vars(twin)[name]
        # Past __setattr__, since a study may be frozen.
        vars(twin).update(variant.values, name=variant.name, _variant=variant, from_paper=False)
    return copies or [study]


def generator(study: str, stream: int | str) -> np.random.Generator:
    """The random numbers of a study's replicate, or of a named draw such as its sites."""
    key = [stream] if isinstance(stream, int) else [zlib.crc32(stream.encode()), 1]
    return np.random.default_rng([zlib.crc32(study.encode()), *key])


def space_grid(domain: Domain, step: float = GRID_STEP) -> Floats:
    """The multiples of the step that lie strictly inside the domain."""
    low, high = np.reshape(domain.bounds, (2, 2)) / step
    steps = np.mgrid[int(low[0]) : int(high[0]) + 1, int(low[1]) : int(high[1]) + 1]
    points = step * steps.reshape(2, -1).T
    return points[shapely.contains_xy(domain.buffer(-2e-8 * step), points)]


def at_times(sites: Floats, times: Floats) -> Floats:
    """Every site at every time, site by site."""
    return np.column_stack([np.repeat(sites, len(times), axis=0), np.tile(times, len(sites))])
