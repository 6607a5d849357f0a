"""Tables of an outline's vertices: with a header, bare, or in blocks as in Surfer and GMT."""

import re
from collections.abc import Iterator
from itertools import compress

import numpy as np
import pandas as pd
import shapely

from stpde.arrays import Floats, Mask
from stpde.errors import InputError, counted, name_some, note
from stpde.geometry.polygons import even_odd, made_valid
from stpde.io.cells import Sheet
from stpde.io.coordinates import AXES, usual_axes, words
from stpde.io.degrees import read_coordinates
from stpde.io.formats.features import Features
from stpde.io.numbers import Notation
from stpde.io.sheets import from_text

RING_COLUMNS = ("ring", "part", "piece", "polygon", "group", "hole", "l1", "l2", "l3")
# Names that mark rings only if their values come in runs, as they may also number the vertices.
RING_WORDS = re.compile(r"\b(ring|part|piece|poly(gon)?|(sub)?group|shape|feature|island|[psf]?id)")
SEPARATOR = re.compile(r"[>#].*|end|(nan?[\s,;]*)+|[\s,;]*", re.IGNORECASE)


def from_vertices(text: str, name: str, axes: tuple[str, str], is_extra: bool = False) -> Features:
    """See `read_boundary`. In an extra file, a run of vertices that stays open may be a line."""
    lines = text.splitlines()
    if (blocks := _counted_blocks(lines, name)) is not None:
        runs = [block for block in blocks if _is_closed(block)]
        paths = [shapely.LineString(block) for block in blocks if not _is_closed(block)]
    else:
        points, starts = _with_header(text, name, axes) or _bare(lines, name)
        starts |= np.isnan(points).any(axis=1)
        runs = [run[~np.isnan(run).any(axis=1)] for run in np.split(points, np.flatnonzero(starts))]
        paths = []
    rings = [ring for run in runs for ring in _rings(run, name)]
    is_line = [len(ring) == 2 or (is_extra and _is_open(ring)) for ring in rings]
    paths += map(shapely.LineString, compress(rings, is_line))
    rings = [ring for ring, line in zip(rings, is_line, strict=True) if not line]
    areas = list(map(shapely.Polygon, rings))
    if is_extra:
        if n_open := sum(not _is_closed(ring) for ring in rings):
            note(f"Closed {counted(n_open, 'ring')} of {name}. Give any open line as WKT instead.")
        areas = list(made_valid(areas))
    if len(areas) > 1:
        note(f"{name} has {len(areas)} rings. One that lies inside another is a hole.")
    try:
        return Features([even_odd(areas), *paths], None)
    except InputError as error:
        raise InputError(
            f"{name}: {error} If it holds several rings, part them with an empty row, or number "
            "them in a column named ring."
        ) from None


def _with_header(text: str, name: str, axes: tuple[str, str]) -> tuple[Floats, Mask] | None:
    """The vertices and where rings start, if some columns are named for x and y."""
    head = text[:20_000].casefold()
    pairs = [pair for pair in [axes, *AXES] if all(axis.casefold() in head for axis in pair)]
    if not pairs:
        return None
    try:
        sheet = from_text(text, name, [axis for pair in pairs for axis in pair])
    except InputError:
        if re.search(r"^\s*[>#]", text, re.MULTILINE):  # the names were only in its remarks
            return None
        raise
    pair = next((pair for pair in pairs if all(map(sheet.has, pair))), None)
    if (pair := pair or usual_axes(list(sheet.cells.columns))) is None or sheet.cells.empty:
        return None
    points = read_coordinates(sheet, pair, Notation.of(sheet, None, (), codes=False))[0]
    if (is_empty := np.isnan(points).all(axis=0)).any():
        raise InputError(f"Column {pair[is_empty.argmax()]!r} of {name} has no values.")
    starts = _label_changes(sheet, pair)
    return points, starts if starts[1:].any() else np.diff(sheet.cells.index, prepend=0) > 1


