"""How the user's columns stand to the numbers that a model was fitted on."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.geometry.projection import Projection

EPOCH = np.datetime64("1970-01-01", "ms")
DAY = np.timedelta64(86_400_000, "ms")


@dataclass(frozen=True)
class Clock:
    """Times are plain numbers, or else dates, which the model sees as days since 1970."""

    dates: bool = False
    zoned: bool = False  # whether the dates had a zone, and so are in UTC
    timezone: str | None = None  # the zone of dates that name none

    def to_user(self, times: Floats) -> NDArray[Any]:
        """Numbers, or dates to the millisecond."""
        if not self.dates:
            return times
        return EPOCH + np.round(times * DAY.astype(int)).astype("timedelta64[ms]")

    def from_user(self, times: ArrayLike) -> Floats:
        given = np.atleast_1d(times)
        try:
            if self.dates and given.dtype.kind not in "iuf":
                return (given.astype("datetime64[ms]") - EPOCH) / DAY
            if given.dtype.kind != "M":
                return given.astype(float)
        except (TypeError, ValueError):
            pass
        wanted = "dates such as '2020-03-31'" if self.dates else "numbers, as in the fit"
        raise InputError(f"times must be {wanted}, not {times!r}.")

    def labels(self, times: Floats) -> list[str]:
        """The times as short text."""
        if not self.dates:
            return [f"{time:.12g}" for time in times]
        dates = self.to_user(times)
        units: list[Any] = ["D", "m", "s", "ms"][self.zoned :]
        unit = next(unit for unit in units if (dates == dates.astype(f"M8[{unit}]")).all())
        return [text + "Z" * self.zoned for text in np.datetime_as_string(dates, unit)]


@dataclass(frozen=True)
class Covariate:
    """A numeric column, or one of text, with an indicator for each level but the first."""

    name: str
    levels: tuple[str, ...] = ()

    @property
    def effects(self) -> list[str]:
        return (
            [f"{self.name}[{level}]" for level in self.levels[1:]] if self.levels else [self.name]
        )


@dataclass(frozen=True)
class Layout:
    """The names, coordinates and times in which grids, plots and summaries are given."""

    axes: tuple[str, ...]  # the names of x, y and any time
    value: str = "value"
    covariates: tuple[Covariate, ...] = ()
    projection: Projection = field(default_factory=Projection)
    clock: Clock = field(default_factory=Clock)
    missing: tuple[str, ...] = ()  # the user's own marks for no value

    @property
    def effects(self) -> list[str]:
        """A name for each entry of β."""
        return [name for covariate in self.covariates for name in covariate.effects]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, parts: dict[str, Any]) -> Self:
        """From `to_dict`, by way of JSON. Parts of another type raise TypeError."""
        centre = parts["projection"]["centre"]
        layout = cls(
            _texts(parts["axes"]),
            parts["value"],
            tuple(Covariate(one["name"], _texts(one["levels"])) for one in parts["covariates"]),
            Projection(**parts["projection"] | {"centre": centre and tuple(centre)}),
            Clock(**parts["clock"]),
            _texts(parts["missing"]),
        )
        clock = layout.clock
        _texts([layout.value, clock.timezone or "", *(one.name for one in layout.covariates)])
        if {type(clock.dates), type(clock.zoned), type(layout.projection.signed)} != {bool}:
            raise TypeError("a flag is neither true nor false")
        return layout


def _texts(values: Any) -> tuple[str, ...]:
    if not isinstance(values, list | tuple) or not all(isinstance(one, str) for one in values):
        raise TypeError("a name is not text")
    return tuple(values)
