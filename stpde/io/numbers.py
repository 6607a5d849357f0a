"""Numbers with either decimal mark, any grouping of thousands, and marks for missing values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Mask
from stpde.errors import note
from stpde.io.cells import TEXT, Sheet, refuse
from stpde.io.screening import remove_codes
from stpde.io.text import fold

# Any column's marks for no value, and those that a column of names could mean otherwise.
ABSENT = ("", "na", "n/a", "nan", "nat", "null", "<na>", "#n/a", "-", "--", "---", ".", "?", "\\n")
# ND is not among them: it may mean "not detected", which is a low value rather than none.
NO_NUMBER = (
    *("none", "missing", "nodata", "no data", "n.a.", "n.a", "–", "—", "..", "..."),
    *("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity", "∞", "-∞"),
)
SPREADSHEET_ERROR = r"#(div/0!|[a-zä]+[!?]|nv|n/d)"
DETECTION_LIMIT = (
    r"[<>≤≥]|(less|greater) than|(n\.?d\.?|b\.?d\.?l\.?|lo[dq]|trace|not? ?-?detect.*)$"
)
GROUPING = {".": ",", ",": "."}
PATTERNS = {
    mark: rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?"
    for mark, other in GROUPING.items()
}


class Notation(NamedTuple):
    """How one table writes numbers."""

    decimal: str | None  # where a column's own cells do not tell; None if nothing does
    missing: Sequence[str] = ()  # the user's own marks
    implied: str | None = None  # the decimal mark that goes with the separator
    codes: bool = False  # whether a far-off number such as -9999 means no value

    @classmethod
    def of(
        cls, sheet: Sheet, decimal: str | None, missing: Sequence[str], codes: bool
    ) -> "Notation":
        if decimal is None:
            cells = sheet.cells.head(max(100_000 // sheet.cells.shape[1], 10)).to_numpy(object)
            text = pd.Series([cell for cell in cells.flat if isinstance(cell, str)], dtype=TEXT)
            shown = _shown_marks(_matches(clean(text)))
            decimal = shown[0] if len(shown) == 1 else None
        return cls(decimal, missing, None if sheet.separator == ";" else ".", codes)

    def marks_for(self, column: object) -> list[str]:
        """The user's marks for no value, of which COLUMN=MARK holds in that column alone."""
        pairs = [mark.rpartition("=") for mark in self.missing]
        return [
            *self.missing,
            *(mark for name, _, mark in pairs if fold(name) == fold(str(column))),
        ]


def clean(cells: pd.Series) -> pd.Series:
    """The cells as trimmed, lower-case text, with full-width digits and the like made plain."""
    text = cells.astype(TEXT).fillna("")
    if text.str.contains(r"[^\x00-\x7f]").any():
        text = text.str.normalize("NFKC").str.replace("−", "-").str.replace("’", "'")
    return text.str.strip().str.lower()


def is_missing(text: pd.Series, notation: Notation, of_numbers: bool = True) -> Mask:
    own = clean(pd.Series(notation.marks_for(text.name), dtype=TEXT))
    marks = [*ABSENT, *own, *(NO_NUMBER if of_numbers else ())]
    return (text.isin(marks) | text.str.fullmatch(SPREADSHEET_ERROR)).to_numpy(bool)


def is_number(text: pd.Series) -> Mask:
    return _matches(_signed(text)).to_numpy().any(axis=1)


def read_numbers(cells: pd.Series, notation: Notation, usual: Floats | None = None) -> Floats:
    """A named column's numbers, with NaN for each missing one. `usual` are some known good ones."""
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
    elif cells.dtype == object:
        typed = np.array([not isinstance(cell, str) for cell in cells], dtype=bool)
        values = np.empty(len(cells))
        values[typed], values[~typed] = cells[typed], _from_text(cells[~typed], notation)
    else:
        values = _from_text(cells, notation)
    marks = [mark.replace(",", ".") for mark in notation.marks_for(cells.name)]
    own = pd.to_numeric(marks, errors="coerce")
    with np.errstate(over="ignore"):  # a file in single precision holds 9999.9 as 9999.900390625
        own = np.r_[own, own.astype(np.float32)]
    values[~np.isfinite(values) | np.isin(values, own)] = np.nan
    if notation.codes:
        remove_codes(values, str(cells.name), usual)
    return values


