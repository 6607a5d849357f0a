"""Fuzz a reader, which must give a result or an InputError. See docs/development.md."""

import io
import sys
import tempfile
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris
import pandas as pd

with atheris.instrument_imports(include=["stpde"]):
    from stpde import InputError, load
    from stpde.cli.arguments import parser
    from stpde.cli.dataset import read_dataset
    from stpde.functional import storage as _  # noqa: F401
    from stpde.io.cells import Sheet
    from stpde.io.date_parts import time_cells
    from stpde.io.degrees import read_coordinates
    from stpde.io.numbers import Notation, read_numbers
    from stpde.io.times import read_times
    from stpde.models import storage  # noqa: F401

TESTS = Path(__file__).parents[1]
SCRATCH = tempfile.TemporaryDirectory()
FILE, SITES = Path(SCRATCH.name, "input"), Path(SCRATCH.name, "sites.csv")
SITES.write_text("lon,lat,x,y,v\n10.1,45.2,200,200,1\n10.8,45.6,900,300,2\n10.4,45.9,500,600,3\n")


def read(*arguments):
    read_dataset(parser().parse_args(["fit", *map(str, arguments), "--out=-", "--value=v"]))


def tables(content):
    FILE.write_bytes(content)
    flags = ["", "--x lon --y lat", "--x x --y y --time t", "--x x --y y --covariate c"]
    read(FILE, *flags[len(content) % 4].split())


def boundaries(content):
    FILE.write_bytes(content)
    axes = ["--x x --y y", "--x lon --y lat"][len(content) % 2]
    read(SITES, *axes.split(), ["--boundary", "--land"][len(content) // 2 % 2], FILE)


def sheet_of(content, labels):
    rows = [line.split("|") for line in content.decode("utf-8", "replace").split("\n")]
    cells = [(row + [""] * 5)[: len(labels)] for row in rows]
    return Sheet("input", pd.DataFrame(cells, columns=labels, dtype="string[pyarrow]"))


def numbers(content):
    sheet = sheet_of(content, ["x", "y"])
    notation = Notation.of(sheet, None, ["<1"], codes=True)
    with suppress(InputError):
        read_numbers(sheet.column("x"), notation)
    read_coordinates(sheet, ("x", "y"), notation)


def times(content):
    name = ["t", "t", "date,time", "year,month,day,hour,min", "year,doy,hour"][len(content) % 5]
    cells, form = time_cells(sheet_of(content, name.split(",")), name, Notation("."), None)
    days, clock = read_times(cells, Notation("."), form, [None, "Europe/Rome"][len(content) % 2])
    clock.labels(days[days == days])


def models(content):
    """A saved model, or else a part to put in one, so that its checksum does not end the try."""
    if not content.startswith(b"PK"):
        saved = "profiles_version_1" if b"profiles" in content else "version_1"
        with zipfile.ZipFile(TESTS / f"saved/{saved}.stpde") as good:
            parts = {name: good.read(name) for name in good.namelist()}
        name, _, rest = content.partition(b"\n")
        parts[name.decode("ascii", "ignore")[:99].replace("\0", "") or "none"] = rest
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            for name, part in parts.items():
                archive.writestr(name, part)
        content = buffer.getvalue()
    FILE.write_bytes(content)
    load(FILE)


def main():
    readers = {it.__name__: it for it in (tables, boundaries, numbers, times, models)}
    reader = readers[sys.argv.pop(1)]

    def attempt(content):
        with warnings.catch_warnings(action="ignore"), suppress(InputError):
            reader(content)

    atheris.Setup(sys.argv, attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
