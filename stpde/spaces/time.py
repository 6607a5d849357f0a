"""What a basis in time must offer."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices, Mask
from stpde.spaces.modes import Modes, eigenmodes


class Band(NamedTuple):
    """Rows of basis values that are zero but for a run of equal length in each."""

    first: Indices
    values: Floats

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def take(self, rows: slice | Indices) -> "Band":
        return Band(self.first[rows], self.values[rows])

    def matrix(self, n_functions: int) -> sparse.csr_array:
        columns = self.first[:, None] + np.arange(self.width)
        starts = np.arange(0, self.values.size + 1, self.width)
        entries = (self.values.ravel(), columns.ravel(), starts)
        return sparse.csr_array(entries, shape=(len(self.first), n_functions))


class TimeBasis(ABC):
    """Functions φ that sum to one, and a penalty P_T on their combinations."""

    name: ClassVar[str]
    knots: Floats | None  # break points, both ends included; None where time has no ends

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def width(self) -> int:
        """How many of the functions, in a run, can be non-zero at one time."""

    @property
    @abstractmethod
    def unpenalised(self) -> Floats:
        """The coefficients of the functions that P_T ignores, as columns."""

    @property
    @abstractmethod
    def smoothest(self) -> str:
        """Those functions, in words."""

    @abstractmethod
    def covers(self, times: Floats) -> Mask:
        """Whether the functions are defined at each time."""

    @abstractmethod
    def positions(self, times: Floats) -> Floats:
        """Where each time lies in the span or the cycle, from 0 to 1."""

    @abstractmethod
    def local_values(self, times: Floats) -> Band:
        """The functions at each time."""

    @abstractmethod
    def means(self, starts: Floats, ends: Floats) -> Band:
        """Their exact means over each interval."""

    @abstractmethod
    def roots(self, quadrature: int = 4, identity: bool = False) -> tuple[Floats, Floats]:
        """The R of R'R, for K0 = ∫φφ' (or else the identity) and for P_T."""

    def values(self, times: Floats) -> Floats:
        """Φ: a row of basis values for each time."""
        return self.local_values(times).matrix(len(self)).toarray()

    def modes(self, quadrature: int = 4, identity: bool = False) -> Modes:
        """The modes of P_T against K0, as `roots` gives them."""
        mass_root, root = self.roots(quadrature, identity)
        return eigenmodes(root, mass_root.T @ mass_root, self.unpenalised)
