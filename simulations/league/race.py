"""One method on each fold of a table, scored against the observations held out."""

import zlib
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from competitors import Sample
from simulations.columns import Row
from simulations.scoring import Batch, interval_scores, outcome_row, report_failure
from simulations.trial import Runner, Task
from stpde.arrays import Floats, Mask, distinct_sites

TASKS = ("sites", "gaps", "forecast")
MOST_FOLDS = 1_000


class Fold(NamedTuple):
    task: str
    replicate: int  # which repeat of the folds it belongs to
    number: int
    fitted: Mask
    held: Mask


class Race(NamedTuple):
    """All the observations, and the ways in which they are split."""

    name: str
    sample: Sample
    folds: Iterable[Fold]
    with_spread: bool = True  # whether to score intervals, which may cost as much as the fit
    notes: tuple[str, ...] = ()  # on rows that were dropped, moved or never held out

    @classmethod
    def of_contest(cls, batch: Batch) -> "Race":
        """A single split, given as one replicate whose truth is the data held out."""
        ((_, given, truth, _),) = batch.replicates
        sample = replace(given, X=np.vstack([given.X, batch.grid]), y=np.r_[given.y, truth])
        held = np.arange(len(sample.y)) >= len(given.y)
        return cls(batch.study, sample, [Fold("sites", 0, 0, ~held, held)], with_spread=False)


def score_race(
    race: Race, method: str, run: Runner, quiet: bool = False
) -> tuple[list[Row], Floats]:
    """A row for each fold, and the sum of squared errors by task and site (NaN where none).

    Unless `quiet`, a failure prints its traceback.
    """
    whole, rows = race.sample, []
    sites, site = distinct_sites(whole.X)
    squares = np.full((len(TASKS), len(sites)), np.nan)
    for fold in race.folds:
        sample = replace(whole, X=whole.X[fold.fitted], y=whole.y[fold.fitted])
        seed = zlib.crc32(f"{race.name} {MOST_FOLDS * fold.replicate + fold.number}".encode())
        outcome = run(Task(sample, whole.X[fold.held], seed=seed, sd=race.with_spread))
        if not quiet:
            report_failure(f"Fold {fold.number} of {fold.task}, repeat {fold.replicate}", outcome)
        row: Row = {"study": race.name, "task": fold.task, "method": method}
        row |= {"replicate": fold.replicate, "fold": fold.number, "n": int(fold.held.sum())}
        if outcome.prediction is not None:
            errors = outcome.prediction - whole.y[fold.held]
            row |= {"rmse": np.sqrt(np.mean(errors**2)), "mae": np.mean(np.abs(errors))}
            if outcome.sd is not None:
                row |= interval_scores(errors, outcome.sd)
            sums, at = squares[TASKS.index(fold.task)], site[fold.held]
            sums[at] = np.nan_to_num(sums[at])
            np.add.at(sums, at, errors**2)
        rows.append(row | outcome_row(outcome, reserved=["task", "fold", "n", "mae"]))
    return rows, squares
