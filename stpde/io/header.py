"""Finding a table's header among titles and remarks, and a column by a name that a user typed."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

from stpde.errors import InputError
from stpde.io.text import fold, tidy

HEAD_ROWS = 200  # the header must be among these


class Row(NamedTuple):
    number: int  # counted from one, as in the user's editor
    cells: list[Any]


class Header(NamedTuple):
    merit: tuple[int, int]  # how many wanted names it has, and how many rows are as wide
    number: int


def best_header(rows: Sequence[Row], wanted: Sequence[str]) -> Header:
    """The first row with most of the wanted names, or failing that the first of the usual width."""
    names = {_unmarked(name) for name in wanted}
    widths = [len(row.cells) for row in rows]
    best = Header((0, 0), 1)
    for row, width in zip(rows, widths, strict=True):
        found = names & {
            _unmarked(cell) for cell in row.cells if isinstance(cell, str) and 0 < len(cell) < 1000
        }
        is_table = sum(cell != "" for cell in row.cells) > 1
        merit = (len(found), widths.count(width)) if is_table else (0, 0)
        if merit[0] > best.merit[0] or (not best.merit[0] and merit > best.merit):
            best = Header(merit, row.number)
    return best


def find_column(labels: Sequence[str], name: str) -> int | None:
    """The position of the label that is this name: exactly, or else but for case and spacing."""
    for same in (tidy, fold, _unmarked):
        found = [i for i, label in enumerate(labels) if same(label) == same(name)]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
        if found:
            return found[0]
    return None


def missing_columns(file: str, labels: Sequence[str], names: Sequence[str]) -> InputError:
    shown = ", ".join(repr(label[:40]) for label in labels[:20]) + (", …" if labels[20:] else "")
    folded = {fold(label): label for label in labels}
    close = [folded[key] for name in names for key in get_close_matches(fold(name), folded, 1)]
    guess = f" Did you mean {' and '.join(map(repr, close))}?" if close else ""
    return InputError(
        f"{file} has no column {' and no '.join(map(repr, names))}. Its columns are {shown}.{guess}"
    )


def _unmarked(label: str) -> str:
    """Without the # that starts a header, as in #YY."""
    return fold(label).removeprefix("#") or "#"
