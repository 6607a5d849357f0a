"""Excel's xlsx."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

from stpde.errors import InputError
from stpde.io.cells import Formula, Sheet, Table, table_of_rows, typed_cell
from stpde.io.files import Allowance, File, checked_zip
from stpde.io.header import HEAD_ROWS, Row, best_header

MAX_SHEET_ROWS = 2**20  # Excel's own limit
FORMULA = re.compile(rb"<(\w+:)?f[ >]")


def workbook_tables(file: File, wanted: Sequence[str]) -> list[Table]:
    with _reading(file):
        book = _Workbook(file, wanted)
        return [
            Table(title, partial(book.sheet, title), partial(book.labels, title))
            for title in book.titles
        ]


class _Workbook:
    def __init__(self, file: File, wanted: Sequence[str]) -> None:
        import openpyxl

        self._file, self._wanted = file, wanted
        archive = checked_zip(file, Allowance(file.name, len(file.content)))
        has_formulas = self._is_uncomputed = False
        for member in archive.infolist():
            xml = archive.open(member).read(member.file_size + 1)
            has_formulas |= "worksheets/" in member.filename and bool(FORMULA.search(xml))
            self._is_uncomputed |= b'fullCalcOnLoad="1"' in xml
        load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        self._results = load(io.BytesIO(file.content), data_only=True)
        self._formulas = load(io.BytesIO(file.content)) if has_formulas else None
        self.titles = [page.title for page in self._results.worksheets]

    def labels(self, title: str) -> list[str]:
        with _reading(self._file):
            return [str(cell) for cell in self._header(title).cells]

    def sheet(self, title: str) -> Sheet:
        with _reading(self._file):
            header = self._header(title)
            rows = (row for row in self._rows(title) if row.number > header.number)
            return Sheet(self._file.name, table_of_rows(header, rows, object))

    def _header(self, title: str) -> Row:
        head = list(islice(self._rows(title), HEAD_ROWS))
        return head[best_header(head, self._wanted).number - 1] if head else Row(0, [])

    def _rows(self, title: str) -> Iterator[Row]:
        rows: Iterator[list[Any]]
        if self._formulas is None:
            rows = (list(map(typed_cell, row)) for row in _cells(self._results[title], True))
        else:
            pairs = zip(_cells(self._results[title]), _cells(self._formulas[title]), strict=True)
            rows = (list(map(self._computed, *pair)) for pair in pairs)
        for number, cells in enumerate(rows, 1):
            if number > MAX_SHEET_ROWS:
                raise ValueError("it has more rows than a sheet can")
            yield Row(number, cells)

    def _computed(self, result: Any, written: Any) -> Any:
        """The cell's value, or a `Formula` if its writer stored no result, or a false zero."""
        is_absent = result.value is None and result.data_type != "str"
        if written.data_type == "f" and (is_absent or (self._is_uncomputed and result.value == 0)):
            return Formula(getattr(written.value, "text", written.value))
        return typed_cell(result.value)


def _cells(page: Any, values_only: bool = False) -> Iterator[Any]:
    page.reset_dimensions()  # some programs record them wrongly
    return page.iter_rows(values_only=values_only)


@contextmanager
def _reading(file: File) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # its parsers fail in many ways
        raise InputError(f"{file.name} is an xlsx workbook, but damaged ({error}).") from None
