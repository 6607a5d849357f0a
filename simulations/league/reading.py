"""A data set's folder, read as the command reads a table, and cut into folds."""

from argparse import Namespace

import numpy as np
import pandas as pd

from simulations.league.datasets import MANIFEST, RealData
from simulations.league.race import MOST_FOLDS, Fold, Race
from simulations.league.splits import Splitter, sample_of
from stpde import InputError
from stpde.arrays import Indices, distinct_sites
from stpde.cli.dataset import Dataset, read_dataset
from stpde.cli.flags import fit_options
from stpde.cli.long_table import require_columns
from stpde.cli.meshing import meshed
from stpde.cli.remarks import remarks
from stpde.io.numbers import is_missing
from stpde.io.sheets import read_sheet

NOT_FLAGS = (
    "folds",
    "observations",
    "boundary",
    "land",
    "split",
    "repeats",
    "description",
    "citation",
    "licence",
)
FITTED, HELD = ("fit", "train", "training"), ("test", "validation", "valid", "val", "held")


def race_of(real: RealData, replicates: range, n_folds: int) -> Race:
    options = _options(real)
    try:
        with remarks() as said:
            data, mesh = meshed(read_dataset(options), options)
            splitter = Splitter(real.name, data, mesh)
            if "split" in real.settings:
                numbers = _fold_numbers(real.settings["split"], data, options)
                given = splitter.given(numbers, within_times=False)
                task = _task_of(given, data)
                folds = [fold._replace(task=task) for fold in given]
            else:
                folds = [fold for it in replicates for fold in splitter.repeat(it, n_folds)]
        if not folds:
            raise InputError("No row can be held out.")
    except InputError as error:
        hint = f" In {MANIFEST}, a flag --KEY VALUE is a line `KEY: VALUE`."
        message = f"{error}{hint}" if " --" in str(error) else str(error)
        raise InputError(f"The data set {real.name}: {message}") from None
    return Race(real.name, sample_of(data, mesh, options.family), folds, notes=tuple(said["notes"]))


def _options(real: RealData) -> Namespace:
    settings = {key: value for key, value in real.settings.items() if key not in NOT_FLAGS}
    settings["covariate"] = settings.pop("covariates", [])
    settings |= {"boundary": real.boundary or [], "land": real.land or []}
    if isinstance(settings.get("crs"), int):
        settings["crs"] = f"EPSG:{settings['crs']}"
    flags = [
        f"--{key.replace('_', '-')}={value}"
        for key, values in settings.items()
        for value in (values if isinstance(values, list) else [values])
    ]
    return fit_options([str(real.observations.resolve()), "--out=-", *flags])


def _fold_numbers(column: str, data: Dataset, options: Namespace) -> Indices:
    """From whole numbers, from words for the two sides of one split, or from names of folds."""
    sheet = read_sheet(options.data, [column], options.encoding, options.sheet)
    require_columns(sheet, [column])
    cells = sheet.column(column).loc[data.rows.index].fillna("").astype(str).str.strip().str.lower()
    if cells.isin(["true", "false"]).any():
        raise InputError(f"Is true in {column!r} fitted or held out? Write train and test instead.")
    numbers = pd.to_numeric(cells, errors="coerce")
    never = is_missing(cells, data.notation) | (numbers < 0) | cells.isin(FITTED)
    if cells[~never].isin(HELD).all():
        fold = np.where(never, -1, 0)
    else:
        labels = numbers if numbers[~never].notna().all() else cells
        fold = np.where(never, -1, np.unique(labels, return_inverse=True)[1])
    if not 1 < len(np.unique(fold)) <= MOST_FOLDS:
        raise InputError(f"The split {column!r} needs from 2 to {MOST_FOLDS:,} distinct values.")
    return fold


def _task_of(folds: list[Fold], data: Dataset) -> str:
    """What a given split asks of a method."""
    if not data.has_time:
        return "sites"
    site, times = distinct_sites(data.X)[1], data.X[:, 2]
    if all(times[fold.held].min() > times[fold.fitted].max() for fold in folds):
        return "forecast"
    known = np.concatenate([np.isin(site[fold.held], site[fold.fitted]) for fold in folds])
    return "gaps" if known.mean() > 0.5 else "sites"
