"""What a method sees, and what it must do."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from competitors.definitions import Recorded
from stpde.arrays import Floats
from stpde.geometry.polygons import Domain

# Extras that only the methods which need them can make sense of. With "profiles", the column after
# t is the level along a curve, and no covariate.
RESERVED = {"profiles"}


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
    family: str = "gaussian"  # of y, for the methods that have a likelihood for it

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


class Method(Recorded):
    """A way to estimate the field. A subclass with a `name` is found, run and scored.

    One object serves replicates for as long as they share their sites, times and domain, so it
    may keep whatever depends only on those.
    """

    name: ClassVar[str]
    # The kinds of study that the method enters.
    in_space: ClassVar[bool] = True
    in_space_time: ClassVar[bool] = True
    # Keys of `Sample.extras`. The method enters only the studies that offer them all.
    needs: ClassVar[tuple[str, ...]] = ()
    # Larger samples are skipped, for a method whose time or memory would run away.
    max_rows: ClassVar[int | None] = None

    # Values for attributes. The method is raced once for each combination.
    parameters: ClassVar[Mapping[str, Sequence[Any]]]

    ours: ClassVar[bool] = False  # True to be marked in figures as one of stpde's own
    opt_in: ClassVar[bool] = False  # True to run only when named
    on_simulations: ClassVar[bool] = True  # False to enter simulated studies only when named
    time_limit: ClassVar[float | None] = None  # seconds for a fit, in place of the config's

    @abstractmethod
    def fit(self, sample: Sample) -> None:
        """Learn from the sample, forgetting any earlier one."""

    @abstractmethod
    def predict(self, X: Floats) -> Floats:
        """The noise-free response at each row, whose columns are those of `sample.X`."""

    def predict_se(self, X: Floats) -> Floats | None:
        """The standard errors of `predict`, noise left out, if the method has any."""
        return None

    def noise_variance(self) -> float | None:
        """The variance of an observation about the field, if the method estimates one."""
        return None

    def predict_sd(self, X: Floats) -> Floats | None:
        """The standard deviation of a new observation at each row, if the method has one."""
        # A subclass may keep something of its own under that name.
        noise = self.noise_variance() if callable(self.noise_variance) else None
        if noise is None or (se := self.predict_se(X)) is None:
            return None
        return np.sqrt(np.square(se) + noise)

    def decline(self, sample: Sample) -> str | None:
        """A reason not to fit this sample, if there is one. It is recorded as `skipped`."""
        return None

    def estimates(self) -> dict[str, float]:
        """Numbers from the last fit to record. Those of β and the angle are scored."""
        return {}

    @classmethod
    def files(cls) -> list[Path]:
        """Files other than Python modules that it reads, from the folder of its own file.

        An edit to one reruns the method.
        """
        return []

    @classmethod
    def software(cls) -> str:
        """The versions of any programs that it runs. They are recorded, and a change reruns it."""
        return ""

    @classmethod
    def enters(cls, has_time: bool, offers: Iterable[str] = ()) -> bool:
        """Whether it takes part in a study of this kind."""
        offers = set(offers)
        suits = offers & RESERVED <= set(cls.needs) <= offers
        return suits and (cls.in_space_time if has_time else cls.in_space)


def effect_estimates(
    beta: Floats, beta_se: Floats, posterior_se: Floats | None = None
) -> dict[str, float]:
    """The first covariate's effect and its standard errors, as `Method.estimates` gives them.

    A posterior one counts the field as random, as kriging's and a GAM's own do.
    """
    if not len(beta):
        return {}
    posterior = beta_se if posterior_se is None else posterior_se
    values = {"beta": beta, "beta_se": beta_se, "beta_posterior_se": posterior}
    return {name: float(value[0]) for name, value in values.items()}
