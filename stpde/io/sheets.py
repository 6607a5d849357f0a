"""Finding the table in a CSV, TSV, xlsx or Parquet file. Cells are not yet interpreted."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from stpde.arrays import MAX_ROWS
from stpde.errors import InputError
from stpde.io.delimited import delimited_rows
from stpde.io.header import HEAD_ROWS, Row, best_header, find_column, missing_columns
from stpde.io.text import MAX_BYTES, decode, read_bytes, tidy
from stpde.progress import progress

TEXT = "string[pyarrow]"


@dataclass(frozen=True)
class Sheet:
    """A file's cells, under their header, indexed by the row numbers that the user sees."""

    name: str
    cells: pd.DataFrame
    separator: str | None = None

    def column(self, name: str) -> pd.Series:
        """The column of this name, in any letter case."""
        found = find_column(list(self.cells.columns), name)
        if found is None:
            raise missing_columns(self.name, list(self.cells.columns), [name])
        return self.cells.iloc[:, found].rename(name)

    def has(self, name: str) -> bool:
        return find_column(list(self.cells.columns), name) is not None


def read_sheet(
    path: Path, wanted: Sequence[str], encoding: str | None = None, sheet: str | None = None
) -> Sheet:
    """The table whose header has most of the wanted names. The content decides the format."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        found = _from_workbook(content, path.name, wanted, sheet)
    elif sheet is not None:
        raise InputError(f"--sheet was given, but {path.name} is not an xlsx workbook.")
    elif content.startswith(b"PAR1"):
        found = _from_parquet(content, path.name)
    elif content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"SQLite", b"\x89HDF", b"CDF\x01")):
        raise InputError(
            f"{path.name} is a binary file of another kind, such as an old or encrypted workbook. "
            "Save it as CSV, xlsx or Parquet."
        )
    else:
        found = from_text(decode(content, path.name, encoding, wanted), path.name, wanted)
    if found.cells.empty:
        raise InputError(f"{path.name} has no rows of data.")
    return found


def from_text(text: str, name: str, wanted: Sequence[str]) -> Sheet:
    _require_few_rows(max(text.count("\n"), text.count("\r")) - HEAD_ROWS, name)
    separator, header, rows = delimited_rows(text, name, wanted)
    return Sheet(name, _table(header, rows, TEXT), separator)


def _from_workbook(content: bytes, name: str, wanted: Sequence[str], title: str | None) -> Sheet:
    import openpyxl

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > MAX_BYTES
        ):
            raise InputError(
                f"{name} unpacks to over {MAX_BYTES // 2**30} GiB. Save it as Parquet."
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            page = _choose_page(book.worksheets, name, wanted, title)
            start = best_header(list(islice(_page_rows(page), HEAD_ROWS)), wanted).number
            rows = (row for row in _page_rows(page) if row.number >= start)
            return Sheet(name, _table(next(rows, Row(0, [])), rows, object))
    except InputError:
        raise
    except Exception as error:  # its parsers fail in many ways
        raise InputError(f"{name} is damaged, or is not an xlsx workbook ({error}).") from None


def _choose_page(pages: list[Any], name: str, wanted: Sequence[str], title: str | None) -> Any:
    titles = [page.title for page in pages]
    if title is not None:
        if (found := find_column(titles, title)) is None:
            raise InputError(f"{name} has no sheet {title!r}. Its sheets are {titles}.")
        return pages[found]
    merits = [best_header(list(islice(_page_rows(p), HEAD_ROWS)), wanted).merit[0] for p in pages]
    best = [page for page, merit in zip(pages, merits, strict=True) if merit == max(merits)]
    if len(best) > 1 and max(merits):
        raise InputError(
            f"The sheets {[page.title for page in best]} of {name} all have these columns. "
            "Choose one with --sheet."
        )
    return best[0]


def _page_rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs record them wrongly
    for number, cells in enumerate(page.iter_rows(values_only=True), 1):
        yield Row(number, [_workbook_cell(cell) for cell in cells])


def _workbook_cell(cell: Any) -> Any:
    """Text, or a number, which must stay one: as text, 1.234 would be ambiguous."""
    if isinstance(cell, date | time):
        return cell.isoformat().removesuffix("T00:00:00")
    return "" if cell is None else str(cell) if isinstance(cell, bool | timedelta) else cell


def _from_parquet(content: bytes, name: str) -> Sheet:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        _require_few_rows(file.metadata.num_rows, name)
        table = file.read().to_pandas(ignore_metadata=True)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is damaged, or is not a Parquet file ({error}).") from None
    table = table.drop(columns="__index_level_0__", errors="ignore")
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "iufM":
            table.isetitem(
                position, table.iloc[:, position].map(str, "ignore").astype(TEXT).fillna("")
            )
    return Sheet(name, table.set_axis(table.index + 1), separator=",")


def _table(header: Row, rows: Iterable[Row], dtype: Any) -> pd.DataFrame:
    """The rows that are not blank, at the header's width."""
    labels = [tidy(str(cell)) for cell in header.cells]
    width = len(labels)
    filled = (
        row if len(row.cells) == width else Row(row.number, (row.cells + [""] * width)[:width])
        for row in progress(rows, "Reading", "row")
        if any(str(cell).strip() for cell in row.cells[:width])
    )
    parts = [
        pd.DataFrame([row.cells for row in batch], [row.number for row in batch], dtype=dtype)
        for batch in iter(lambda: list(islice(filled, 100_000)), [])
    ]
    if not parts:
        return pd.DataFrame(columns=labels)
    table = pd.concat(parts).set_axis(labels, axis=1)
    used = [bool(label) or (table.iloc[:, i] != "").any() for i, label in enumerate(labels)]
    return table.loc[:, used]


def _require_few_rows(count: int, name: str) -> None:
    if count > MAX_ROWS:
        raise InputError(
            f"{name} has more than {MAX_ROWS:,} rows, the limit. Average nearby rows, and give "
            "their counts with --weight."
        )
