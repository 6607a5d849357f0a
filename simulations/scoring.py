"""Scoring a method against the truth that it never sees."""

import sys
import zlib
from collections.abc import Iterable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from simulations.columns import ALPHA, COLUMNS, Row
from simulations.study import Replicate
from simulations.trial import Outcome, Runner, Task
from stpde.arrays import Floats, Indices

N_INTERVALS = 500  # standard errors cost far more than predictions, so they are scored on a sample


class Batch(NamedTuple):
    """Replicates that share the points at which they are scored."""

    study: str
    grid: Floats  # any covariates that it lacks are zero
    replicates: Iterable[Replicate]
    held_out: bool = False  # if the truth is noisy data, which the field's intervals need not cover


def score_batch(
    batch: Batch, method: str, run: Runner, quiet: bool = False
) -> tuple[list[Row], Floats]:
    """A row for each replicate, and the first one's estimate on the grid (NaN if it has none).

    Unless `quiet`, a failure prints its traceback.
    """
    rows: list[Row] = []
    first_field = np.full(len(batch.grid), np.nan)
    chosen = np.random.default_rng(0).permutation(len(batch.grid))[:N_INTERVALS]
    for replicate in batch.replicates:
        outcome = run(task_of(batch, replicate, None if batch.held_out else chosen))
        if not quiet:
            report_failure(f"Replicate {replicate.number}", outcome)
        if not rows and outcome.prediction is not None:
            first_field = outcome.prediction
        row = {"study": batch.study, "method": method, "replicate": replicate.number}
        rows.append(row | _scores(outcome, replicate, chosen))
    return rows, first_field


def task_of(batch: Batch, replicate: Replicate, with_se: Indices | None) -> Task:
    sample = replicate.sample
    rows = np.pad(batch.grid, [(0, 0), (0, sample.X.shape[1] - batch.grid.shape[1])])
    seed = zlib.crc32(f"{batch.study} {replicate.number}".encode())
    return Task(sample, rows, None if with_se is None else rows[with_se], seed)


def interval_scores(errors: Floats, se: Floats) -> dict[str, float]:
    """Means for normal forecasts and their 95% intervals: see Gneiting and Raftery (2007)."""
    normal = NormalDist()  # not SciPy's, whose import would double the start-up of every job
    half_width = normal.inv_cdf(1 - ALPHA / 2) * se
    beyond = np.abs(errors) - half_width
    with np.errstate(all="ignore"):
        z = np.nan_to_num(errors / se).clip(-40, 40)  # a standard error may be zero
    below, density = np.vectorize(normal.cdf)(z), np.vectorize(normal.pdf)(z)
    return {
        "coverage": float(np.mean(beyond <= 0)),
        "interval_score": float(np.mean(2 * half_width + 2 / ALPHA * beyond.clip(min=0))),
        "crps": float(np.mean(errors * (2 * below - 1) + se * (2 * density - np.pi**-0.5))),
    }


def report_failure(label: str, outcome: Outcome) -> None:
    if outcome.status == "failed":
        print(f"{label}: {outcome.reason}", outcome.traceback, sep="\n", file=sys.stderr)


def outcome_row(outcome: Outcome, reserved: Iterable[str] = ()) -> Row:
    """How a fit went, what it cost and what it estimated. `reserved` are further columns."""
    row: Row = {"status": outcome.status, "reason": outcome.reason}
    row["warnings"] = "; ".join([*outcome.warnings, *(f"altered {it}" for it in outcome.altered)])
    if outcome.prediction is not None:
        row |= outcome.costs
    # An estimate cannot pass for a score or a truth.
    taken = {*COLUMNS, *reserved}
    for name, value in outcome.estimates.items():
        row[f"own_{name}" if name in taken or name.startswith("true_") else name] = value
    return row


def _scores(outcome: Outcome, replicate: Replicate, with_se: Indices) -> Row:
    row = outcome_row(outcome)
    if outcome.prediction is not None:
        errors = outcome.prediction - replicate.truth
        row["rmse"] = float(np.sqrt(np.mean(errors**2)))
        if outcome.se is not None:
            row |= interval_scores(errors[with_se], outcome.se)
    return row | {f"true_{name}": float(value) for name, value in replicate.parameters.items()}
