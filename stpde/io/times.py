"""Times as numbers, dates or timestamps. Dates become days since 1970."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
from dateutil import parser

from stpde.arrays import Floats, Mask
from stpde.errors import InputError, note
from stpde.io.cells import TypedDate, refuse
from stpde.io.numbers import Notation, clean, is_missing, is_number, read_numbers
from stpde.layout import Clock

ORDERS = ("day-first", "month-first")
YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?=$|[ t,])(.*)")
YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})(?:[-/.](\d{1,2}))?(?=$|[ t,])(.*)")
MONTH_YEAR = re.compile(r"(\d{1,2})[-/.](\d{4})$")
ZONE = re.compile(r"(.*\d:\d\d.*?) ?(?:(?:utc|gmt)? ?([+-])(\d{1,2}):?(\d\d)?|z|utc|gmt)$")
DOTTED_CLOCK = re.compile(r"(?<=\d)(,? )([012]?\d)[.h]([0-5]\d)(?:\.([0-5]\d))?(?=$|[ zap+-])")
# Python takes the decimals of an hour or a minute for those of a second.
ISO = re.compile(r"(\d{4}-\d\d-\d\d|\d{8}(?=t))(?!.\d\d(:?\d\d)?[.,])")
YEAR, MONTH, DAY = r"(?:1[89]|2[01])\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
# Dates that pass for numbers.
COMPACT = {
    YEAR + MONTH: "%Y%m",
    YEAR + r"(?:[0-2]\d\d|3[0-5]\d|36[0-6])": "%Y%j",
    YEAR + MONTH + DAY: "%Y%m%d",
    YEAR + MONTH + DAY + r"(?:[01]\d|2[0-3])": "%Y%m%d%H",
    YEAR + MONTH + DAY + r"[0-2]\d[0-5]\d": "%Y%m%d%H%M",
    YEAR + MONTH + DAY + r"[0-2]\d[0-5]\d[0-5]\d": "%Y%m%d%H%M%S",
}
ONE_DAY = timedelta(days=1)
EPOCHS = {False: datetime(1970, 1, 1), True: datetime(1970, 1, 1, tzinfo=UTC)}


def read_times(
    cells: pd.Series, notation: Notation, form: str | None, zone: str | None
) -> tuple[Floats, Clock]:
    """A named column's times, with NaN for each missing one.

    `form` is "number", one of `ORDERS` or a strptime pattern. `zone` is that of dates with none.
    """
    if form not in (None, "number", *ORDERS) and "%" not in str(form):
        raise InputError(
            f"--time-format must be day-first, month-first, number or a pattern such as "
            f"%d/%m/%Y, not {form!r}."
        )
    if cells.dtype.kind == "M":
        has_zone = cells.dt.tz is not None
        days = ((cells - EPOCHS[has_zone]) / ONE_DAY).to_numpy(float, copy=True)
        return _in_one_zone(cells, days, np.full(len(cells), has_zone), zone)

    text = clean(cells)
    present = ~is_missing(text, notation)
    which, spellings = pd.factorize(text[present])
    distinct = pd.Series(spellings, name=cells.name)
    distinct.index = cells.index[present][np.unique(which, return_index=True)[1]]
    numeric = is_number(distinct)
    if form is None and numeric.all():
        form = _numeric_form(distinct)
    if form == "number" or (form is None and numeric.mean() > 0.5):
        return read_numbers(cells, notation), Clock()

    first_cells = cells[present].iloc[np.unique(which, return_index=True)[1]]
    is_typed = [isinstance(cell, TypedDate) for cell in first_cells]
    moments = _moments(distinct, form, is_typed)
    days, zoned = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=bool)
    zoned[present] = np.array([bool(moment.tzinfo) for moment in moments])[which]
    days[present] = np.array([(m - EPOCHS[bool(m.tzinfo)]) / ONE_DAY for m in moments])[which]
    return _in_one_zone(cells, days, zoned, zone)


def read_times_as(
    clock: Clock, cells: pd.Series, notation: Notation, form: str | None, zone: str | None
) -> Floats:
    """Times on the clock of an earlier fit."""
    zone = zone or clock.timezone
    times, found = read_times(cells, notation, form if clock.dates else "number", zone)
    if np.isnan(times).all():
        return times
    if clock.dates and not found.dates:
        raise refuse(cells[~np.isnan(times)], ", but the model was fitted to dates.")
    if found.zoned != clock.zoned and zone is None:
        raise InputError(
            f"The model's times had {'a' if clock.zoned else 'no'} time zone, unlike these. "
            "Give the zone of those that name none, as in --timezone UTC."
        )
    if found.zoned and not clock.zoned:
        return _days(_timestamps(times).tz_localize("UTC").tz_convert(_zone(str(zone))))
    return times


def is_time(label: str) -> bool:
    """Whether a column's name is a number or a date, in whatever order."""
    text = clean(pd.Series([label]))
    return bool(is_number(text).all()) or any(_parse(text[0], order) for order in ORDERS)


