"""Covariates from columns: numbers as they are, and text as indicators."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Mask
from stpde.errors import InputError, name_some, note
from stpde.io.cells import TEXT
from stpde.io.numbers import Notation, clean, is_missing, is_number
from stpde.io.text import fold, tidy
from stpde.io.times import is_time
from stpde.layout import Covariate

MAX_LEVELS = 100


def is_numeric(cells: pd.Series, notation: Notation) -> bool:
    """Whether most of its texts begin as numbers do. 31% or <0.5 is then a slip, not a level."""
    if cells.dtype.kind in "iuf":
        return True
    text = clean(cells).drop_duplicates()
    text = text[~is_missing(text, notation)]
    return 2 * text.str.match(r"[<>(]? ?[+-]?[.,]?\d").sum() > len(text) or not len(text)


def is_dated(cells: pd.Series, notation: Notation) -> bool:
    """Whether its first texts are mostly dates, and not plain numbers."""
    if cells.dtype.kind in "iufM":
        return cells.dtype.kind == "M"
    text = clean(cells).drop_duplicates().head(20)
    text = text[~is_missing(text, notation)]
    return 2 * sum(map(is_time, text[~is_number(text)])) > len(text)


def is_labelled(cells: pd.Series, notation: Notation) -> Mask:
    return ~is_missing(clean(cells), notation, of_numbers=False)


def find_levels(cells: pd.Series) -> Covariate:
    """The levels of a named column with no gaps, in order, each as it is most often spelt."""
    spellings = _spellings(cells, MAX_LEVELS)
    if len(spellings) == 1:
        raise InputError(
            f"The covariate {cells.name!r} is constant, so it cannot be told apart from the field. "
            "Leave it out."
        )
    return Covariate(str(cells.name), tuple(spellings[key] for key in sorted(spellings)))


def categories(cells: pd.Series, known: Sequence[str] = ()) -> pd.Categorical:
    """A column with no gaps, of any number of levels. Those that are `known` keep their spelling.

    Levels are in alphabetical order, unless all are numbers.
    """
    spellings = {
        key: key if key.isdigit() else text for key, text in _spellings(cells, len(cells)).items()
    }
    spellings |= {_key(level): level for level in known}
    keys = pd.Index(sorted(spellings))
    if not (numbers := pd.to_numeric(keys, errors="coerce")).hasnans:
        keys = keys[numbers.argsort()]
    which, texts = pd.factorize(cells.astype(TEXT))
    codes = keys.get_indexer(pd.Index([*map(_key, texts)]))[which]
    levels = pd.Index([spellings[key] for key in keys], dtype=str)
    found = pd.Categorical.from_codes(codes, levels)
    # A model fitted in Python may have levels that differ only in case.
    found = found.add_categories([level for level in known if level not in levels])
    is_exact = texts.isin(known)[which]
    found[is_exact] = np.asarray(texts)[which[is_exact]]
    return found


def indicators(covariate: Covariate, cells: pd.Series, notation: Notation) -> Floats:
    """A column for each level but the first; NaN where a cell is empty or a new level."""
    which, texts = pd.factorize(cells.astype(TEXT).fillna(""))
    known = {_key(level): number for number, level in enumerate(covariate.levels)}
    level = np.array([known.get(_key(text), -1) for text in texts])[which]
    if len(new := cells[(level < 0) & is_labelled(cells, notation)].unique()):
        levels = name_some([repr(str(text)) for text in new], "level")
        note(f"The fit never saw the {levels} of {covariate.name!r}, so cannot predict there.")
    return np.where(level[:, None] < 0, np.nan, level[:, None] == np.arange(1, len(known)))


def _spellings(cells: pd.Series, most: int) -> dict[str, str]:
    """The commonest spelling of each level, by its `_key`."""
    spellings: dict[str, list[str]] = {}
    for text in cells.astype(TEXT).value_counts().index:
        spellings.setdefault(_key(text), []).append(tidy(text))
        if len(spellings) > most:
            raise InputError(
                f"The covariate {cells.name!r} has more than {most} different texts, the limit. "
                "Group them, leave it out, or make it a random effect in a --formula."
            )
    for alike in spellings.values():
        if len(distinct := list(dict.fromkeys(alike))) > 1:
            note(f"In column {cells.name!r}, {' and '.join(map(repr, distinct))} are one level.")
    return {key: alike[0] for key, alike in spellings.items()}


def _key(text: str) -> str:
    """A level's text without case, spacing, a final full stop or the .0 of a whole number."""
    key = fold(text).removesuffix(".")
    return key.removesuffix(".0") if key.removesuffix(".0").isdigit() else key
