"""Running a method on replicates, and scoring it against the truth that it never sees."""

import time
import traceback
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from competitors import Method, Sample
from simulations.study import Replicate
from stpde.arrays import Floats

COLUMNS = [
    *["study", "method", "replicate", "status", "reason"],
    *["rmse", "seconds", "fit_seconds", "warnings"],
]


def score_batch(
    study: str,
    grid: Floats,
    method_class: type[Method],
    replicates: Iterable[Replicate],
    quiet: bool = False,
) -> tuple[pd.DataFrame, Floats]:
    """A row for each replicate, and the first one's estimate on the grid (NaN if it has none).

    Covariates that the grid lacks are zero. Unless `quiet`, a failure prints its traceback.
    """
    method = cache(method_class)
    rows: list[dict[str, Any]] = []
    first_field = np.full(len(grid), np.nan)
    for replicate in replicates:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                outcome, field = _score(method, replicate, grid)
            except (Exception, SystemExit) as error:
                if not quiet:
                    traceback.print_exc()
                method.cache_clear()  # it may be left in any state
                reason = f"{type(error).__name__}: {error}"
                outcome, field = {"status": "failed", "reason": reason}, None
        if not rows and field is not None:
            first_field = field
        said = "; ".join(dict.fromkeys(f"{w.category.__name__}: {w.message}" for w in caught))
        truths = {f"true_{name}": value for name, value in replicate.parameters.items()}
        labels = {"study": study, "method": method_class.name, "replicate": replicate.number}
        rows.append(outcome | truths | labels | {"warnings": said})
    table = pd.DataFrame(rows)
    return table.reindex(columns=list(dict.fromkeys([*COLUMNS, *table.columns]))), first_field


def too_large(method: Method, sample: Sample) -> str | None:
    if method.max_rows is not None and len(sample.y) > method.max_rows:
        return f"takes at most {method.max_rows:,} rows, not {len(sample.y):,}"
    return None


def _score(
    get_method: Callable[[], Method], replicate: Replicate, grid: Floats
) -> tuple[dict[str, Any], Floats | None]:
    method = get_method()
    # Copies, so that a method which alters its inputs cannot alter the next replicate.
    sample = replace(replicate.sample, X=replicate.sample.X.copy(), y=replicate.sample.y.copy())
    if reason := too_large(method, sample) or method.decline(sample):
        return {"status": "skipped", "reason": str(reason)}, None
    rows = np.pad(grid, [(0, 0), (0, sample.X.shape[1] - grid.shape[1])])

    start = time.perf_counter()
    method.fit(sample)
    fitted = time.perf_counter()
    predicted = method.predict(rows)
    times = {"seconds": time.perf_counter() - start, "fit_seconds": fitted - start}

    field: Floats = np.ma.filled(np.ma.array(predicted, dtype=float, copy=True), np.nan)
    if field.shape != (len(grid),):
        raise ValueError(f"predict gave shape {field.shape} for {len(grid)} rows")
    if not np.isfinite(field).all():
        raise ValueError(f"predict gave NaN or infinity at {np.sum(~np.isfinite(field))} points")
    estimates = method.estimates()
    if not all(isinstance(value, Real) for value in estimates.values()):
        raise TypeError(f"estimates() must give real numbers, not {estimates}")
    rmse = np.sqrt(np.mean((field - replicate.truth) ** 2))
    return estimates | times | {"status": "ok", "reason": "", "rmse": rmse}, field
