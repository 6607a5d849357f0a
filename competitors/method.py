"""What a method sees, and what it must do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from stpde.arrays import Floats
from stpde.geometry.polygons import Domain


@dataclass(frozen=True, eq=False)
class Sample:
    """Noisy observations over a region. The columns of X are x, y, (t,) and any covariates."""

    X: Floats
    y: Floats
    domain: Domain
    has_time: bool
    has_boundary: bool = True  # False if the domain only frames the data, and is no barrier
    # What else the study knows, such as its roads: see `Method.needs`.
    extras: Mapping[str, Any] = field(default_factory=dict)

    @property
    def n_axes(self) -> int:
        """How many columns of X are coordinates."""
        return 2 + self.has_time

    @property
    def points(self) -> Floats:
        return self.X[:, : self.n_axes]

    @property
    def covariates(self) -> Floats:
        return self.X[:, self.n_axes :]


class Method(ABC):
    """A way to estimate the field. A subclass with a `name` is found, run and scored.

    One object serves a batch of replicates, so it may keep whatever depends only on the sites,
    the times and the domain.
    """

    name: ClassVar[str]
    # The kinds of study that the method enters.
    in_space: ClassVar[bool] = True
    in_space_time: ClassVar[bool] = True
    # Keys of `Sample.extras`. The method enters only the studies that offer them all.
    needs: ClassVar[tuple[str, ...]] = ()
    # Larger samples are skipped, for a method whose time or memory would run away.
    max_rows: ClassVar[int | None] = None

    @abstractmethod
    def fit(self, sample: Sample) -> None:
        """Learn from the sample, forgetting any earlier one."""

    @abstractmethod
    def predict(self, X: Floats) -> Floats:
        """The noise-free response at each row, whose columns are those of `sample.X`."""

    def decline(self, sample: Sample) -> str | None:
        """A reason not to fit this sample, if there is one. It is recorded as `skipped`."""
        return None

    def estimates(self) -> dict[str, float]:
        """Numbers from the last fit to record. `beta`, `beta_se` and `angle` are scored."""
        return {}


def effect_estimates(beta: Floats, beta_se: Floats) -> dict[str, float]:
    """The first covariate's effect and its standard error, as `Method.estimates` gives them."""
    return {"beta": float(beta[0]), "beta_se": float(beta_se[0])} if len(beta) else {}
