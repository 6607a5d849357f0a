"""NetCDF, by the CF conventions: points, stations' series, ragged arrays and grids."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stpde.arrays import MAX_ROWS
from stpde.errors import InputError, name_some, note
from stpde.io.cells import Sheet, Table, TypedDate, typed_table
from stpde.io.coordinates import WGS84, usual_axes
from stpde.io.crs import stated_crs
from stpde.io.files import File
from stpde.io.header import find_column, missing_columns
from stpde.io.text import decode

MAX_CELLS = 10 * MAX_ROWS  # over all the variables read
DEGREES = ("degrees?_?(e|east|w|west)|longitude", "degrees?_?(n|north|_s|south)|latitude")
PROJECTED = ("projection_x_coordinate|x", "projection_y_coordinate|y")
METRES = {"m": 1, "metre": 1, "meter": 1, "km": 1000, "kilometre": 1000, "kilometer": 1000}


def netcdf_table(file: File, wanted: Sequence[str]) -> Table:
    return Table(file.stem, partial(_read, file, wanted))


def _read(file: File, wanted: Sequence[str]) -> Sheet:
    """A row for each element of the wanted variables, with whatever else varies along them."""
    with opened(file) as dataset:
        every = dict(_walk(dataset))
        labels = list(every)
        named = [labels[i] for name in wanted if (i := find_column(labels, name)) is not None]
        variables = Variables(every, named, file.name)
        if wanted and not named and not variables.axes:
            raise missing_columns(file.name, labels, wanted)
        dimensions = variables.shared_dimensions(named and [*named, *(variables.axes or ())])
        columns = variables.columns(dimensions, named)
        crs = variables.crs()
        for axis in variables.axes or ():
            if axis in columns and (scale := variables.scale_to(crs, axis)) != 1:
                note(f"{axis!r} of {file.name} was put in the units of its CRS.")
                columns[axis] = columns[axis] * scale
        table = typed_table(
            pd.DataFrame({k: pd.Series(v, dtype=v.dtype) for k, v in columns.items()})
        )
        return Sheet(file.name, table, ",", variables.axes, crs, tuple(dimensions))


class Variables:
    """A file's variables, and which of them are its coordinates."""

    def __init__(self, every: dict[str, Any], named: list[str], name: str) -> None:
        self._name, self.all, self._named = name, every, named
        self._mapping = next((v for v in self.all.values() if _text(v, "grid_mapping_name")), None)
        is_projected = _text(self._mapping, "grid_mapping_name") not in ("", "latitude_longitude")
        degrees, projected = self._marked(DEGREES), self._marked(PROJECTED)
        self._in_degrees = degrees is not None and not (is_projected and projected)
        self.axes = degrees if self._in_degrees else projected or usual_axes(list(self.all))

    def crs(self) -> str | None:
        from pyproj import CRS
        from pyproj.exceptions import CRSError

        mapping = self._mapping
        if self._in_degrees and _text(mapping, "grid_mapping_name") != "latitude_longitude":
            return WGS84
        if mapping is None:
            return None
        if wkt := _text(mapping, "crs_wkt") or _text(mapping, "spatial_ref"):
            return wkt
        try:
            return CRS.from_cf({key: mapping.getncattr(key) for key in mapping.ncattrs()}).to_wkt()
        except (CRSError, KeyError, TypeError, ValueError):
            note(f"The grid mapping of {self._name} is not understood. Give its CRS with --crs.")
            return None

    def scale_to(self, crs: str | None, axis: str) -> float:
        """Coordinates may be in kilometres, radians or degrees west, whatever their CRS."""
        units = _text(self.all[axis], "units").lower()
        if re.fullmatch("degrees?_?(w|west|south)|degrees?_s", units):
            return -1
        if re.fullmatch("rad(ians?)?", units):  # of the Earth, or as a satellite sees it
            height = _text(self._mapping, "perspective_point_height")
            return float(height) if height and not self._in_degrees else 180 / np.pi
        unit = METRES.get(units.removesuffix("s"))
        known = unit and stated_crs(crs, self._name)
        return unit / known.axis_info[0].unit_conversion_factor if unit and known else 1

    def shared_dimensions(self, names: list[str]) -> dict[str, int]:
        """Those of the largest variable, and of any others that are the axes of a grid."""
        shapes = {name: self._shape(self.all[name]) for name in names or self.all}
        largest = max(shapes, key=lambda name: prod(shapes[name].values()), default="")
        dimensions = dict(shapes.get(largest, {}))
        for name, shape in shapes.items():
            if list(shape) == [name] and list(shapes[largest]) == [largest]:
                dimensions |= shape
        for name in names:
            if not self._lies_along(self.all[name], dimensions):
                raise InputError(
                    f"In {self._name}, {name!r} and {largest!r} have different dimensions, so "
                    "their values cannot be paired."
                )
        if (count := prod(dimensions.values())) > MAX_ROWS:
            raise InputError(
                f"{largest!r} of {self._name} has {count:,} values, and the limit is "
                f"{MAX_ROWS:,}. Cut it to a smaller area or period."
            )
        return dimensions

    def columns(self, dimensions: dict[str, int], named: list[str]) -> dict[str, Any]:
        fitting = [
            name
            for name, variable in self.all.items()
            if self._lies_along(variable, dimensions) and variable is not self._mapping
        ]
        if len(fitting) * prod(dimensions.values()) > MAX_CELLS:
            fitting = [name for name in fitting if name in (*named, *(self.axes or ()))]
        if others := [
            repr(name) for name in self.all if name not in fitting and self._shape(self.all[name])
        ]:
            note(f"The table read from {self._name} leaves out {name_some(others, 'variable')}.")
        return {name: self._column(self.all[name], dimensions) for name in fitting}

    def _column(self, variable: Any, dimensions: dict[str, int]) -> Any:
        shape = self._shape(variable)
        values = _decoded(variable, self._name).reshape(tuple(shape.values()))
        while ragged := self._ragged_link(shape, dimensions):
            instance, sample, link = ragged
            values = values.take(self._owners(link, sample), list(shape).index(instance))
            renamed = (sample if name == instance else name for name in shape)
            shape = dict(zip(renamed, values.shape, strict=True))
        order = [list(shape).index(name) for name in dimensions if name in shape]
        spread = values.transpose(order).reshape([shape.get(name, 1) for name in dimensions])
        return np.broadcast_to(spread, tuple(dimensions.values())).ravel()

    def _lies_along(self, variable: Any, dimensions: dict[str, int]) -> bool:
        shape = self._shape(variable)
        for _ in range(2):  # measurements may belong to profiles, and those to stations
            if ragged := self._ragged_link(shape, dimensions):
                shape = {ragged[1] if name == ragged[0] else name: n for name, n in shape.items()}
        is_plain = variable.dtype is str or isinstance(variable.datatype, np.dtype)
        return is_plain and shape.keys() <= dimensions.keys()

    def _ragged_link(self, shape: dict[str, int], dimensions: dict[str, int]) -> Any:
        """A dimension of stations, say, that of their measurements, and what links the two."""
        links = self.all.values()
        for link in sorted(links, key=lambda it: _text(it, "sample_dimension") not in dimensions):
            own = link.dimensions[0] if link.ndim == 1 else None
            instance = _text(link, "instance_dimension") or own
            sample = _text(link, "sample_dimension") or own
            if own and instance != sample and instance in shape.keys() - dimensions.keys():
                return instance, sample, link
        return None

    def _owners(self, link: Any, sample: str) -> Any:
        numbers = np.ma.filled(link[:], 0).astype(int)
        if not _text(link, "sample_dimension"):
            return numbers
        if numbers.sum() != len(link.group().dimensions[sample]):
            raise ValueError(f"the counts in {link.name!r} do not add up")
        return np.repeat(np.arange(len(numbers)), numbers)

    def _shape(self, variable: Any) -> dict[str, int]:
        """The variable's dimensions, except those of size one and a text's string length."""
        sizes = list(zip(variable.dimensions, variable.shape, strict=True))
        return {name: n for name, n in sizes[: -1 if _is_letters(variable) else None] if n != 1}

    def _marked(self, patterns: tuple[str, str]) -> tuple[str, str] | None:
        x, y = (
            [
                name
                for name, variable in self.all.items()
                for key in ("standard_name", "units", "axis")
                if re.fullmatch(pattern, _text(variable, key).lower())
                and not name.endswith(("bnds", "bounds"))
            ]
            for pattern in patterns
        )
        return (max(x, key=self._relevance), max(y, key=self._relevance)) if x and y else None

    def _relevance(self, name: str) -> tuple[bool, bool, bool]:
        """Whether the user names it, the wanted variables do, or it shares their dimensions."""
        wanted = [self.all[one] for one in self._named]
        return (
            name in self._named,
            any(name in _text(one, "coordinates").split() for one in wanted),
            any({*self.all[name].dimensions} <= {*one.dimensions} for one in wanted),
        )


