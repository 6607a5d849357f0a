"""A time that a table gives in several columns, as in --time year,month,day."""

import re

import numpy as np
import pandas as pd

from stpde.errors import InputError, note
from stpde.io.cells import TEXT, Sheet, refuse
from stpde.io.coordinates import words
from stpde.io.numbers import Notation, clean, is_missing
from stpde.io.times import read_times

PARTS = {
    "day of the year": r"doy|yday|jday|julian( day)?|day ?of ?(the )?year|year ?day",
    "date": r"date|dt|datum|fecha|data",
    "clock": r"time|tm|uhrzeit|zeit|heure|hora|ora|hhmm|hhmmss",
    "year": r"y|yy|yyyy|yr|year|jahr|anno|année|año|ano",
    "month": r"m|mm|mn|mo|mon|month|monat|mese?|mois",
    "day": r"d|dd|dy|day|tag|giorno|jour|día|dia",
    "hour": r"h|hh|hr|hour|stunde",
    "minute": r"mi|mn|min|minute",
    "second": r"s|ss|sec|second",
}
IN_ORDER = ["year", "month", "day", "hour", "minute", "second"]
ALLOWED = re.compile(
    "(year,month|(year,month,day|year,day of the year|date)(,clock|,hour(,minute(,second)?)?)?)"
)


def time_columns_of(name: str) -> list[str]:
    """The names to look for in a header."""
    return list(dict.fromkeys([name, *map(str.strip, name.split(","))]))


def parts_of(sheet: Sheet, name: str) -> list[str]:
    """The columns that a --time names: itself, if the table has one of that name."""
    return [name] if sheet.has(name) else [part.strip() for part in name.split(",")]


def time_cells(
    sheet: Sheet, name: str, notation: Notation, form: str | None
) -> tuple[pd.Series, str | None]:
    """The times as one column, and the --time-format that still applies to it."""
    if len(names := parts_of(sheet, name)) == 1:
        return sheet.column(name), form
    columns = dict(zip(_roles(names), map(sheet.column, names), strict=True))
    text = {
        role: clean(cells).str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
        for role, cells in columns.items()
    }
    absent = np.any([is_missing(cells, notation) for cells in text.values()], axis=0)
    text = {role: cells[~absent] for role, cells in text.items()}
    if "date" in columns:
        day = _iso_days(columns["date"][~absent], notation, form)
    elif "day of the year" in columns:
        day = _years(text["year"]) + text["day of the year"].str.zfill(3)
        day = _iso_days(day.rename(name), notation, "%Y%j")
    else:
        day = _years(text["year"]) + "-" + text["month"] + "-" + text.get("day", "1")
    joined = pd.Series("", sheet.cells.index, dtype=TEXT, name=name)
    joined[~absent] = (day + _clock(text)).array
    return joined, None


def _roles(names: list[str]) -> list[str]:
    """By each column's name, or else by its place: the year comes first."""
    roles: list[str] = []
    for name in names:
        found = [
            role for role, pattern in PARTS.items() if re.search(rf"\b({pattern})\b", words(name))
        ]
        if "hour" in roles and words(name) in ("m", "mm", "mn"):
            found = ["minute"]
        found = [role for role in found if role not in roles]
        if not found and not re.search("week|quarter|season|^q$", words(name)):
            found = ["clock"] if "date" in roles else [it for it in IN_ORDER if it not in roles]
            note(f"In --time, {name!r} was taken for the {next(iter(found), 'time')}.")
        roles += found[:1] or ["?"]
    order = ["date", "year", "day of the year", "month", "day", "clock", *IN_ORDER[3:], "?"]
    if not ALLOWED.fullmatch(",".join(sorted(roles, key=order.index))):
        raise InputError(
            f"The columns {names} of --time do not make a date. Give year,month or "
            "year,month,day or year,doy or date; after a day may come a time, or hour,minute."
        )
    return roles


def _years(text: pd.Series) -> pd.Series:
    is_short = text.str.fullmatch(r"\d\d?").to_numpy(bool)
    if not is_short.any():
        return text
    note(f"Years such as {text[is_short].iloc[0]} were read as from 1950 to 2049.")
    short = text.str.zfill(2)
    return text.mask(is_short, np.where(short >= "50", "19", "20") + short)


def _iso_days(cells: pd.Series, notation: Notation, form: str | None) -> pd.Series:
    days, clock = read_times(cells, notation, form, None)
    if len(cells) and (not clock.dates or (days % 1).any()):
        raise refuse(
            cells, ", but the first column of --time must hold dates, with no time of day."
        )
    return pd.Series(np.datetime_as_string(clock.to_user(days).astype("M8[D]")), cells.index, TEXT)


def _clock(text: dict[str, pd.Series]) -> pd.Series | str:
    """The time of day, after a space."""
    if "clock" in text:
        clock = text["clock"].str.replace(r"^1899-12-3[01]t|^1900-01-01t", "", regex=True)
        return _unpacked(clock)
    if "hour" not in text:
        return ""
    if "minute" not in text:
        return _unpacked(_from_decimal_hours(text["hour"]))
    hours, minutes = (text[role].str.zfill(2) for role in ("hour", "minute"))
    seconds = ":" + text["second"].str.zfill(2) if "second" in text else ""
    return " " + hours + ":" + minutes + seconds


def _from_decimal_hours(text: pd.Series) -> pd.Series:
    """With 10.75 as 10:45:00, unless all the decimals could be minutes."""
    decimals = text.str.extract(r"^[012]?\d[.,](\d+)$")[0].dropna()
    hours = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    if decimals.str.fullmatch(r"[0-5]\d").all() or not hours.between(0, 24).fillna(False).all():
        return text
    seconds = (3600 * hours).round().astype(int)
    return seconds.map(lambda it: f"{it // 3600:02}:{it // 60 % 60:02}:{it % 60:02}").astype(TEXT)


def _unpacked(text: pd.Series) -> pd.Series:
    """With 930 as 09:30. Numbers are hours alone if none is over 24."""
    is_whole = text.str.fullmatch(r"\d{1,6}").to_numpy(bool)
    digits = text[is_whole]
    if len(digits):
        largest = digits.astype(int).max()
        width = 2 if largest <= 24 and digits.str.len().max() < 3 else 4 if largest <= 2400 else 6
        padded = digits.str.zfill(width) + "0" * (6 - width)
        text = text.copy()
        text[is_whole] = padded.str.replace(r"(..)(..)(..)", r"\1:\2:\3", regex=True).array
    return " " + text
