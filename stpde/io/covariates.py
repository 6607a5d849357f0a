"""Covariates from columns: numbers as they are, and text as indicators."""

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Mask
from stpde.errors import InputError, name_some, note
from stpde.io.cells import TEXT
from stpde.io.numbers import Notation, clean, is_missing
from stpde.io.text import fold, tidy
from stpde.layout import Covariate

MAX_LEVELS = 100


def is_numeric(cells: pd.Series, notation: Notation) -> bool:
    """Whether most of its texts begin as numbers do. 31% or <0.5 is then a slip, not a level."""
    if cells.dtype.kind in "iuf":
        return True
    text = clean(cells).drop_duplicates()
    text = text[~is_missing(text, notation)]
    return 2 * text.str.match(r"[<>(]? ?[+-]?[.,]?\d").sum() > len(text) or not len(text)


def is_labelled(cells: pd.Series, notation: Notation) -> Mask:
    return ~is_missing(clean(cells), notation, of_numbers=False)


def find_levels(cells: pd.Series) -> Covariate:
    """The levels of a named column with no gaps, in order, each as it is most often spelt."""
    counts = cells.astype(TEXT).value_counts()
    spellings: dict[str, list[str]] = {}
    for text in counts.index:
        spellings.setdefault(_key(text), []).append(tidy(text))
        if len(spellings) > MAX_LEVELS:
            raise InputError(
                f"The covariate {cells.name!r} has more than {MAX_LEVELS} different texts, the "
                "limit. Group them, or leave it out."
            )
    if len(spellings) == 1:
        raise InputError(
            f"The covariate {cells.name!r} is constant, so it cannot be told apart from the field. "
            "Leave it out."
        )
    for alike in spellings.values():
        if len(distinct := list(dict.fromkeys(alike))) > 1:
            note(f"In column {cells.name!r}, {' and '.join(map(repr, distinct))} are one level.")
    return Covariate(str(cells.name), tuple(spellings[key][0] for key in sorted(spellings)))


def indicators(covariate: Covariate, cells: pd.Series, notation: Notation) -> Floats:
    """A column for each level but the first; NaN where a cell is empty or a new level."""
    which, texts = pd.factorize(cells.astype(TEXT).fillna(""))
    known = {_key(level): number for number, level in enumerate(covariate.levels)}
    level = np.array([known.get(_key(text), -1) for text in texts])[which]
    if len(new := cells[(level < 0) & is_labelled(cells, notation)].unique()):
        levels = name_some([repr(str(text)) for text in new], "level")
        note(f"The fit never saw the {levels} of {covariate.name!r}, so cannot predict there.")
    return np.where(level[:, None] < 0, np.nan, level[:, None] == np.arange(1, len(known)))


def _key(text: str) -> str:
    """A level's text without case, spacing, a final full stop or the .0 of a whole number."""
    key = fold(text).removesuffix(".")
    return key.removesuffix(".0") if key.removesuffix(".0").isdigit() else key
