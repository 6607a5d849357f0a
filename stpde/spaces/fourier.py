"""A periodic basis in time, with the harmonic acceleration penalty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stpde.arrays import Floats, Mask
from stpde.errors import InputError
from stpde.spaces.time import Band, TimeBasis

MAX_HARMONICS = 50


@dataclass(frozen=True)
class Fourier(TimeBasis):
    """A field that repeats, and is defined at every time.

    The penalty is ∫(ω² ∂f/∂t + ∂³f/∂t³)² over one period, with ω = 2π / period. It leaves a level
    and one sinusoid free.

    Parameters
    ----------
    period : in the units of t.
    harmonics : how many multiples of ω have a sine and a cosine.
    """

    period: float
    harmonics: int = 6

    name = "fourier"
    knots = None

    def __post_init__(self) -> None:
        period, harmonics = self.period, self.harmonics
        if not isinstance(period, int | float | np.number) or not 0 < period < np.inf:
            raise InputError(f"period must be a positive number, not {period!r}.")
        if not isinstance(harmonics, int | np.integer) or not 2 <= harmonics <= MAX_HARMONICS:
            raise InputError(
                f"harmonics must be a whole number from 2 to {MAX_HARMONICS}, not {harmonics!r}."
            )

    def __len__(self) -> int:
        return 2 * self.harmonics + 1

    @property
    def width(self) -> int:
        return len(self)

    @property
    def unpenalised(self) -> Floats:
        return self._waves_at_nodes[:, :3]

    @property
    def smoothest(self) -> str:
        return "a sinusoid"

    def covers(self, times: Floats) -> Mask:
        return np.isfinite(times)

    def positions(self, times: Floats) -> Floats:
        return (times % self.period / self.period).round(9) % 1

    def local_values(self, times: Floats) -> Band:
        return self.means(times, times)

    def means(self, starts: Floats, ends: Floats) -> Band:
        lengths = (ends - starts) / self.period
        waves = self._waves(starts % self.period / self.period + lengths / 2)
        if lengths.any():
            waves *= np.sinc(lengths[:, None] * self._orders)
        return Band(np.zeros(len(starts), np.intp), waves @ self._waves_at_nodes.T / len(self))

    def roots(self, quadrature: int = 4, identity: bool = False) -> tuple[Floats, Floats]:
        gains = (2 * np.pi / self.period) ** 3 * self._orders * (self._orders**2 - 1)
        root = np.sqrt(self.period) / len(self) * (self._waves_at_nodes * gains).T[3:]
        return np.eye(len(self)) * (1 if identity else np.sqrt(self.period / len(self))), root

    @property
    def _orders(self) -> Floats:
        return np.ceil(np.arange(len(self)) / 2)

    def _waves(self, cycles: Floats) -> Floats:
        """1, then each harmonic's sine and cosine, all of mean square one."""
        quarters = np.arange(len(self)) % 2 / 4
        waves = np.sqrt(2) * np.cos(2 * np.pi * (cycles[:, None] * self._orders - quarters))
        waves[:, 0] = 1
        return waves

    @cached_property
    def _waves_at_nodes(self) -> Floats:
        """Coefficients are values at equally spaced times, so that the basis sums to one."""
        return self._waves(np.arange(len(self)) / len(self))
