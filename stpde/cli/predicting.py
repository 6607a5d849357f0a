"""Reading what to predict, and writing the predictions, for a model of any kind."""

import sys
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Mask
from stpde.errors import InputError, counted, name_some, note
from stpde.io.cells import Sheet
from stpde.io.covariates import indicators
from stpde.io.numbers import Notation, read_numbers
from stpde.io.screening import note_extrapolation
from stpde.io.tables import csv_text, write_csv
from stpde.io.times import read_times_as
from stpde.layout import Layout


def requested_times(options: Namespace, layout: Layout) -> Floats | None:
    """The times of --at, as the model counts them."""
    if not options.at:
        return None
    if not any(layout.axes[2:3]):
        raise InputError("--at needs a model with time.")
    cells = pd.Series(options.at, range(1, len(options.at) + 1), name="--at")
    form = options.time_format
    if layout.clock.dates and cells.str.fullmatch(r"\d{4}-\d\d.*").all():
        form = None  # --time-format may be meant for the table alone
    try:
        return read_times_as(layout.clock, cells, Notation("."), form, options.timezone)
    except InputError:
        if listed := [text for text in options.at if "," in text]:
            raise InputError(
                f"--at cannot read {listed[0]!r:.60} as one time. Repeat the flag for several."
            ) from None
        raise


def read_covariates(
    sheet: Sheet, layout: Layout, seen: Floats, notation: Notation, options: Namespace
) -> Floats:
    """The covariates' columns. Codes such as -9999 are judged against those `seen` in the fit."""
    fitted = dict(zip(layout.effects, seen.T, strict=True))
    notation = notation._replace(codes=not options.keep_codes)
    covariates = [
        indicators(one, sheet.column(one.name), notation)
        if one.levels
        else read_numbers(sheet.column(one.name), notation, fitted[one.name])
        for one in layout.covariates
    ]
    for one, values in zip(layout.covariates, covariates, strict=True):
        if not one.levels:
            note_extrapolation(sheet.column(one.name), values, fitted[one.name])
    return np.column_stack([np.empty((len(sheet.cells), 0)), *covariates])


def note_covariates_at_zero(layout: Layout) -> None:
    if layout.covariates:
        note(f"The grid holds the field alone, with {', '.join(layout.effects)} at zero.")


def write_points(
    sheet: Sheet,
    complete: Mask,
    known: Any,
    beyond: str,
    options: Namespace,
    explained: Mask | None = None,
) -> None:
    """The table, with the `known` means and any errors of its complete rows.

    Rows with no result get a note, unless they are already `explained`.
    """
    names = ["prediction", "se"][: 2 - options.no_se]
    results = {name: np.full(len(complete), np.nan) for name in names}
    if complete.any():
        for column, values in zip(results.values(), np.atleast_2d(known), strict=True):
            column[complete] = values
    for empty, reason in [
        (~complete, "with a missing value"),
        (complete & np.isnan(results["prediction"]), beyond),
    ]:
        if (empty := empty if explained is None else empty & ~explained).any():
            rows = name_some(sheet.cells.index[empty], "row")
            note(f"No prediction for {counted(empty.sum(), 'point')} {reason}: {rows}.")
    table = with_columns(sheet.cells, results)
    if options.out is None:
        csv_text(table, sys.stdout)
    else:
        write_csv(table, options.out)


def with_columns(rows: pd.DataFrame, results: dict[str, Floats]) -> pd.DataFrame:
    """The user's columns and then the results. One of theirs with such a name is renamed."""
    return rows.rename(columns={name: f"{name}_input" for name in results}).assign(**results)
