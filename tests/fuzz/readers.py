"""Fuzz a reader, which must give a result or an InputError. See docs/development.md."""

import sys
import tempfile
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np
import pandas as pd
import shapely

with atheris.instrument_imports(include=["stpde"]):
    from stpde import ConvergenceError, InputError, Mesh, load
    from stpde.cli.arguments import parser
    from stpde.cli.dataset import read_dataset
    from stpde.cli.georeference import georeference
    from stpde.functional.restoring import load as _load_profiles  # noqa: F401
    from stpde.io.boundaries import read_boundary
    from stpde.io.cells import Sheet
    from stpde.io.date_parts import time_cells
    from stpde.io.degrees import read_coordinates
    from stpde.io.numbers import Notation, read_numbers
    from stpde.io.times import read_times
    from stpde.models import restoring  # noqa: F401

TESTS = Path(__file__).parents[1]
SCRATCH = tempfile.TemporaryDirectory()
FILE, PARSER = Path(SCRATCH.name, "input"), parser()
SURVEYS = {
    ("x", "y"): np.array([[200.0, 200], [900, 300], [500, 600]]),
    ("lon", "lat"): np.array([[10.1, 45.2], [10.8, 45.6], [10.4, 45.9]]),
}


def tables(content):
    FILE.write_bytes(content)
    flags = ["", "--x lon --y lat", "--x x --y y --time t", "--x x --y y --covariate c"]
    line = ["fit", str(FILE), "--out=-", "--value=v", *flags[len(content) % 4].split()]
    read_dataset(PARSER.parse_args(line))


def boundaries(content):
    FILE.write_bytes(content)
    axes, is_land = [*SURVEYS][len(content) % 2], len(content) % 4 > 1
    boundary = read_boundary(FILE, axes, is_extra=is_land)._replace(is_land=is_land)
    georeference(SURVEYS[axes], axes, boundary, None)


def shapes(content):
    """Degenerate shapes: each byte is a vertex on a coarse grid, or starts a shape or a file."""
    axes = [*SURVEYS][len(content) % 2]
    scale = [90 if axes[0] == "x" else 0.1, 24][len(content) % 3 == 0]
    grid = scale * np.array([divmod(byte, 16) for byte in range(256)])
    grid = (grid - 180) / [1, 2] if scale == 24 else grid + (scale < 1) * np.array([9.9, 44.9])
    files = []
    for number, part in enumerate(content.split(b"\xff")[:3]):
        runs = [grid[list(run)] for run in part.split(b"\xfe") if len(run) > 1]
        found = [shapely.Polygon(it) if len(it) % 2 else shapely.LineString(it) for it in runs]
        FILE.write_text("\n".join(one.wkt for one in found))
        files.append(read_boundary(FILE, axes)._replace(is_land=bool(len(part) + number & 2)))
    Mesh.from_polygon(georeference(SURVEYS[axes], axes, files, None)[1], n_nodes=20)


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


def patched(content, choices):
    for _ in range(choices.ConsumeIntInRange(1, 3)):
        start, cut = choices.ConsumeIntInRange(0, len(content)), choices.ConsumeIntInRange(0, 8)
        new = choices.ConsumeBytes(choices.PickValueInList([cut, cut, 0, 1, 4]))
        content = content[:start] + new + content[start + cut :]
    return content


def models(content):
    """Patches to a saved model, or to one part, whose checksum is then made true."""
    choices = atheris.FuzzedDataProvider(content)
    saved = choices.PickValueInList(sorted(TESTS.glob("saved/*.stpde")))
    with zipfile.ZipFile(saved) as good, zipfile.ZipFile(FILE, "w") as archive:
        target = choices.PickValueInList(["model.json"] * 20 + [None] * 5 + good.namelist())
        for name in good.namelist():
            part = good.read(name)
            archive.writestr(good.getinfo(name), patched(part, choices) if name == target else part)
    if target is None:
        FILE.write_bytes(patched(saved.read_bytes(), choices))
    model = load(FILE)
    if hasattr(model, "profiles_"):
        rows = model.profiles_.X[:3]
    else:
        rows = np.hstack([model.estimate_.data.points, model.estimate_.data.covariates])[:3]
    with suppress(ConvergenceError):
        model.predict(rows, return_std=True)


def main():
    readers = {it.__name__: it for it in (tables, boundaries, shapes, numbers, times, models)}
    reader = readers[sys.argv.pop(1)]

    def attempt(content):
        with warnings.catch_warnings(action="ignore"), suppress(InputError):
            reader(content)

    atheris.Setup(sys.argv, attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