def _numeric_form(text: pd.Series) -> str:
    if not len(text):
        return "number"
    for pattern, form in COMPACT.items():
        if text.str.fullmatch(pattern + r"(\.0)?").all():
            note(f"Times such as {text.iloc[0]} were read as dates. See --time-format.")
            return form
    if text.str.fullmatch(rf"{YEAR}\.{MONTH}").all():
        raise refuse(
            text,
            ", which is ambiguous: a year and month, or a number? Give --time-format %Y.%m or "
            "--time-format number.",
        )
    if "date" in str(text.name).lower() and text.str.fullmatch(r"[2-5]\d{4}([.,]\d*)?").all():
        note(
            f"Times such as {text.iloc[0]} were read as plain numbers. If they are a spreadsheet's "
            "dates, the fit is the same; format them as dates to see dates in the outputs."
        )
    return "number"


def _moments(text: pd.Series, form: str | None, is_typed: list[bool]) -> list[datetime]:
    form = form or _order(text)
    if form in ORDERS and (dotted := next(filter(None, map(DOTTED_CLOCK.search, text)), None)):
        note(f"In {dotted.string!r}, the time was read as {dotted[2]}:{dotted[3]}.")
    moments = [
        _parse(spelling, ORDERS[0] if typed else form)
        for spelling, typed in zip(text.tolist(), is_typed, strict=True)
    ]
    if (bad := np.array([moment is None for moment in moments])).any():
        advice = _advice(text[bad].iloc[0], is_typed[bad.argmax()] or "," in str(text.name))
        raise refuse(text[bad], f", which cannot be read as a date or time. {advice}")
    return [moment for moment in moments if moment]


def _advice(text: str, is_in_order: bool) -> str:
    if re.search(r":\d\d( ?[ap]m)? [a-z]{3,5}$", text):
        return "Write its zone as an offset such as +01:00, or remove it and give --timezone."
    if is_in_order:
        return "The usual calendar has no such moment. Correct it, or name a code with --missing."
    return "Correct it, name it with --missing, or give a pattern such as --time-format %d/%m/%Y."


def _order(text: pd.Series) -> str:
    """Whether days or months come first, where the year comes last."""
    text = text[text.str.match(r"\d{1,2}[-/.] ?\d{1,2}[-/.] ?\d{2}").to_numpy(bool)]
    if not len(text):
        return ORDERS[0]
    parts = text.str.extract(r"(\d+)(.) ?(\d+). ?(\d+)")
    first, second = parts[0].astype(int).to_numpy(), parts[2].astype(int).to_numpy()
    # 05-01-31 may as well begin with the year.
    may_start_with_year = ((parts[1] == "-") & (parts[3].str.len() == 2)).any()
    if not may_start_with_year:
        if first.max() > 12 and second.max() > 12:
            raise refuse(
                text[second > 12], f", but {text[first > 12].iloc[0]!r} puts the day first."
            )
        if first.max() > 12 or second.max() > 12 or (first == second).all():
            order = ORDERS[int(second.max() > 12)]
            if (parts[3].str.len() == 2).any() and (moment := _parse(text.iloc[0], order)):
                note(f"{text.iloc[0]} was read as {moment:%Y-%m-%d}. If wrong, give --time-format.")
            return order
    raise refuse(
        text[first != second].head(1) if (first != second).any() else text.head(1),
        ", which is ambiguous: does the day or the month come first? Give --time-format day-first "
        "or --time-format month-first.",
    )


