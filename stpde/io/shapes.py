"""From a table as it was laid out for people to one row per observation."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from stpde.arrays import MAX_ROWS
from stpde.errors import InputError, name_some, note
from stpde.io.cells import Sheet
from stpde.io.degrees import is_coordinate
from stpde.io.header import find_column
from stpde.io.numbers import Notation, clean, is_missing
from stpde.io.text import fold
from stpde.io.times import is_time

TOTALS = re.compile(
    r"((grand |sub)?total[es]?|sum(me|ma)?|somm[ae]|gesamt|mean|average|median|min(imum)?"
    r"|max(imum)?|count|std?\.? ?dev):?"
)
WIDTH = r"\d*[sdn]"  # of a column, in the second row of the USGS's tables
MOST_UNIT_ROWS = 5
EDGE_ROWS = 30  # remarks and totals are looked for among so many rows at each end


def without_remarks(sheet: Sheet, x: str, y: str) -> Sheet:
    """The table without units under the header, repeats of it, comments, totals and footnotes."""
    cells = sheet.cells
    axes = [sheet.position(x), sheet.position(y)]
    xs, ys, first = (clean(cells.iloc[:, position]) for position in [*axes, 0])
    has_site = is_coordinate(cells.iloc[:, axes[0]]) | is_coordinate(cells.iloc[:, axes[1]])
    is_header = (xs.isin([fold(x), fold(y)]) & ys.isin([fold(x), fold(y)])).to_numpy(bool)
    for number, *labels in cells[is_header].itertuples():
        if [fold(str(label)) for label in labels] != [fold(label) for label in cells]:
            raise InputError(
                f"Row {number} of {sheet.name} is a header unlike the first. Make them agree."
            )
    is_comment = first.str.match(r"#[^!/]*$").to_numpy(bool) & ~has_site
    remark = is_header | is_comment
    for row in range(min(len(cells), MOST_UNIT_ROWS)):
        if not remark[row] and not _holds_units(
            cells.iloc[row : row + EDGE_ROWS], has_site[row], axes
        ):
            break
        remark[row] = True
        if is_header.any():  # files joined end to end repeat their units too
            remark |= (cells == cells.iloc[row]).all(axis=1).to_numpy(bool)
    # A name such as Max or Mean is data if other rows have it too.
    is_unique = ~first.duplicated(keep=False).to_numpy(bool)
    for row in range(len(cells) - 1, max(len(cells) - EDGE_ROWS, 0), -1):
        filled = [fold(str(cell)) for cell in cells.iloc[row] if str(cell).strip()] or [""]
        is_total = TOTALS.fullmatch(filled[0]) and (is_unique[row] or not first.iloc[row])
        if not is_total and (len(filled) > 1 or has_site[row]):
            break
        remark[row] = True
    if remark.all():
        raise InputError(f"{sheet.name} has no rows with numbers in {x!r} and {y!r}.")
    if remark.any():
        rows = name_some(cells.index[remark], "row")
        note(f"Skipped {rows} of {sheet.name}, as units, totals or remarks rather than data.")
    return replace(sheet, cells=cells[~remark])


def _holds_units(rows: pd.DataFrame, has_site: bool, axes: list[int]) -> bool:
    """Whether the first of these rows has words where those below it have numbers or dates."""
    if clean(rows.iloc[0]).str.fullmatch(WIDTH).all() and rows.shape[1] > 2:
        return True
    if has_site:
        return False
    text = clean(pd.Series(rows.to_numpy(object).ravel()))
    is_datum = text.str.match(r"[<>(+-]* ?[nsew]? ?[.,]?\d").to_numpy(bool).reshape(rows.shape)
    is_word = ~is_datum & ~is_missing(text, Notation(None)).reshape(rows.shape)
    has_data = is_datum[1:].sum(axis=0) > is_word[1:].sum(axis=0) - MOST_UNIT_ROWS
    has_data &= is_datum[1:].any(axis=0)
    if axes[0] != axes[1] and is_word[0, axes].all():
        return True
    return bool(is_word[0, has_data].sum() > is_datum[0].sum())


def time_columns(sheet: Sheet, others: Sequence[str]) -> dict[int, str]:
    """The positions of the columns named for a time, and those times: 1997, or 1997 from y1997."""
    labels = list(sheet.cells.columns)
    taken = [find_column(labels, name) for name in others]
    free = {i: label for i, label in enumerate(labels) if i not in taken}
    times = {i: label for i, label in free.items() if is_time(label)}
    if len(times) < 2:
        split = {i: re.fullmatch(r"(.*_|\D+)(\d.*)", label) for i, label in free.items()}
        timed = {i: found for i, found in split.items() if found and is_time(found[2])}
        prefixes = Counter(found[1] for found in timed.values())
        if len(series := [prefix for prefix, count in prefixes.items() if count > 1]) == 1:
            times = {i: found[2] for i, found in timed.items() if found[1] == series[0]}
    return times


def lengthened(sheet: Sheet, others: Sequence[str], time: str, value: str) -> Sheet:
    """A wide table, which has a column for each time, with a row for each of those cells."""
    times = time_columns(sheet, others)
    if len(times) < 2:
        raise InputError(
            f"A wide table needs one set of columns named for times, such as 1997 or 1995-06. "
            f"{sheet.name} has {list(sheet.cells.columns[:12])}."
        )
    if len(times) * len(sheet.cells) > MAX_ROWS:
        raise InputError(
            f"{sheet.name} has {len(times) * len(sheet.cells):,} values, and the limit is "
            f"{MAX_ROWS:,}. Average them over longer times."
        )
    kept = sheet.cells.iloc[:, [i for i in range(sheet.cells.shape[1]) if i not in times]]
    if clash := [name for name in (time, value) if find_column(list(kept), name) is not None]:
        raise InputError(
            f"The wide table has a column {clash[0]!r}. Give --time and --value new names."
        )
    unused = [repr(label) for label in kept if find_column(others, label) is None]
    labels = list(times.values())
    note(
        f"Read {sheet.name} as a wide table, of {len(times)} times: {labels[0]} to {labels[-1]}."
        + (f" Not read as times: {name_some(unused, 'column')}." if unused else "")
    )
    values = pd.concat([sheet.cells.iloc[:, i] for i in times])
    long = pd.concat([kept] * len(times))
    long[time], long[value] = np.repeat(labels, len(kept)), values.array
    return replace(sheet, cells=long.sort_index(kind="stable"))
