"""stpde check: try the methods and studies of one file on small samples, and say what is wrong."""

import sys
import traceback
from argparse import Namespace
from collections.abc import Iterator
from textwrap import indent

import numpy as np
import shapely

from competitors import Method, Sample
from competitors.registry import address_of, methods_in
from simulations.catalogue import Catalogue
from simulations.fields.sites import uniform_sites
from simulations.isolation import Isolated
from simulations.run import outside
from simulations.scoring import Batch, task_of
from simulations.study import Study, at_times, studies_in
from simulations.trial import Outcome, Task
from stpde import InputError
from stpde.arrays import Floats
from stpde.cli.remarks import print_repeats

LAKE = shapely.box(0, 0, 2, 2) - shapely.box(1, 1, 2, 2)
OK, WRONG = "ok", "WRONG"

Finding = tuple[str, str]  # ok, skipped or WRONG, and why


def run(options: Namespace) -> None:
    print_repeats(options)
    known = Catalogue([options.file])
    n_wrong = 0
    for label, (verdict, detail) in _findings(known, options.time_limit):
        print(f"{verdict:8}{label}: {indent(detail, ' ' * 8).strip()}", flush=True)
        n_wrong += verdict == WRONG
    if n_wrong:
        sys.exit(1)


def _findings(known: Catalogue, limit: float) -> Iterator[tuple[str, Finding]]:
    for study in studies_in(known.plugins[0]):
        yield f"study {study.name}", _check_files(outside.of_study(study)) or _check_study(study)
    for method in methods_in(known.plugins[0]):
        if finding := _check_files(outside.of_method(method)):
            yield method.name, finding
        cases = dict(_cases(method, known))
        if not cases:
            yield method.name, (WRONG, "it enters no study: see in_space, in_space_time and needs")
        address = address_of(method)
        with Isolated(address, limit) as one, Isolated(address, limit) as other:
            for label, (task, earlier) in cases.items():
                one.restart()
                outcome = one(task)
                finding = _check_alone(outcome) or _compare(outcome, task, earlier, one, other)
                yield f"{method.name} {label}", finding


def _check_files(uses: outside.Outside) -> Finding | None:
    missing = [str(file) for file in uses.files if not file.is_file()]
    return (WRONG, f"it names {', '.join(missing)}, which is not there.") if missing else None


def _check_alone(outcome: Outcome) -> Finding | None:
    if outcome.status == "skipped":
        return "skipped", outcome.reason
    if outcome.status == "failed":
        return WRONG, outcome.traceback or outcome.reason
    if outcome.altered:
        return WRONG, f"it changes {' and '.join(outcome.altered)} in place. Work on a copy."
    return None


def _compare(first: Outcome, task: Task, earlier: Task, one: Isolated, other: Isolated) -> Finding:
    """Check that predictions do not depend on the process, earlier fits or the other rows."""
    values: Floats = np.asarray(first.prediction)
    some = np.arange(len(values))[::-2]

    def differs(outcome: Outcome, expected: Floats = values, tolerance: float = 0) -> bool:
        return outcome.prediction is None or bool(
            np.abs(outcome.prediction - expected).max() > tolerance * np.abs(expected).max()
        )

    other.restart()
    if differs(other(task)):
        return WRONG, (
            "the same sample gives other predictions in a new process. Seed its random numbers, "
            "and keep nothing from one fit that depends on more than the sites, times and domain."
        )
    other.restart()
    if problem := _check_alone(other(earlier)):
        return problem
    if differs(other(task), tolerance=1e-12):
        return WRONG, "its predictions depend on the sample that it was fitted to before."
    if differs(one(task._replace(rows=task.rows[some])), values[some], 1e-6):
        return WRONG, "its prediction for a row depends on the other rows, or on their order."
    extras = ["gives standard errors"] if first.se is not None else []
    if first.estimates:
        extras.append(f"estimates {', '.join(first.estimates)}")
    return OK, "; ".join([f"{first.costs['seconds']:.2f} s", *extras, *first.warnings])


def _cases(method: type[Method], known: Catalogue) -> Iterator[tuple[str, tuple[Task, Task]]]:
    """Pairs of samples with the same sites."""
    for has_time in filter(method.enters, [False, True]):
        where = "in space and time" if has_time else "in space"
        for n_covariates, label in enumerate([where, f"{where}, with a covariate"]):
            first, second = (_small_task(has_time, n_covariates, seed) for seed in (1, 2))
            yield label, (first, second)
    for study in known.studies.values() if method.needs else []:
        if method.enters(study.has_time, study.offers):
            batch = Batch(study.name, study.grid[:: len(study.grid) // 200 + 1], [])
            first, second = (task_of(batch, study.checked_draw(i), np.arange(9)) for i in (0, 1))
            yield f"on {study.name}", (first, second)


def _small_task(has_time: bool, n_covariates: int, seed: int) -> Task:
    layout, rng = np.random.default_rng(0), np.random.default_rng(seed)
    X, rows = uniform_sites(LAKE, 100, layout), uniform_sites(LAKE, 30, layout)
    if has_time:
        X, rows = at_times(X, np.linspace(0, 2, 8)), at_times(rows, np.array([0, 0.9, 2]))
    covariates = rng.normal(size=(len(X), n_covariates))
    signal = np.sin(2 * X[:, 0] + X[:, 2:].sum(axis=1)) * np.cos(X[:, 1]) + covariates.sum(axis=1)
    sample = Sample(np.hstack([X, covariates]), rng.normal(signal, 0.2), LAKE, has_time)
    rows = np.hstack([rows, layout.normal(size=(len(rows), n_covariates))])
    return Task(sample, rows, rows[:20], seed)


def _check_study(study: Study) -> Finding:
    try:
        first, second, again = (study.checked_draw(number) for number in (0, 1, 0))
    except InputError as error:
        return WRONG, str(error)
    except Exception:
        return WRONG, traceback.format_exc()
    sample = first.sample
    pairs = [(sample.X, again.sample.X), (sample.y, again.sample.y), (first.truth, again.truth)]
    if not all(np.array_equal(*pair) for pair in pairs):
        return (
            WRONG,
            "drawing replicate 0 twice gives other data. Use generator(self.name, number).",
        )
    if np.array_equal(sample.y, second.sample.y):
        return WRONG, "replicates 0 and 1 are the same. Use generator(self.name, number)."
    reach = study.domain.buffer(1e-6 * np.sqrt(study.domain.area))
    for name, points in [("sites", sample.X), ("points of the grid", study.grid)]:
        if outside := np.sum(~shapely.contains_xy(reach, points[:, :2])):
            return WRONG, f"{outside} {name} lie outside the domain."
    return OK, f"{len(sample.y):,} rows, scored at {len(study.grid):,} points"