def _parse(text: str, form: str) -> datetime | None:
    try:
        if form in ORDERS:
            text = DOTTED_CLOCK.sub(lambda it: f" {it[2]}:{it[3]}:{it[4] or '00'}", text)
        if form in ORDERS and (midnight := re.sub(r"(?<=[ t])24(?=:00)", "00", text)) != text:
            moment = _parse(midnight, form)
            return moment and moment + ONE_DAY
        if form not in ORDERS:
            return datetime.strptime(text.upper().removesuffix("" if "." in form else ".0"), form)
        if ISO.match(text):
            try:
                return datetime.fromisoformat(text.upper())
            except ValueError:
                pass
        return _parse_freely(text, form == "day-first")
    except (ValueError, OverflowError, re.error):
        return None


def _parse_freely(text: str, day_first: bool) -> datetime | None:
    # Zones are split off first: dateutil reads GMT+2 as two hours behind, and names by locale.
    zone = None
    if found := ZONE.match(text):
        text, sign, hours, minutes = found.groups("")
        zone = timezone(
            int(f"{sign}1") * timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
        )
    if found := YEAR_LAST.match(text):
        first, _, second, year, rest = found.groups()
        century = "" if len(year) == 4 else "19" if year >= "50" else "20"
        text = (
            f"{century}{year}-{second}-{first}"
            if day_first
            else f"{century}{year}-{first}-{second}"
        )
        text += rest
    elif found := MONTH_YEAR.match(text):
        text = f"{found[2]}-{found[1]}"
    if found := YEAR_FIRST.match(text):
        day = datetime(int(found[1]), int(found[2]), int(found[3] or 1))
        rest = found[4].lstrip(" t,")
        if rest and not re.match(r"\d{1,2}(:\d\d| ?[ap]m)", rest):
            return None
        moment = parser.parse(rest.upper(), default=day, tzinfos=_no_names) if rest else day
    elif re.search(r"\d \d\d?[.,]\d+\b(?![.,])", text) and ":" not in text:
        return None  # decimal hours, or minutes?
    elif re.search("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", text):
        moment = parser.parse(text.upper(), default=datetime(4, 1, 1), tzinfos=_no_names)
        if moment.year == 4 or re.findall(r"\d{4}", text) not in ([], [str(moment.year)]):
            return None
        if str(moment.year) not in text:  # dateutil's century moves with today's date
            moment = moment.replace(year=1950 + (moment.year - 1950) % 100)
    else:
        return None
    return moment.replace(tzinfo=zone)


def _no_names(name: str | None, offset: int | None) -> Any:
    if name or offset is not None:
        raise ValueError(name)


def _in_one_zone(
    cells: pd.Series, days: Floats, zoned: Mask, zone: str | None
) -> tuple[Floats, Clock]:
    local = ~zoned & ~np.isnan(days)
    if zone is None:
        if local.any() and zoned.any():
            raise refuse(
                cells[local], ", with no time zone, unlike other rows. Give theirs with --timezone."
            )
        return days, Clock(dates=True, zoned=bool(zoned.any()))
    placed = _timestamps(days[local]).tz_localize(_zone(zone), ambiguous="NaT", nonexistent="NaT")
    if placed.hasnans:
        raise refuse(
            cells[local][placed.isna()],
            f", which is ambiguous or never occurred in {zone}: the clocks changed then. Write its "
            "offset, such as +01:00.",
        )
    days[local] = _days(placed.tz_convert("UTC"))
    return days, replace(Clock(dates=True, zoned=True), timezone=zone)


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone {name} is unknown. Write it as Europe/Rome or UTC.") from None


def _timestamps(days: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(Clock(dates=True).to_user(days))


def _days(timestamps: pd.DatetimeIndex) -> Floats:
    return ((timestamps.tz_localize(None) - EPOCHS[False]) / ONE_DAY).to_numpy(float)
