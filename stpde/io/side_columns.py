"""What the columns that a fit does not use say about those that it does."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Indices
from stpde.errors import name_some, note
from stpde.io.cells import TEXT, rows_of
from stpde.io.coordinates import words
from stpde.io.text import fold

UNIT_WORDS = {"unit", "units", "uom", "einheit", "unité", "unidad"}
GENERAL_WORDS = {"result", "measure", "measurement", "value", "code", "name", "of", "obs", "data"}
UNIT = re.compile(r".*([/%°]|-[123]\b|\bper\b).*|deg.*|pp[mbt]|[cmk]?[mg]|lbs?|f(ee)?t|f|psu")
LEVEL = re.compile(
    r"\b(depth|[pn]?lev(el)?|pres(sure)?|altitude|height|layer|time|date|year|month|parameter"
    r"|characteristic|analyte|determinand|variable|pollutant|species)\b"
)
LIMIT_MARKS = {"<", ">", "<=", ">=", "≤", "≥"}


def note_side_columns(
    table: pd.DataFrame,
    measured: Collection[str],
    places: Floats,
    dimensions: Collection[str] = (),
) -> None:
    """The fit tells rows apart by the columns of `places`. `dimensions` are a NetCDF file's."""
    place = pd.DataFrame(places).groupby([*range(places.shape[1])]).ngroup().to_numpy()
    own_words = GENERAL_WORDS.union(*(words_in(name) for name in measured))
    pooled = []
    for label, cells in table.items():
        named = words_in(str(label))
        if named & UNIT_WORDS:
            if (about := named - UNIT_WORDS) <= own_words or about & own_words - GENERAL_WORDS:
                _note_mixed_units(cells, is_plain=named != {"unit"})
        elif label in dimensions or LEVEL.search(words(str(label))):
            if fold(str(label)) not in map(fold, measured) and _varies_within(place, cells):
                pooled.append(repr(label))
        elif cells.dtype.kind not in "iufM":
            _note_limits(cells)
    if pooled:
        note(
            f"Rows that the fit cannot tell apart differ in {name_some(pooled, 'column')}, so it "
            "averages over that. If it matters, give it as --time or --covariate, or keep the "
            "rows of one value."
        )


def words_in(label: str, digits: bool = False) -> set[str]:
    return set(re.findall(r"[^\W\d]+|\d+" if digits else r"[^\W\d]+", words(label)))


def _note_mixed_units(cells: pd.Series, is_plain: bool) -> None:
    """Note a column that names several units. A column called "unit" may hold places instead."""
    which, texts = pd.factorize(cells.astype(TEXT).fillna(""))
    units = pd.Series([fold(text).replace("μ", "u") for text in texts], dtype=TEXT).take(which)
    counts = units[units != ""].value_counts()
    names = pd.unique(counts.index.str.replace(" ", ""))
    if len(names) > 1 and (is_plain or any(map(UNIT.fullmatch, counts.index[:5]))):
        odd = ~units.str.replace(" ", "").isin(["", names[0]]).to_numpy(bool)
        note(
            f"Column {cells.name!r} has {units[odd].iloc[0]!r} in {rows_of(cells[odd])}, "
            f"but mostly {counts.index[0]!r}. Values must be in one unit: none was converted."
        )


def _note_limits(cells: pd.Series) -> None:
    if (found := cells.isin(LIMIT_MARKS).to_numpy(bool)).any():
        note(
            f"Column {cells.name!r} has {cells[found].iloc[0]!r} in "
            f"{rows_of(cells[found])}. If that marks a detection limit, note that the "
            "limit was fitted as though it had been measured. stpde fit --family censored_gaussian "
            "reads such a column: of several, the one that is named after the value."
        )


def _varies_within(place: Indices, cells: pd.Series) -> bool:
    """Whether the cells differ among the rows of one place, for over a tenth of the rows."""
    n_places = place.max() + 1
    if n_places > 0.9 * len(place):
        return False
    level = pd.factorize(cells)[0] + 1
    return len(np.unique(level * n_places + place)) - n_places > 0.1 * len(place)
