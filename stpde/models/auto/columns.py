"""Arrays as the table that the members' formulas read, and those formulas in the user's names."""

import re
from typing import NamedTuple

from stpde.arrays import Floats, Mask
from stpde.formula import Table
from stpde.formula.syntax import quote
from stpde.layout import Layout
from stpde.spaces.support import Support
from stpde.terms.rows import Axes, Rows

# No function or option begins with an underscore, so these are safe to replace in any text.
X, Y, T, RESPONSE, OFFSET = "_x", "_y", "_t", "_z", "_o"
NAME = re.compile(r"\b_(?:[xytzo]|c\d+)\b")


def covariate(number: int) -> str:
    return f"_c{number}"


class Query(NamedTuple):
    """Rows without a response."""

    support: Support
    covariates: Floats
    offset: Floats

    def take(self, rows: Mask | slice) -> "Query":
        return Query(self.support.take(rows), self.covariates[rows], self.offset[rows])

    def columns(self) -> dict[str, Floats]:
        points, times = self.support.points, self.support.times
        columns = dict(zip((X, Y, T), [*points.T[:2], *times.T[:1]], strict=False))
        covariates = {covariate(k): column for k, column in enumerate(self.covariates.T)}
        return columns | covariates | {OFFSET: self.offset}

    def rows(self, table: Table, axes: Axes) -> Rows:
        """Given the table of its `columns`."""
        support = self.support
        ends = None if support.intervals is None else support.intervals[:, 1]
        return Rows(table, axes, support.regions, support.region, ends).knowing(support)


def in_users_names(text: str, layout: Layout, spellings: dict[str, str]) -> str:
    """A factor's indicators become one C(factor). `spellings` stand for any of the names."""
    names = dict(zip((X, Y, T), map(quote, layout.axes), strict=False))
    names |= {RESPONSE: quote(layout.value), OFFSET: "offset"} | spellings
    owners = [one for one in layout.covariates for _ in one.effects]
    for k, one in enumerate(owners):
        names[covariate(k)] = f"C({quote(one.name)})" if one.levels else quote(one.name)
        if k and owners[k - 1] is one:
            text = re.sub(rf" \+ {covariate(k)}\b", "", text)
    return NAME.sub(lambda found: names.get(found[0], found[0]), text)


def in_plain_names(text: str) -> str:
    """Where the user's are not known."""
    return NAME.sub(lambda found: found[0][1:], text)
