"""The table that the flags name, with a row for each observation."""

from argparse import Namespace

import pandas as pd

from stpde.errors import InputError
from stpde.io.cells import Sheet
from stpde.io.coordinates import axis_flags, usual_axes
from stpde.io.date_parts import parts_of, time_columns_of
from stpde.io.header import missing_columns
from stpde.io.numbers import clean, is_number
from stpde.io.shapes import lengthened, time_columns, without_remarks
from stpde.io.sheets import read_sheet


def long_table(options: Namespace) -> tuple[Sheet, tuple[str, str], str | None, str]:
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
    place = place or list(_own_axes(sheet))
    others = place + others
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
    sheet = without_remarks(sheet, place[0], place[-1])
    axes = ("x", "y") if options.regions else (place[0], place[1])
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
