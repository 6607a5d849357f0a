"""Shapefiles, GeoPackages, FlatGeobuf and file geodatabases.

GDAL reads only a copy, under a plain name, of a file whose signature has been checked. Given the
user's own path, it would take ! or ; for syntax, and some texts for a list of URLs to fetch.
"""

import re
import sqlite3
import struct
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stpde.errors import InputError, name_some, note
from stpde.io.crs import require_no_paths
from stpde.io.files import SHAPEFILE_PARTS, File
from stpde.io.formats.features import Features, Layer
from stpde.io.kinds import Kind
from stpde.io.text import decode

SUFFIXES: dict[str, str] = {
    Kind.SHAPEFILE: ".shp",
    Kind.GEOPACKAGE: ".gpkg",
    Kind.FLATGEOBUF: ".fgb",
    Kind.GEODATABASE: ".gdb",
}
GEODATABASE_TABLE = re.compile(r"a[0-9a-f]{8}\.gdbtabl[ex]|gdb", re.IGNORECASE)
BYTE_FOR_BYTE = "ISO-8859-1"


def gdal_layers(file: File, encoding: str | None, with_fields: bool) -> list[Layer]:
    import pyogrio

    with _copy_of(file) as path:
        found = pyogrio.list_layers(path)
    return [
        Layer(
            file.stem if file.kind == Kind.SHAPEFILE else name,
            geometry or "",
            partial(_read, file, name, encoding, with_fields),
        )
        for name, geometry in found
        if name != "layer_styles"  # where QGIS keeps colours
    ]


def _read(file: File, layer: str, encoding: str | None, with_fields: bool) -> Features:
    import pyogrio

    recode = file.kind == Kind.SHAPEFILE and (encoding or not _has_code_page(file))
    with _copy_of(file) as path:
        details, _, wkb, columns = pyogrio.raw.read(
            path,
            layer,
            encoding=BYTE_FOR_BYTE if recode else None,
            columns=None if with_fields else [],
            datetime_as_string=True,  # or their zones are lost
        )
    names = list(details["fields"])
    if recode:
        names, columns = _recoded(names, columns, file.name, encoding)
    for number, kind in enumerate(details["dtypes"]):
        if kind == "datetime64[D]":
            columns[number] = np.array(columns[number], dtype=kind).astype(object)
    shapes = shapely.from_wkb([] if wkb is None else wkb, on_invalid="fix")
    crs = None if "Undefined" in str(details["crs"]) else details["crs"]
    return Features(shapes, crs, dict(zip(names, columns, strict=True)))


def _has_code_page(file: File) -> bool:
    """Whether a shapefile names one, and is not UTF-8 in spite of that."""
    table, named = file.companions.get(".dbf", b""), file.companions.get(".cpg", b"").strip()
    records = table[int.from_bytes(table[8:10], "little") :]
    if not records.isascii() and records.decode("utf-8", "ignore").encode() == records:
        return False
    return not re.search(rb"(?i)utf|65001", named) if named else any(table[29:30])


def _recoded(
    names: list[str], columns: list[Any], name: str, encoding: str | None
) -> tuple[list[str], list[Any]]:
    """Texts that were read byte for byte, in the one encoding that suits them all."""
    places = [(np.array(names, dtype=object), np.ones(len(names), dtype=bool))]
    places += [(one, pd.notna(one)) for one in columns if one.dtype == object]
    joined = "\0".join(text for texts, filled in places for text in texts[filled])
    if not joined.isascii():
        # The padding keeps the separators from passing for UTF-16.
        content = b" " * 400 + joined.encode(BYTE_FOR_BYTE)
        decoded = iter(decode(content, name, encoding)[400:].split("\0"))
        for texts, filled in places:
            texts[filled] = [next(decoded, "") for _ in range(filled.sum())]
    return list(places[0][0]), columns


@contextmanager
def _copy_of(file: File) -> Iterator[Path]:
    from pyogrio import errors

    failures = (errors.DataLayerError, errors.DataSourceError, errors.CRSError, sqlite3.Error)
    for part in [file.content, *file.companions.values()]:
        require_no_paths(part[: 2**16].replace(b"\0", b"").decode("latin-1"), file.name)
    with tempfile.TemporaryDirectory(prefix="stpde-") as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pyogrio")
        path = Path(folder, f"layer{SUFFIXES[file.kind]}")
        try:
            _write(file, path)
            yield path
        except (*failures, UnicodeError) as error:
            cause = str(error).split(";")[0].replace(str(path), file.name).rstrip(".")
            raise InputError(f"{file.name} is {file.kind}, but cannot be read: {cause}.") from None


def _write(file: File, path: Path) -> None:
    if file.kind == Kind.GEODATABASE:
        path.mkdir()
        for name in filter(GEODATABASE_TABLE.fullmatch, file.companions):
            (path / name.lower()).write_bytes(file.companions[name])
        return
    path.write_bytes(file.content)
    if file.kind == Kind.SHAPEFILE:
        _require_whole(file)
        for suffix in file.companions.keys() & SHAPEFILE_PARTS:
            path.with_suffix(suffix).write_bytes(file.companions[suffix])
    elif file.kind == Kind.GEOPACKAGE:
        if edits := file.companions.get("-wal"):
            path.with_name(f"{path.name}-wal").write_bytes(edits)
        _remove_code(path, file.name)


def _require_whole(file: File) -> None:
    if ".shx" not in file.companions:
        raise InputError(f"{file.name} cannot be read: a shapefile needs its .shx beside it.")
    for suffix, part in {".shp": file.content, ".shx": file.companions[".shx"]}.items():
        if len(part) < max(100, 2 * int.from_bytes(part[24:28], "big")):
            raise InputError(f"The {suffix} part of {file.name} is cut short. Copy it again.")
    if table := file.companions.get(".dbf"):
        n_records, start, width = struct.unpack("<IHH", table[4:12].ljust(8, b"\xff"))
        if len(table) < start + n_records * width:
            raise InputError(f"The .dbf part of {file.name} is cut short. Copy it again.")


def _remove_code(path: Path, name: str) -> None:
    """Keep what plain SQLite can read. GDAL's extensions to it can open files and URLs."""

    def is_plain(table: str) -> bool:
        quoted = table.replace('"', '""')
        try:
            database.execute(f'SELECT * FROM "{quoted}" LIMIT 0')
        except sqlite3.DatabaseError:
            return False
        return True

    with closing(sqlite3.connect(path)) as database:
        database.set_authorizer(lambda action, *_: int(action == sqlite3.SQLITE_RECURSIVE))
        query = "SELECT name FROM sqlite_master WHERE type != 'index' AND type != 'trigger'"
        tables = [str(table) for (table,) in database.execute(query).fetchall()]
        if "gpkg_contents" not in tables:
            raise InputError(f"{name} is an SQLite database, but not a GeoPackage.")
        if computed := [table for table in tables if not is_plain(table)]:
            tables_named = name_some(list(map(repr, computed)), "table")
            note(f"Ignored the {tables_named} of {name}: code, rather than stored data.")
        for row in database.execute("SELECT * FROM gpkg_spatial_ref_sys"):
            require_no_paths(" ".join(map(str, row)), name)
        database.execute("PRAGMA writable_schema = ON")
        database.executemany("DELETE FROM sqlite_master WHERE name = ?", zip(computed))
        database.commit()
