"""The header and rows of CSV, TSV or space-separated text."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, takewhile

from stpde.errors import InputError, counted, note
from stpde.io.header import HEAD_ROWS, Row, best_header

SEPARATORS = ",;\t| "


@contextmanager
def long_cells() -> Iterator[None]:
    """Lift the csv module's limit, which one polygon in WKT can pass."""
    usual = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(usual)


def delimited_rows(text: str, name: str, wanted: Sequence[str]) -> tuple[str, Row, Iterator[Row]]:
    """The separator, the header, and the rows below it, none of whose cells can have shifted."""
    start = text[: 2**20]
    # Agencies put any number of comments first, of which the last may be the header.
    comments = takewhile(lambda line: line.startswith("#"), io.StringIO(start, newline=None))
    top = 1 + max(sum(1 for _ in comments) - HEAD_ROWS // 2, 0)
    headers = {}
    for separator in SEPARATORS:
        try:
            rows = _records(start, separator, name, top, strict=False)
            head = [_uncommented(row, separator) for row in islice(rows, HEAD_ROWS)]
        except InputError:
            head = []
        headers[separator] = best_header(head, wanted)
    separator = max(headers, key=lambda one: headers[one].merit)
    rows = _records(text, separator, name, headers[separator].number, strict=True)
    header, first = _uncommented(next(rows, Row(0, [])), separator), list(islice(rows, 1))
    # R's write.table quotes its row names, and gives them no heading.
    lines = list(
        islice(io.StringIO(start, newline=None), max(header.number - 1, 0), header.number + 1)
    )
    is_from_r = separator in "\t " and all(line.startswith('"') for line in lines)
    if is_from_r and first and len(first[0].cells) == len(header.cells) + 1:
        header = Row(header.number, ["", *header.cells])
    return separator, header, _aligned(chain(first, rows), len(header.cells), name, separator)


def _records(text: str, separator: str, name: str, first: int, strict: bool) -> Iterator[Row]:
    """Rows from line `first` on. If `strict`, they are held to the rules of quoting."""
    number = skipped = first - 1
    lines: Iterable[str] = islice(io.StringIO(text.replace("\0", ""), newline=None), skipped, None)
    if separator == " ":
        lines = (line.expandtabs().strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    try:
        for cells in reader:
            yield Row(number + 1, cells)
            number = skipped + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{name} has a stray or unclosed quotation mark in row {number + 1} ({error})."
        ) from None


def _uncommented(row: Row, separator: str) -> Row:
    """A header without the # that NumPy and gnuplot put before it."""
    first, *rest = row.cells or [""]
    is_mark = first == "#" and separator == " "
    return Row(row.number, rest if is_mark else [first.removeprefix("# "), *rest])


def _aligned(rows: Iterable[Row], width: int, name: str, separator: str) -> Iterator[Row]:
    n_short = 0
    for row in rows:
        cells = row.cells
        if len(cells) != width and len(cells) > 1 and not cells[0].startswith("#"):
            if any(map(str.strip, cells[width:])) or separator == " ":
                raise InputError(
                    f"Row {row.number} of {name} has {len(cells)} cells, but the header has "
                    f"{width}. Give every column a name, write NA for an empty cell, and put "
                    "quotation marks around any cell that holds the separator."
                )
            n_short += len(cells) < width and any(cells)
        yield row
    if n_short:
        note(
            f"In {counted(n_short, 'row')} shorter than the header, the last cells count as empty."
        )
