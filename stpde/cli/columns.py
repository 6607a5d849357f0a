"""The value, the time and the covariates of a table, each as numbers, dates or labels."""

from argparse import Namespace
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from stpde.arrays import Floats, Indices, Mask
from stpde.cli.long_table import Needs
from stpde.families import ALL_FAMILIES
from stpde.io.cells import TEXT, Sheet, refuse
from stpde.io.covariates import is_dated, is_numeric
from stpde.io.date_parts import time_cells
from stpde.io.limits import read_limits
from stpde.io.numbers import Notation, read_numbers, truth_as_numbers
from stpde.io.times import read_times, read_times_as
from stpde.layout import Clock


class Columns(NamedTuple):
    numbers: dict[str, Floats]  # dates too, as days
    clocks: dict[Any, Clock]  # of those that are times
    labels: list[str]
    sides: Indices | None  # of the value's detection limits
    unexplained: Sheet  # the table, without any column that was read for its marks of limits

    def frame(self, sheet: Sheet, kept: Mask) -> pd.DataFrame:
        columns: dict[str, Any] = {
            name: self.clocks.get(name, Clock()).to_user(values[kept])
            for name, values in self.numbers.items()
        }
        labels = {name: sheet.column(name)[kept].astype(TEXT).array for name in self.labels}
        return pd.DataFrame(labels | columns)


def read_columns(
    sheet: Sheet,
    notation: Notation,
    time: str | None,
    value: str,
    options: Namespace,
    needs: Needs | None,
) -> Columns:
    """Only a formula, which has `needs`, takes covariates that are dates."""
    covariates = [name for name in options.covariate if sheet.has(name)]
    factors = [*options.factor, *(needs.labels if needs else ())]
    dates = [
        name
        for name in covariates
        if needs and name not in factors
        if name in needs.dates or is_dated(sheet.column(name), notation)
    ]
    labels = [
        name
        for name in [*covariates, *options.factor]
        if name in factors or not (name in dates or is_numeric(sheet.column(name), notation))
    ]
    if needs and value in needs.labels:
        labels.insert(0, value)
    numeric = [value, options.weight, options.exposure, *covariates, options.along]
    numbers, clocks, sides, marks = {}, {}, None, None
    for name in (name for name in numeric if name is not None and name not in labels + dates):
        if name == value and ALL_FAMILIES[options.family].takes_censored:
            numbers[name], sides, marks = read_limits(sheet, name, notation, [value, *labels])
        else:
            numbers[name] = read_numbers(truth_as_numbers(sheet.column(name)), notation)
    for name in filter(None, [time, *dates]):
        cells, form = time_cells(sheet, name, notation, options.time_format)
        numbers[name], clocks[name] = read_times(cells, notation, form, options.timezone)
    if time is not None and options.until:
        numbers[options.until] = read_ends(sheet, numbers[time], clocks[time], notation, options)
        clocks[options.until] = clocks[time]
    rest = sheet if marks is None else replace(sheet, cells=sheet.cells.drop(columns=marks))
    return Columns(numbers, clocks, [*labels, *filter(None, [options.key])], sides, rest)


def read_ends(
    sheet: Sheet, starts: Floats, clock: Clock, notation: Notation, options: Namespace
) -> Floats:
    cells = sheet.column(options.until)
    ends = read_times_as(clock, cells, notation, options.time_format, options.timezone)
    if (empty := ends <= starts).any():
        hint = (
            " A date is its first instant, so a whole day ends on the next." if clock.dates else ""
        )
        raise refuse(cells[empty], f", but an interval must end after it starts.{hint}")
    return ends