def truth_as_numbers(cells: pd.Series) -> pd.Series:
    """True and false as 1 and 0, in a column that has no numbers."""
    if cells.dtype.kind in "iuf" or is_number(clean(cells.head(1000))).any():
        return cells
    text = clean(cells)
    return cells.astype(TEXT).mask(text == "true", "1").mask(text == "false", "0")


def _from_text(cells: pd.Series, notation: Notation) -> Floats:
    text = clean(cells)
    present = ~is_missing(text, notation)
    if notation.missing and (limits := ~present & _is_limit(text)).any():
        note(
            f"In column {cells.name!r}, {str(cells[limits].iloc[0])!r} marks a detection limit. "
            f"Dropping those rows {_bias(text[limits])}."
        )
    cells, text = cells[present], _signed(text[present])
    matches = _matches(text)
    if (bad := ~matches.any(axis=1).to_numpy()).any():
        if (limits := bad & _is_limit(text)).any():
            raise refuse(
                cells[limits],
                ", which marks a detection limit. Dropping such rows with --missing "
                f"{_bias(text[limits])}. Give stpde fit --family censored_gaussian, which takes "
                "limits in the value's column, each with its number, as in <0.5 or >100.",
            )
        raise refuse(
            cells[bad],
            ", where a number is needed. Correct it, or if it stands for no value, name it with "
            "--missing. A covariate of labels is a --factor, or C(name) in a formula.",
        )
    mark = _decimal_mark(cells, text, matches, notation)
    plain = text.str.replace(f"[{GROUPING[mark]}' ]", "", regex=True).str.replace(",", ".")
    values = np.full(len(present), np.nan)
    values[present] = plain.astype("float64[pyarrow]").to_numpy(float)
    return values


def _is_limit(text: pd.Series) -> Mask:
    return (text.str.match(DETECTION_LIMIT) & (text != "<na>")).to_numpy(bool)


def _bias(limits: pd.Series) -> str:
    return f"biases the map {'downwards' if limits.iloc[0][0] in '>≥g' else 'upwards'}"


def _signed(text: pd.Series) -> pd.Series:
    """Without a degree sign, and with an accountant's (12) or 12- as -12."""
    if not text.str.contains(r"\d[-)°]$").any():
        return text
    negative = r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$"
    return text.str.removesuffix("°").str.replace(negative, r"-\1\2", regex=True)


def _matches(text: pd.Series) -> pd.DataFrame:
    """Whether each cell is a number, under each decimal mark."""
    return pd.DataFrame(
        {mark: text.str.fullmatch(pattern).to_numpy(bool) for mark, pattern in PATTERNS.items()},
        text.index,
    )


def _shown_marks(matches: pd.DataFrame) -> list[str]:
    return [mark for mark, other in GROUPING.items() if (matches[mark] & ~matches[other]).any()]


def _decimal_mark(
    cells: pd.Series, text: pd.Series, matches: pd.DataFrame, notation: Notation
) -> str:
    shown = _shown_marks(matches)
    if len(shown) == 2:
        fewer = ~matches[matches.sum().idxmax()].to_numpy()
        raise refuse(cells[fewer], ", but the other decimal mark elsewhere. Use one throughout.")
    unclear = text.str.contains("[.,]").to_numpy(bool)
    if shown or not unclear.any():
        return (shown or ["."])[0]
    mark = notation.decimal or (None if text.str.contains(",").any() else notation.implied)
    if mark is None:
        raise refuse(
            cells[unclear],
            ", which is ambiguous: the mark may set off decimals or thousands. Say which is the "
            "decimal mark, with --decimal . or --decimal ,",
        )
    if GROUPING[mark] in (example := text[unclear].iloc[0]):
        note(
            f"In column {cells.name!r}, {example} was read as "
            f"{example.replace(GROUPING[mark], '')}."
        )
    return mark