def _label_changes(sheet: Sheet, axes: tuple[str, str]) -> Mask:
    starts, unused = np.zeros(len(sheet.cells), dtype=bool), {}
    for label, cells in sheet.cells.drop(
        columns=sheet.cells.columns[[*map(sheet.position, axes)]]
    ).items():
        changes = np.diff(pd.factorize(cells)[0], prepend=-2) != 0
        in_runs = np.diff(np.flatnonzero(changes), append=len(changes)).min() >= 3
        name = words(str(label))
        if str(label).lower() in RING_COLUMNS or (in_runs and RING_WORDS.search(name)):
            starts |= changes
        elif in_runs:
            unused[label] = changes
    for label, changes in unused.items():
        if (changes & ~starts)[1:].any():
            note(f"If column {label!r} of {sheet.name} marks its rings, rename it ring.")
    return starts


def _bare(lines: list[str], name: str) -> tuple[Floats, Mask]:
    """Lines of x, y and perhaps a height. Any other line ends a ring."""
    rows = [_numbers(line) for line in lines]
    is_vertex = [len(row) in (2, 3) for row in rows]
    others = [
        number
        for number, (line, vertex) in enumerate(zip(lines, is_vertex, strict=True), 1)
        if not vertex and not SEPARATOR.fullmatch(line.strip())
    ]
    if sum(is_vertex) < max(3, len(others)):
        raise InputError(
            f"{name} is not GeoJSON, WKT, or a table of vertices with the columns x and y, lon and "
            "lat, or those of the data."
        )
    if others:
        note(
            f"In {name}, {name_some(others, 'row')} held no vertex. Each such row parts two rings."
        )
    points = [row[:2] if len(row) in (2, 3) else [np.nan] * 2 for row in rows]
    return np.array(points), np.zeros(len(points), dtype=bool)


def _counted_blocks(lines: list[str], name: str) -> list[Floats] | None:
    """Surfer's .bln, in which a line with a count and a flag leads each block of vertices."""
    lines, start = [line for line in lines if line.strip()], 0
    blocks: list[Floats] = []
    while start < len(lines):
        head = re.match(r"\s*(\d{1,8})(?:[\s,]+[01]\b|\s*$|[\s,]+\")", lines[start])
        count = int(head[1]) if head else 0
        rows = [_numbers(line)[:2] for line in lines[start + 1 : start + 1 + count]]
        if count < 2 or [len(row) for row in rows].count(2) != count:
            if name.lower().endswith(".bln"):
                raise InputError(f"Block {len(blocks) + 1} of {name} does not match its count.")
            return None
        blocks.append(np.array(rows))
        start += 1 + count
    # By chance, the first vertex of a bare table may look like a count.
    is_plain = name.lower().endswith(".bln") or all(map(_is_closed, blocks))
    return blocks if blocks and is_plain else None


def _numbers(line: str) -> list[float]:
    has_decimal_commas = ";" in line or ("\t" in line.strip() and "." not in line)
    parts = (line.replace(",", ".") if has_decimal_commas else line.replace(",", " ")).split(";")
    try:
        return [float(number.strip('"')) for part in parts for number in part.split()]
    except ValueError:
        return []


def _is_closed(points: Floats) -> bool:
    return len(points) > 3 and bool((points[0] == points[-1]).all())


def _is_open(points: Floats) -> bool:
    """Whether a side to close it would be clearly the longest, or make no polygon."""
    gap, sides = np.hypot(*(points[-1] - points[0])), np.hypot(*np.diff(points, axis=0).T)
    return bool(gap and (gap > 1.1 * sides.max() or not shapely.Polygon(points).is_valid))


def _rings(points: Floats, name: str) -> Iterator[Floats]:
    """A ring ends where it returns to its first vertex."""
    vertices, start = list(map(tuple, points.tolist())), 0
    while start < len(vertices):
        try:
            end = vertices.index(vertices[start], start + 3) + 1
        except ValueError:
            end = len(vertices)
        if end - start < 2:
            raise InputError(
                f"{name} has a ring of one vertex, at {list(vertices[start])}. Remove it, or the "
                "empty row or label that parts it from the rest."
            )
        yield points[start:end]
        first, start = vertices[start], end
        while start < len(vertices) and vertices[start] == first:
            start += 1
