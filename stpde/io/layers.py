"""The layers of shapes in a GIS file, and the choice of one."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path, PurePosixPath

from stpde.errors import InputError, name_some, note
from stpde.io.files import File, files_in
from stpde.io.formats.features import Features, Layer, reading_geometry
from stpde.io.formats.gdal import SUFFIXES, gdal_layers
from stpde.io.formats.geojson import from_geojson
from stpde.io.formats.kml import kml_layers
from stpde.io.header import find_column
from stpde.io.kinds import Kind
from stpde.io.text import decode

GIS_KINDS = (*SUFFIXES, Kind.JSON, Kind.KML)
GIS_SUFFIXES = (".shp", ".gpkg", ".fgb", ".kml", ".kmz", ".zip")
MAY_HOLD_AREAS = re.compile("Polygon|Surface|Unknown|Collection")
SHAPES_IN_JSON = re.compile(rb'"(coordinates|features|geometry|rings|paths)"')
ADVICE = "Give GeoJSON, a shapefile, a GeoPackage, KML, WKT or a table of vertices."


def layers_of(file: File, encoding: str | None = None, with_fields: bool = True) -> list[Layer]:
    """Those of a file of one of the `GIS_KINDS`."""
    if file.kind == Kind.KML:
        return kml_layers(file)
    if file.kind == Kind.JSON:
        return [Layer(file.stem, "Unknown", partial(_from_json, file, encoding, with_fields))]
    return gdal_layers(file, encoding, with_fields)


def read_shapes(
    path: Path, layer: str | None, flag: str, with_fields: bool = False, encoding: str | None = None
) -> tuple[File, Features | None]:
    """The file that holds a boundary or regions, and its features unless it is plain text."""
    files = files_in(path)
    found = [file for file in files if _has_shapes(file)] if len(files) > 1 else files
    texts = [file for file in files if file.kind == Kind.TEXT and not _is_remark(file)]
    choices: list[tuple[File, Layer | None]] = []
    for file in found or texts or files[:1]:
        if file.kind in GIS_KINDS:
            choices += [(file, one) for one in layers_of(file, encoding, with_fields)]
        elif file.kind == Kind.TEXT and PurePosixPath(file.name).suffix.lower() not in GIS_SUFFIXES:
            choices.append((file, None))
        else:
            raise InputError(f"{file.name} cannot be read: it is {describe(file)}. {ADVICE}")
    if not choices:
        raise InputError(f"{path.name} holds no shapes.")
    file, chosen = _choose(choices, path.name, layer, flag)
    note_left_out([it.name for it in files if all(it is not one for one, _ in choices)], "file")
    with reading_geometry(file.name):
        return file, chosen.read() if chosen else None


def describe(file: File) -> str:
    suffix = PurePosixPath(file.name).suffix
    return f"plain text, in spite of its suffix {suffix}" if file.kind == Kind.TEXT else file.kind


def unique_names(names: Sequence[str], files: Sequence[File]) -> list[str]:
    """Each name, with its file's before it where it occurs twice."""
    folded = [name.casefold() for name in names]
    return [
        name if folded.count(name.casefold()) == 1 else f"{file.name}:{name}"
        for name, file in zip(names, files, strict=True)
    ]


def note_left_out(names: Sequence[str], noun: str, advice: str = "") -> None:
    if names:
        note(f"Did not read the {name_some(list(map(repr, names)), noun)}.{advice}")


def _choose(
    choices: list[tuple[File, Layer | None]], name: str, wanted: str | None, flag: str
) -> tuple[File, Layer | None]:
    """The layer named, or else the only one that may hold areas."""
    files = [file for file, _ in choices]
    names = unique_names([one.name if one else file.stem for file, one in choices], files)
    types = [one.geometry if one else "Unknown" for _, one in choices]
    areas = [i for i, kind in enumerate(types) if MAY_HOLD_AREAS.search(kind)]
    areas = areas or [i for i, kind in enumerate(types) if "Line" in kind] or [*range(len(types))]
    found = None if wanted is None else find_column(names, wanted)
    if found is None and len(choices) > 1 and (wanted or len(areas) > 1):
        raise InputError(f"{name} has the layers {names}. Choose one with {flag}.")
    if found is None:
        found = areas[0]
        if wanted:
            note(f"{name} has only the layer {names[found]!r}, so {flag} does not apply to it.")
    others = [other for other in names if other != names[found]]
    note_left_out(others, "layer", f" Of {name}, only {names[found]!r} counts; see {flag}.")
    return choices[found]


def _has_shapes(file: File) -> bool:
    if file.kind == Kind.JSON:
        return bool(SHAPES_IN_JSON.search(file.content.replace(b"\0", b"")))
    return file.kind in GIS_KINDS


def _is_remark(file: File) -> bool:
    return bool(re.search("read.?me|licen[cs]e|metadata|citation", file.stem, re.IGNORECASE))


def _from_json(file: File, encoding: str | None, with_fields: bool) -> Features:
    content = file.content
    if not with_fields and b"\0" not in content[:100]:
        # Names do not matter here, so nor does their code page.
        content = (
            content
            if content.decode("utf-8", "ignore").encode() == content
            else re.sub(rb"[\x80-\xff]\\?", b"", content)
        )
    return from_geojson(decode(content, file.name, encoding), file.name)
