"""The header and rows of CSV, TSV or space-separated text."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, pairwise, takewhile

from stpde.errors import InputError, counted, note
from stpde.io.header import HEAD_ROWS, Header, Row, best_header

SEPARATORS = ",;\t| "
MISALIGNED = (
    "Give every column a name, write NA for an empty cell, and put quotation marks around any "
    "cell that holds the separator."
)
MOST_PREAMBLE = 3000  # lines of text above the header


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
    headers = _headers(start, name, top, wanted)
    enough = min(len(set(wanted)), 2)
    for later in range(top, min(start.count("\n"), MOST_PREAMBLE), HEAD_ROWS * 3 // 4)[1:]:
        if max(header.merit[0] for header in headers.values()) >= enough:
            break
        further = _headers(start, name, later, wanted)
        headers = further if max(it.merit[0] for it in further.values()) >= enough else headers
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
    advice = MISALIGNED
    if wanted and not headers[separator].merit[0]:
        advice = f"The true header may be missing: no row has the names {list(wanted)}."
    rows = _aligned(chain(first, rows), len(header.cells), name, separator, advice)
    return separator, header, rows


def _headers(text: str, name: str, top: int, wanted: Sequence[str]) -> dict[str, Header]:
    """For each separator, the best among some rows from line `top` on."""
    headers = {}
    for separator in SEPARATORS:
        try:
            rows = _records(text, separator, name, top, strict=False)
            head = [_uncommented(row, separator) for row in islice(rows, HEAD_ROWS)]
        except InputError:
            head = []
        headers[separator] = best_header(head, wanted)
    return headers


def _records(text: str, separator: str, name: str, first: int, strict: bool) -> Iterator[Row]:
    """Rows from line `first` on. If `strict`, that is the header, and quoting has its rules."""
    number = skipped = first - 1
    lines: Iterable[str] = islice(io.StringIO(text.replace("\0", ""), newline=None), skipped, None)
    if separator == " ":
        lines = (line.expandtabs().strip() for line in lines)
    elif strict and '"' in text:
        lines = _without_stray_quotes(lines, separator)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    try:
        for cells in reader:
            if strict and skipped + reader.line_num > number + 1:
                _note_if_swallowed(cells, separator, number + 1, name)
            yield Row(number + 1, cells)
            number = skipped + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{name} has a stray or unclosed quotation mark in row {number + 1} ({error})."
        ) from None


def _without_stray_quotes(lines: Iterable[str], separator: str) -> Iterator[str]:
    """Where a line is a whole row as it stands, a mark for inches or ditto opens no quotation."""
    cell = rf'(?: *+"(?:[^"]|"")*+"|(?! *")[^{separator}]*+)'
    well_formed = re.compile(rf"{cell}(?:[{separator}]{cell})*+\n?").fullmatch
    is_cell = re.compile(cell).fullmatch
    count, is_in_quotation = None, False
    for line, following in pairwise(chain(lines, [""])):
        count = line.count(separator) if count is None else count
        if is_in_quotation:
            is_in_quotation = line.count('"') % 2 == 0
        elif '"' in line and not well_formed(line):
            is_open = line.count('"') % 2 == 1
            runs_on = is_open and following and following.count(separator) < count
            if line.count(separator) == count and not runs_on:
                cells = line.removesuffix("\n").split(separator)
                line = separator.join(
                    one if is_cell(one) else '"{}"'.format(one.replace('"', '""')) for one in cells
                )
            else:
                is_in_quotation = is_open
        yield line


def _note_if_swallowed(cells: list[str], separator: str, number: int, name: str) -> None:
    inner = [line for cell in cells for line in cell.split("\n")[1:]]
    if any(line.count(separator) >= max(len(cells) - 1, 2) for line in inner):
        note(
            f"In row {number} of {name}, a quoted cell runs on over lines as wide as the table. If "
            "the quotation mark is stray, remove it: those rows were lost."
        )


def _uncommented(row: Row, separator: str) -> Row:
    """A header without the # that NumPy and gnuplot put before it."""
    first, *rest = row.cells or [""]
    is_mark = first == "#" and separator == " "
    return Row(row.number, rest if is_mark else [first.removeprefix("# "), *rest])


def _aligned(
    rows: Iterable[Row], width: int, name: str, separator: str, advice: str
) -> Iterator[Row]:
    n_short = 0
    for row in rows:
        cells = row.cells
        if len(cells) != width and len(cells) > 1 and not cells[0].startswith("#"):
            if any(map(str.strip, cells[width:])) or separator == " ":
                raise InputError(
                    f"Row {row.number} of {name} has {len(cells)} cells, but the header has "
                    f"{width}. {advice}"
                )
            n_short += len(cells) < width and any(cells)
        yield row
    if n_short:
        note(
            f"In {counted(n_short, 'row')} shorter than the header, the last cells count as empty."
        )
