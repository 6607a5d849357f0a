"""From the flags of `fit` or `compare` to numbers that a model can take."""

from argparse import Namespace
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Mask
from stpde.cli.georeference import georeference
from stpde.errors import InputError, counted, name_some, note
from stpde.geometry.polygons import Domain
from stpde.io.boundaries import read_boundary
from stpde.io.covariates import find_levels, indicators, is_labelled, is_numeric
from stpde.io.header import missing_columns
from stpde.io.numbers import Notation, read_numbers, refuse
from stpde.io.shapes import lengthened, time_columns, without_remarks
from stpde.io.sheets import Sheet, read_sheet
from stpde.io.times import read_times
from stpde.models.layout import Clock, Covariate, Layout

MAX_COVARIATE_CELLS = 200_000_000


@dataclass(frozen=True)
class Dataset:
    """The rows that can be used, in the plane."""

    rows: pd.DataFrame  # as the file has them, indexed by their row numbers
    X: Floats
    y: Floats
    weights: Floats
    layout: Layout
    domain: Domain | None
    notation: Notation
    dropped: int

    @property
    def has_time(self) -> bool:
        return len(self.layout.axes) == 3

    def keeping(self, kept: Mask) -> "Dataset":
        return replace(
            self, rows=self.rows[kept], X=self.X[kept], y=self.y[kept], weights=self.weights[kept],
            dropped=self.dropped + int(np.sum(~kept)),
        )  # fmt: skip


def read_dataset(options: Namespace) -> Dataset:
    sheet, time, value = _long_table(options)
    notation = Notation.of(sheet, options.decimal, options.missing, not options.keep_codes)
    axes = (options.x, options.y)
    labels = [
        name
        for name in options.covariate + options.factor
        if name in options.factor or not is_numeric(sheet.column(name), notation)
    ]
    numeric = [*axes, value, *filter(None, [options.weight]), *options.covariate]
    numbers = {
        name: read_numbers(sheet.column(name), notation) for name in numeric if name not in labels
    }
    clock = Clock()
    if time is not None:
        numbers[time], clock = read_times(
            sheet.column(time), notation, options.time_format, options.timezone
        )
    present = {name: ~np.isnan(values) for name, values in numbers.items()}
    present |= {name: is_labelled(sheet.column(name), notation) for name in labels}
    kept = _complete(present, sheet)
    weights = numbers.get(options.weight, np.ones(len(kept)))
    if (weights < 0).any():
        raise refuse(sheet.column(options.weight)[weights < 0], ", but no weight may be negative.")
    if (weightless := kept & (weights == 0)).any():
        note(f"Dropped {counted(weightless.sum(), 'row')} of weight zero.")
        kept &= ~weightless
    if not kept.any():
        raise InputError(f"No row of {sheet.name} is complete, with a weight above zero.")

    covariates = tuple(
        find_levels(sheet.column(name)[kept]) if name in labels else Covariate(name)
        for name in dict.fromkeys(options.covariate + options.factor)
    )
    sites = np.column_stack([numbers[name][kept] for name in axes])
    boundary = options.boundary and read_boundary(options.boundary, axes, options.layer)
    projection, domain = georeference(sites, axes, boundary, options.crs)
    layout = Layout(
        (*axes, *filter(None, [time])), value, covariates, projection, clock, tuple(options.missing)
    )
    if len(layout.effects) * kept.sum() > MAX_COVARIATE_CELLS:
        raise InputError(
            f"Rows × covariates ({kept.sum():,} × {len(layout.effects)}) must be at most "
            f"{MAX_COVARIATE_CELLS:,}. Use fewer covariates, or group their levels."
        )
    columns = [projection.to_plane(sites), *(numbers[name][kept] for name in layout.axes[2:])]
    columns += [
        indicators(one, sheet.column(one.name)[kept], notation)
        if one.levels
        else numbers[one.name][kept]
        for one in covariates
    ]
    return Dataset(
        sheet.cells[kept], np.column_stack(columns), numbers[value][kept], weights[kept],
        layout, domain, notation, int(np.sum(~kept)),
    )  # fmt: skip


def require_columns(sheet: Sheet, names: list[str], hint: str = "") -> None:
    if absent := [name for name in names if not sheet.has(name)]:
        raise InputError(f"{missing_columns(sheet.name, list(sheet.cells.columns), absent)}{hint}")


def _long_table(options: Namespace) -> tuple[Sheet, str | None, str]:
    """The table with a row for each observation, and the names of its time and value."""
    if options.value is None and not options.wide:
        raise InputError("Name the measurement's column with --value, or give --wide.")
    covariates = dict.fromkeys(options.covariate + options.factor)
    others = [options.x, options.y, *covariates, *filter(None, [options.weight])]
    named = [name for name in (options.time, options.value) if name is not None]
    every = [name.strip() for name in others + named]
    if repeated := [name for name in every if every.count(name) > 1]:
        raise InputError(f"The column {repeated[0]!r} is named twice. It can play only one part.")
    wanted = others if options.wide else others + named
    sheet = read_sheet(options.data, wanted, options.encoding, options.sheet)
    could_be_wide = not any(map(sheet.has, named)) and len(time_columns(sheet, others)) > 2
    wide = options.wide or (could_be_wide and options.time is not None)
    hint = " If it has a column for each time, give --wide." * (could_be_wide and not wide)
    require_columns(sheet, others if wide else wanted, hint)
    sheet = without_remarks(sheet, options.x, options.y)
    if not wide:
        return sheet, options.time, options.value
    time, value = options.time or "time", options.value or "value"
    return lengthened(sheet, others, time, value), time, value


def _complete(present: dict[str, Mask], sheet: Sheet) -> Mask:
    for name, found in present.items():
        if not found.any():
            raise InputError(f"Column {name!r} of {sheet.name} has no values.")
        if not found.all():
            rows = name_some(sheet.cells.index[~found].unique(), "row")
            note(f"Dropped {counted(np.sum(~found), 'observation')} with no {name!r}, in {rows}.")
    return np.all(list(present.values()), axis=0)
