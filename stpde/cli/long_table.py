"""The table that the flags name, with a row for each observation."""

from argparse import Namespace
from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from stpde.errors import InputError, note
from stpde.io.cells import Sheet
from stpde.io.coordinates import axis_flags, usual_axes
from stpde.io.date_parts import parts_of, time_columns_of
from stpde.io.header import missing_columns
from stpde.io.numbers import clean, is_number
from stpde.io.shapes import lengthened, time_columns, without_remarks
from stpde.io.sheets import read_sheet


class Needs(NamedTuple):
    """What a formula asks of the table, beyond what the flags can say."""

    labels: Collection[str] = ()  # columns of levels, whatever they look like
    dates: Collection[str] = ()  # likewise of dates
    optional: Collection[str] = ()  # covariates that it may lack
    has_sites: bool = True
    is_plain: bool = True  # whether the response is the value itself


def long_table(
    options: Namespace, needs: Needs | None = None
) -> tuple[Sheet, tuple[str, str], str | None, str]:
    """The table, and the names of its x and y, time and value."""
    if options.value is None and not options.wide:
        raise InputError("Name the measurement's column with --value, or give --wide.")
    covariates = dict.fromkeys(options.covariate + options.factor)
    place = list(filter(None, [options.key, options.x, options.y]))
    optional = [options.weight, options.exposure, options.until, options.along]
    others = [*covariates, *filter(None, optional)]
    named = [name for name in (options.time, options.value) if name is not None]
    times = time_columns_of(options.time) if options.time else []
    wanted = place + others + ([] if options.wide else [*times, options.value])
    sheet = read_sheet(options.data, wanted, options.encoding, options.sheet)
    if needs and options.x and sheet.axes and not any(map(sheet.has, place)):
        note("Took the file's points for the formula's {!r} and {!r}.".format(*place))
        place = []
    if not place and (needs is None or needs.has_sites):
        place = list(_own_axes(sheet))
    lacking = [name for name in (needs.optional if needs else ()) if not sheet.has(name)]
    others = place + [name for name in others if name not in lacking]
    every = [name.strip() for name in others + named]
    if repeated := [name for name in every if every.count(name) > 1]:
        raise InputError(f"The column {repeated[0]!r} is named twice. It can play only one part.")
    if is_number(clean(pd.Series(sheet.cells.columns))).all():
        require_columns(sheet, others, " Its first row holds numbers: add a row of names above it.")
    could_be_wide = not any(map(sheet.has, named)) and len(time_columns(sheet, others)) > 2
    wide = options.wide or (could_be_wide and options.time is not None)
    hint = " If it has a column for each time, give --wide." if could_be_wide and not wide else ""
    parts = parts_of(sheet, options.time) if options.time else []
    require_columns(sheet, others if wide else [*others, *parts, options.value], hint)
    if telling := place or (others if wide else [options.value])[:1]:
        sheet = without_remarks(sheet, telling[0], telling[-1])
    axes = (place[0], place[1]) if len(place) == 2 else ("x", "y")
    if not wide:
        return sheet, axes, options.time, options.value
    time, value = options.time or "time", options.value or "value"
    return lengthened(sheet, others, time, value), axes, time, value


def require_columns(sheet: Sheet, names: list[str], hint: str = "") -> None:
    if absent := [name for name in names if not sheet.has(name)]:
        raise InputError(f"{missing_columns(sheet.name, list(sheet.cells.columns), absent)}{hint}")


def _own_axes(sheet: Sheet) -> tuple[str, str]:
    if sheet.axes is None:
        likely = usual_axes(list(sheet.cells.columns))
        example = f", such as {axis_flags(*likely)}" if likely else ""
        raise InputError(
            f"{sheet.name} has no single point for each row. Name the sites' columns with --x and "
            f"--y{example}."
        )
    return sheet.axes