def _walk(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    yield from ((prefix + name, variable) for name, variable in group.variables.items())
    for name, inner in group.groups.items():
        yield from _walk(inner, f"{prefix}{name}/")


def _text(variable: Any, attribute: str) -> str:
    has = variable is not None and attribute in variable.ncattrs()
    return str(variable.getncattr(attribute)) if has else ""


def _is_letters(variable: Any) -> bool:
    """Whether its last dimension spells out a text. Otherwise each letter is a flag of its own."""
    if variable.dtype != np.dtype("S1") or not variable.ndim:
        return False
    return variable.ndim > 1 or bool(re.search("str|len|char", variable.dimensions[0], re.I))


def _decoded(variable: Any, name: str) -> Any:
    """The values, unpacked, with NaN for those that the file marks as absent or invalid."""
    import cftime

    if prod(variable.shape) > MAX_CELLS:
        raise InputError(f"{variable.name!r} of {name} has over {MAX_CELLS:,} values, the limit.")
    variable.set_auto_chartostring(False)
    values: Any = np.ma.asarray(variable[...])
    if values.dtype.kind == "S":
        letters = np.ascontiguousarray(values.filled(b""))
        texts = letters.view(f"S{letters.shape[-1]}") if _is_letters(variable) else letters
        joined = decode(b"\0".join(texts.flat), name, None) if texts.size else ""
        return np.array([text.strip() for text in joined.split("\0")], dtype=object)
    if values.dtype.kind not in "iuf":
        return values.astype(object).filled("")
    if isinstance(mark := getattr(variable, "missing_value", None), str):  # which netCDF4 ignores
        values = np.ma.masked_where(values == pd.to_numeric(mark, errors="coerce"), values)
    if np.ma.is_masked(values):
        ranges = [key for key in variable.ncattrs() if key.startswith("valid_")]
        if ranges and values.mask.mean() > 0.5:
            note(f"Most of {variable.name!r} in {name} is absent, or else beyond its {ranges[0]}.")
        values = values.astype(values.dtype if values.dtype.kind == "f" else float).filled(np.nan)
    values = np.asarray(values)
    if " since " not in (units := _text(variable, "units")):
        return values
    which, distinct = pd.factorize(values.ravel())
    try:
        moments = cftime.num2date(distinct, units, _text(variable, "calendar") or "standard")
    except (ValueError, OverflowError):  # such as months, which have no one length
        return values
    dates = [TypedDate(moment.isoformat().removesuffix("T00:00:00")) for moment in moments]
    return np.array([*dates, ""], dtype=object)[which]


@contextmanager
def opened(file: File | Path) -> Iterator[Any]:
    """A path is read only as far as is needed. It is made absolute, so that it is never a URL."""
    import netCDF4

    path = str(file.resolve()) if isinstance(file, Path) else "memory.nc"
    content = None if isinstance(file, Path) else file.content
    try:
        with Path(path).open("rb") if content is None else io.BytesIO(content) as stream:
            if stream.read(4) == b"\x89HDF":
                _require_self_contained(stream, file.name)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "WARNING: ")  # about attributes that it passes over
            with netCDF4.Dataset(path, memory=content) as dataset:
                yield dataset
    except InputError:
        raise
    except (OSError, RuntimeError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = str(getattr(error, "strerror", None) or error)
        cause = cause.replace("Operation not permitted", "it is cut short")  # a read past its end
        raise InputError(f"{file.name} is NetCDF or HDF5, but cannot be read ({cause}).") from None


def _require_self_contained(stream: Any, file_name: str) -> None:
    """HDF5 lets a variable take its values from any other file."""
    import h5py

    def points_elsewhere(name: bytes) -> bool:
        if store.id.links.get_info(name).type != h5py.h5l.TYPE_HARD:
            return True
        found = store[name]
        return isinstance(found, h5py.Dataset) and bool(found.external or found.is_virtual)

    names: list[bytes] = []
    with h5py.File(stream, "r") as store:
        store.id.links.visit(names.append)
        if name := next(filter(points_elsewhere, names), b"").decode(errors="replace"):
            raise InputError(
                f"{name!r} of {file_name} only points to data elsewhere, which stpde does not "
                "open. Save a copy that holds the values."
            )
