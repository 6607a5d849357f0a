"""Coordinates as numbers, or as degrees with minutes, seconds and a hemisphere's letter."""

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Mask
from stpde.errors import note
from stpde.io.cells import TEXT, Sheet, refuse
from stpde.io.coordinates import swapped
from stpde.io.numbers import Notation, clean, is_missing, is_number, read_numbers

NUMBER, MARK = r"(?:[.,]\d+)?", r"[°o˚*d:'′\"″`´ -]"
ANGLE = (
    rf"^(?P<before>[nsew])? ?(?P<sign>[-+])? ?(?P<degrees>\d{{1,3}}{NUMBER})"
    rf"(?:{MARK}{{1,3}}(?P<minutes>\d{{1,2}}{NUMBER})(?:{MARK}{{1,3}}(?P<seconds>\d{{1,2}}{NUMBER}))?)?"
    r"[°˚*d'′\"″`´ ]{0,3}(?P<after>[nsew])?$"
)
LETTERS = {"x": ("e", "w"), "y": ("n", "s")}


def read_coordinates(
    sheet: Sheet, axes: tuple[str, str], notation: Notation
) -> tuple[Floats, bool]:
    """The rows of x and y, and whether the way that they are written shows them to be degrees."""
    (x, x_is_angle), (y, y_is_angle) = (
        _read(sheet.column(name), notation, axis, axes)
        for axis, name in zip("xy", axes, strict=True)
    )
    return np.column_stack([x, y]), x_is_angle or y_is_angle


def is_coordinate(cells: pd.Series) -> Mask:
    found = is_number(clean(cells))
    found[~found] = _spelt(cells[~found]).str.match(ANGLE).to_numpy(bool)
    return found


def _read(
    cells: pd.Series, notation: Notation, axis: str, axes: tuple[str, str]
) -> tuple[Floats, bool]:
    if cells.dtype.kind in "iuf":
        return read_numbers(cells, notation), False
    text = clean(cells)
    other = ~is_number(text) & ~is_missing(text, notation)
    if not other.any():
        return read_numbers(cells, notation), False
    parts = _spelt(cells[other]).str.extract(ANGLE).fillna("")
    if (bad := (parts["degrees"] == "").to_numpy(bool)).any():
        raise refuse(
            cells[other][bad],
            ", which is not a coordinate. Write it as -95.33, 95.33W or 95°19'53\"W, or if it "
            "stands for no position, name it with --missing.",
        )
    letter = parts["before"] + parts["after"]
    if letter.isin(LETTERS["y" if axis == "x" else "x"]).mean() > 0.5:
        raise swapped(axes)
    values = np.empty(len(cells))
    values[~other] = read_numbers(cells[~other], notation)
    values[other] = _angles(cells[other], parts, letter, *LETTERS[axis])
    if (letter == "").all() and values[other].min() > 0:
        note(f"Column {cells.name!r} names no hemisphere, so it was taken as east or north.")
    return values, True


def _angles(
    cells: pd.Series, parts: pd.DataFrame, letter: pd.Series, positive: str, negative: str
) -> Floats:
    degrees, minutes, seconds = (
        parts[name].replace("", "0").str.replace(",", ".").astype(float).to_numpy()
        for name in ("degrees", "minutes", "seconds")
    )
    has_minus = (parts["sign"] == "-").to_numpy(bool)
    faults = {
        "whose minutes or seconds are over 60": (minutes > 60) | (seconds > 60),
        "in which a part with decimals is not the last": ((degrees % 1 > 0) & (minutes > 0))
        | ((minutes % 1 > 0) & (seconds > 0)),
        f"but its letter must be {positive.upper()} or {negative.upper()}": ~letter.isin(
            ["", positive, negative]
        ).to_numpy(bool),
        "whose sign and letter disagree": has_minus & (letter == positive).to_numpy(bool),
    }
    for fault, found in faults.items():
        if found.any():
            raise refuse(cells[found], f", {fault}. Correct it.")
    is_negative = has_minus | (letter == negative).to_numpy(bool)
    return np.where(is_negative, -1, 1) * (degrees + minutes / 60 + seconds / 3600)


def _spelt(cells: pd.Series) -> pd.Series:
    """With marks in the place of words, and of letters that might be taken for a hemisphere."""
    text = clean(cells.astype(TEXT).str.replace("[º˚]", "°", regex=True).str.replace("´", "'"))
    for spelling, mark in {
        r"deg(rees)?\.?": "°",
        r"m(?:in)? ?([\d.,]+) ?s(?:ec)?": r"'\1'",
        r"(\d) ?m(?:in)?": r"\1'",
        "[“”]": '"',
        "[‘’]": "'",
        r"\b(n)orth|\b(s)outh|\b(e)ast|\b(w)est": r"\1\2\3\4",
        r"\s+": " ",
    }.items():
        text = text.str.replace(spelling, mark, regex=True)
    return text
