"""Apache Parquet."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa
from pyarrow import parquet

from stpde.errors import InputError
from stpde.io.cells import Sheet, Table, typed_table
from stpde.io.files import File


def parquet_table(file: File) -> Table:
    def read() -> Sheet:
        with _reading(file):
            table = stored.read()
            table.validate(full=True)
            cells = table.to_pandas(ignore_metadata=True)
        cells = cells.drop(columns="__index_level_0__", errors="ignore")
        return Sheet(file.name, typed_table(cells), separator=",")

    with _reading(file):
        stored = parquet.ParquetFile(pa.BufferReader(file.content))
        labels = stored.schema_arrow.names
        return Table(file.stem, read, lambda: labels, stored.metadata.num_rows)


@contextmanager
def _reading(file: File) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, OverflowError, LookupError, ValueError) as error:
        raise InputError(f"{file.name} is a Parquet file, but damaged ({error}).") from None
