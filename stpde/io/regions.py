"""Named polygons, such as districts, and the rows of a table that name them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from stpde.arrays import Indices
from stpde.errors import InputError, counted, name_some, note
from stpde.geometry.polygons import Domain, valid_domain
from stpde.io.boundaries import require_usable
from stpde.io.crs import stated_crs
from stpde.io.formats.features import Features, reading_geometry, simple_parts
from stpde.io.formats.wkt import read_wkt
from stpde.io.header import find_column
from stpde.io.kinds import Kind
from stpde.io.layers import read_shapes
from stpde.io.sheets import from_text
from stpde.io.text import decode, fold, tidy
from stpde.spaces.regions import Shapes

UNKNOWN = -1


class Regions(NamedTuple):
    """A file's features under their keys. Those that share a key are parts of one region."""

    name: str
    keys: list[str]
    parts: list[list[Any]]
    crs: str | None  # if the file states it
    is_geojson: bool

    def find(self, cells: pd.Series) -> Indices:
        """The region of each cell, or UNKNOWN. Failing an exact match, a single loose one does."""
        alike = defaultdict(list)
        for number, key in enumerate(self.keys):
            alike[_loosely(key)].append(number)
        exact = {key: number for number, key in enumerate(self.keys)}
        loose = {key: numbers[0] for key, numbers in alike.items() if len(numbers) == 1}
        which, distinct = pd.factorize(cells, use_na_sentinel=False)
        found = [exact.get(key, loose.get(_loosely(key), UNKNOWN)) for key in map(_text, distinct)]
        return np.array(found, dtype=np.intp)[which]

    def polygons(self, number: int) -> list[shapely.Polygon]:
        """The parts, not yet checked or merged: that must wait until longitudes are unwrapped."""
        parts = simple_parts(self.parts[number])
        polygons = [one for one in parts if isinstance(one, shapely.Polygon)]
        if not polygons:
            raise InputError(f"The region {self.keys[number]!r} of {self.name} is not a polygon.")
        return polygons

    def merged(self, number: int, polygons: Shapes) -> Domain:
        """One region from its `polygons`, in whatever coordinates."""
        try:
            valid = [valid_domain(one) for one in polygons]
        except InputError as error:
            raise InputError(
                f"The region {self.keys[number]!r} of {self.name} cannot be used. {error}"
            ) from None
        return valid[0] if len(valid) == 1 else shapely.union_all(valid)


def read_regions(
    path: Path, key: str, layer: str | None = None, encoding: str | None = None
) -> Regions:
    """From a GIS file, or a table with a column of WKT."""
    file, features = read_shapes(path, layer, "--region-layer", with_fields=True, encoding=encoding)
    with reading_geometry(file.name):
        features = features or _from_table(
            decode(file.content, file.name, encoding), file.name, key
        )
    require_usable(features.shapes, path.name)
    fields = list(features.fields)
    if (found := find_column(fields, key)) is None:
        has = f"the {name_some(list(map(repr, fields)), 'field')}" if fields else "no fields"
        raise InputError(
            f"{path.name} has {has}, but not {key!r}. Name its keys' field with --region-key."
        )
    parts = defaultdict(list)
    for value, shape in zip(features.fields[fields[found]], features.shapes, strict=True):
        if text := _text(value):
            parts[text].append(shape)
    if n_unnamed := len(features.shapes) - sum(map(len, parts.values())):
        note(f"Ignored {counted(n_unnamed, 'shape')} with no {key!r} in {path.name}.")
    crs = features.crs if stated_crs(features.crs, path.name) else None
    return Regions(path.name, list(parts), list(parts.values()), crs, file.kind == Kind.JSON)


def _from_table(text: str, name: str, key: str) -> Features:
    cells = from_text(text, name, [key]).cells
    columns: dict[str, Sequence[Any]] = {str(label): list(one) for label, one in cells.items()}
    for label, column in columns.items():
        if any(re.match(r"\s*(multi)?polygon", cell, re.IGNORECASE) for cell in column[:100]):
            del columns[label]
            return Features([read_wkt(cell) if cell else None for cell in column], None, columns)
    raise InputError(
        f"{name} is not GeoJSON, a shapefile, a GeoPackage, or a table with a column of WKT."
    )


def _text(value: Any) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return "" if pd.isna(value) is True else tidy(str(value))


def _loosely(key: str) -> str:
    """A key without case, or the leading zeros that spreadsheets drop from a code."""
    number = re.fullmatch(r"0*(\d+)(\.0+)?", key)
    return number[1] if number else fold(key)
