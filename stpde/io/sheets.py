"""Finding the table in a file of any format. Cells are not yet interpreted."""

import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from stpde.arrays import MAX_ROWS
from stpde.errors import InputError
from stpde.io.cells import TEXT, Sheet, Table, table_of_rows
from stpde.io.delimited import delimited_rows, long_cells
from stpde.io.files import File, files_in
from stpde.io.formats.netcdf import netcdf_table
from stpde.io.formats.parquet import parquet_table
from stpde.io.formats.workbook import workbook_tables
from stpde.io.header import HEAD_ROWS, find_column
from stpde.io.kinds import Kind
from stpde.io.layers import GIS_KINDS, layers_of, note_left_out, unique_names
from stpde.io.points import sheet_of_layer
from stpde.io.text import decode, fold

TABLE_KINDS = (Kind.TEXT, Kind.WORKBOOK, Kind.PARQUET, Kind.NETCDF, *GIS_KINDS)


def read_sheet(
    path: Path, wanted: Sequence[str], encoding: str | None = None, sheet: str | None = None
) -> Sheet:
    """The sheet, layer or archived file that is named, or else has most of the wanted columns."""
    files = files_in(path)
    if not (readable := [file for file in files if file.kind in TABLE_KINDS]):
        first = files[0]
        advice = (
            "Unpack it first." if "archive" in first.kind
            else "Give the .shp file instead." if ".shp" in first.kind
            else "Save it as CSV, xlsx or Parquet."
        )  # fmt: skip
        raise InputError(f"{first.name} is {first.kind}. {advice}")
    offers = [(file, table) for file in readable for table in _tables(file, wanted, encoding)]
    if not offers:
        raise InputError(f"{path.name} has no rows of data.")
    names = unique_names([table.name for _, table in offers], [file for file, _ in offers])
    tables = dict(zip(names, (table for _, table in offers), strict=True))
    name = _named(tables, sheet, path.name) if sheet else _best(tables, wanted, path.name)
    _require_few_rows(tables[name].n_rows, path.name)
    found = tables[name].read()
    _require_few_rows(len(found.cells), found.name)
    if found.cells.empty:
        raise InputError(f"{found.name} has no rows of data.")
    if not sheet:
        others = [other for other in names if other != name]
        note_left_out(others, "table", f" Of {path.name}, only {name!r} counts; see --sheet.")
    note_left_out([file.name for file in files if file.kind not in TABLE_KINDS], "file")
    return found


def from_text(text: str, name: str, wanted: Sequence[str]) -> Sheet:
    _require_few_rows(max(text.count("\n"), text.count("\r")) - HEAD_ROWS, name)
    with long_cells():
        separator, header, rows = delimited_rows(text, name, wanted)
        return Sheet(name, table_of_rows(header, rows, TEXT), separator)


def _tables(file: File, wanted: Sequence[str], encoding: str | None) -> list[Table]:
    def read_text() -> Sheet:
        return from_text(decode(file.content, file.name, encoding, wanted), file.name, wanted)

    if file.kind == Kind.WORKBOOK:
        return workbook_tables(file, wanted)
    if file.kind == Kind.PARQUET:
        return [parquet_table(file)]
    if file.kind == Kind.NETCDF:
        return [netcdf_table(file, wanted)]
    if file.kind in GIS_KINDS:
        layers = layers_of(file, encoding)
        return [Table(layer.name, partial(sheet_of_layer, file, layer)) for layer in layers]
    return [Table(file.stem, read_text)]


def _named(tables: dict[str, Table], sheet: str, file: str) -> str:
    names = list(tables)
    for spelling in (sheet, Path(sheet).stem):
        if (found := find_column(names, spelling)) is not None:
            return names[found]
    raise InputError(f"{file} has no sheet {sheet!r}. For --sheet, it has {names}.")


def _best(tables: dict[str, Table], wanted: Sequence[str], file: str) -> str:
    if len(tables) == 1:
        return next(iter(tables))
    merits = {name: _merit(table, wanted) for name, table in tables.items()}
    best = [name for name, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1 and merits[best[0]] > 0:
        raise InputError(
            f"The tables {best} of {file} all have these columns. Choose one with --sheet."
        )
    return best[0]


def _merit(table: Table, wanted: Sequence[str]) -> float:
    """How many of the wanted columns it has. Points, or else a fault to report, break a tie."""
    try:
        with warnings.catch_warnings(action="ignore"):
            sheet = None if table.labels else table.read()
            labels = table.labels() if table.labels else list(sheet.cells) if sheet else []
    except InputError:
        return 0
    count = len({*map(fold, wanted)} & {fold(str(label)) for label in labels})
    return count + 0.5 if sheet and sheet.axes else count or -1


def _require_few_rows(count: int, name: str) -> None:
    if count > MAX_ROWS:
        raise InputError(
            f"{name} has more than {MAX_ROWS:,} rows, the limit. Average nearby rows, and give "
            "their counts with --weight."
        )
