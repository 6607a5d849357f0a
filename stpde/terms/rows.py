"""The rows of a table, each of which is at a point or is a mean over a region and an interval."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from stpde.arrays import Floats, Indices, Mask
from stpde.errors import InputError
from stpde.formula import Expression, Table
from stpde.priors.kernel import selection
from stpde.spaces.regions import Shapes, lattice_cells
from stpde.spaces.support import Support

CELLS_ACROSS, TIMES_ALONG = 8, 12  # for means that have no closed form
LARGEST = 1e40  # of any column, whose powers must stay finite


class Axes(NamedTuple):
    """What the formula's terms take as coordinates and as time."""

    x: Expression | None = None
    y: Expression | None = None
    t: Expression | None = None


@dataclass(frozen=True, eq=False)
class Rows:
    """Where there are regions, x and y hold a point in each. With intervals, t holds the starts."""

    table: Table
    axes: Axes
    regions: Shapes | None = None  # the distinct ones
    region: Indices | None = None  # and each row's
    ends: Floats | None = None

    def __len__(self) -> int:
        return len(self.table)

    def numbers(self, expression: Expression) -> Floats:
        """Dates are days since 1970."""
        values = self.table.numbers(expression)
        require_moderate(values, expression.name, least=0)
        return values

    def labels(self, expression: Expression) -> NDArray[np.str_]:
        return self.table.labels(expression)

    def take(self, rows: slice | Mask | Indices) -> "Rows":
        if isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1):
            return self
        ends = None if self.ends is None else self.ends[rows]
        if self.regions is None or self.region is None:
            return Rows(self.table.take(rows), self.axes, ends=ends)
        used, region = np.unique(self.region[rows], return_inverse=True)
        return Rows(self.table.take(rows), self.axes, self.regions[used], region, ends)

    def intervals(self, t: Expression) -> Floats | None:
        """Each row's start and end, if they are means over this time."""
        if self.ends is None or t != self.axes.t:
            return None
        return np.column_stack([self.numbers(t), self.ends])

    def support(self, x: Expression, y: Expression, t: Expression | None = None) -> Support:
        """What the rows see of a field over these coordinates."""
        if (x, y, t) not in self._supports:
            columns, intervals = [self.numbers(x), self.numbers(y)], None
            if t is not None:
                intervals = self.intervals(t)
                columns.append(self.numbers(t) if intervals is None else intervals.mean(axis=1))
            areal = (self.regions, self.region) if (x, y) == self.axes[:2] else (None, None)
            self._supports[x, y, t] = Support(np.column_stack(columns), *areal, intervals)
        return self._supports[x, y, t]

    def knowing(self, support: Support) -> Self:
        """Told that this is what they see over their axes, which saves sorting the sites again."""
        x, y, t = self.axes
        self._supports[x, y, t] = support
        if t is not None:
            self._supports[x, y, None] = in_space = replace(
                support, points=support.points[:, :2], intervals=None
            )
            vars(in_space)["sites"] = support.sites
        return self

    def mean(self, function: Callable[["Rows"], Any], columns: Collection[str]) -> Any:
        """Each row's mean of a function of these columns, whose value has a row for each point."""
        in_space, in_time = self.varies(columns)
        if not (in_space or in_time):
            return function(self)
        points, shares = self.quadrature(in_space, in_time)
        return shares @ function(points)

    def mean_of(self, expression: Expression) -> Floats:
        return self.mean(lambda at: at.numbers(expression), expression.columns)

    def varies(self, columns: Collection[str]) -> tuple[bool, bool]:
        """Whether any of these columns changes within a row's region; and within its interval."""
        x, y, t = (axis is not None and axis.columns[0] in columns for axis in self.axes)
        return self.regions is not None and (x or y), self.ends is not None and t

    def quadrature(
        self, in_space: bool = True, in_time: bool = True, across: int = CELLS_ACROSS
    ) -> tuple["Rows", sparse.csr_array]:
        """Rows at points in space, time or both, and each one's share of each of these rows."""
        row, share, moved = np.arange(len(self)), np.ones(len(self)), {}
        if in_space and self.regions is not None:
            centroids, shares = lattice_cells(self.regions, across)
            cells = shares[self.region].tocoo()
            row, share = cells.row, cells.data
            moved = dict(zip(self.axes[:2], centroids[cells.col].T, strict=True))
        if in_time and self.ends is not None and self.axes.t is not None:
            nodes, weights = np.polynomial.legendre.leggauss(TIMES_ALONG)
            starts, ends = self.numbers(self.axes.t)[row], self.ends[row]
            moved = {axis: np.repeat(values, TIMES_ALONG) for axis, values in moved.items()}
            moved[self.axes.t] = (starts[:, None] + np.outer(ends - starts, nodes + 1) / 2).ravel()
            row, share = np.repeat(row, TIMES_ALONG), np.outer(share, weights / 2).ravel()
        points = replace(self, regions=None, region=None, ends=None if in_time else self.ends)
        return points.take(row).with_values(moved), sparse.csr_array(
            selection(row, len(self)).T * share
        )

    def with_values(self, values: dict[Any, Floats]) -> "Rows":
        """With other numbers in some columns, each named by its expression."""
        frame = self.table.frame.copy()
        for column, numbers in values.items():
            frame[column.columns[0]] = self.table.clock(column).to_user(numbers)
        return replace(self, table=self.table.like(frame))

    @cached_property
    def _supports(self) -> dict[Any, Support]:
        return {}


def require_moderate(values: Floats, name: str, least: float = 1 / LARGEST) -> None:
    if (size := np.abs(values).max(initial=0)) > LARGEST or 0 < size < least:
        raise InputError(
            f"{name} reaches {size:.3g}, and the limits are {1 / LARGEST:g} and {LARGEST:g}. Give "
            "it in other units, or look for a code for missing values."
        )


def ranges(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """The members of some ranges, laid end to end: the number of each one's range, and itself."""
    counts = stops - starts
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (stops - np.cumsum(counts))[owner]
