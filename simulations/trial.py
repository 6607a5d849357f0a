"""One fit of one method, checked and timed. The truth never comes here."""

import random
import time
import traceback
import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from competitors import Method, Sample
from stpde.arrays import Floats

LONGEST_TEXT = 500


class Task(NamedTuple):
    sample: Sample
    rows: Floats  # to predict
    se_rows: Floats | None = None  # for which standard errors are wanted
    seed: int = 0  # of the global random numbers
    sd: bool = False  # whether the spread of a new observation is wanted, at every row


@dataclass
class Outcome:
    status: str  # ok, failed or skipped
    reason: str = ""
    prediction: Floats | None = None
    se: Floats | None = None
    estimates: dict[str, float] = field(default_factory=dict)
    costs: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    altered: list[str] = field(default_factory=list)  # which of its inputs the method changed
    traceback: str = ""
    sd: Floats | None = None


Runner = Callable[[Task], Outcome]


class BadAnswer(ValueError):
    """The method ran, but what it gave cannot be scored."""


class InProcess:
    """A `Runner` that keeps one object of the method until it fails, or the sites change."""

    def __init__(self, method_class: Callable[[], Method]) -> None:
        self._class, self._cold = method_class, True
        self._method: Method | None = None
        self._layout: tuple[bytes, bytes] | None = None

    def __call__(self, task: Task) -> Outcome:
        random.seed(task.seed)
        np.random.seed(task.seed)  # noqa: NPY002, for methods that use it
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                outcome = self._attempt(task)
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                self._method = None  # it may be left in any state
                kind = "" if isinstance(error, BadAnswer) else f"{type(error).__name__}: "
                trace = traceback.format_exc() if kind else ""
                outcome = Outcome("failed", _brief(f"{kind}{error}"), traceback=trace)
        said = dict.fromkeys(_brief(f"{w.category.__name__}: {w.message}") for w in caught)
        outcome.warnings = list(said)[:10]
        return outcome

    def _attempt(self, task: Task) -> Outcome:
        layout = task.sample.points.tobytes(), task.sample.domain.wkb
        if self._method is None or layout != self._layout:
            self._method, self._layout, self._cold = self._class(), layout, True
        method, given = self._method, task.sample
        # Copies, so that a method which alters its inputs cannot alter the next replicate.
        sample = replace(given, X=given.X.copy(), y=given.y.copy(), extras=deepcopy(given.extras))
        rows = task.rows.copy()
        if reason := _too_large(method, sample) or method.decline(sample):
            return Outcome("skipped", _brief(str(reason)))

        start = time.perf_counter()
        method.fit(sample)
        fitted = time.perf_counter()
        predicted = method.predict(rows)
        costs = {"seconds": time.perf_counter() - start, "fit_seconds": fitted - start}
        costs["cold"], self._cold = self._cold, False

        outcome = Outcome("ok", prediction=_values(predicted, len(rows), "predict"), costs=costs)
        outcome.estimates = _numbers(method.estimates())
        if task.se_rows is not None and (se := method.predict_se(task.se_rows.copy())) is not None:
            outcome.se = _spreads(se, len(task.se_rows), "predict_se")
        if task.sd and (sd := method.predict_sd(task.rows.copy())) is not None:
            outcome.sd = _spreads(sd, len(rows), "predict_sd")
        inputs = {
            "sample.X": (sample.X, given.X),
            "sample.y": (sample.y, given.y),
            "the X of predict": (rows, task.rows),
        }
        outcome.altered = [name for name, pair in inputs.items() if not np.array_equal(*pair)]
        return outcome


def _too_large(method: Method, sample: Sample) -> str | None:
    if method.max_rows is not None and len(sample.y) > method.max_rows:
        return f"takes at most {method.max_rows:,} rows, not {len(sample.y):,}"
    return None


def _values(answer: Any, count: int, source: str) -> Floats:
    if answer is None or np.iscomplexobj(answer):
        raise BadAnswer(f"{source} gave {'None' if answer is None else 'complex numbers'}")
    values: Floats = np.array(np.ma.filled(np.ma.array(answer, dtype=float), np.nan))
    if values.shape != (count,):
        raise BadAnswer(f"{source} gave shape {values.shape} for {count} rows, not ({count},)")
    if not np.isfinite(values).all():
        raise BadAnswer(f"{source} gave NaN or infinity at {np.sum(~np.isfinite(values))} points")
    if (np.abs(values) > 1e100).any():  # whose squares would overflow the statistics
        raise BadAnswer(f"{source} gave values beyond 1e100")
    return values


def _spreads(answer: Any, count: int, source: str) -> Floats:
    if ((values := _values(answer, count, source)) < 0).any():
        raise BadAnswer(f"{source} gave a negative standard error")
    return values


def _numbers(estimates: Any) -> dict[str, float]:
    if not isinstance(estimates, dict) or not all(
        isinstance(name, str) and isinstance(value, Real) for name, value in estimates.items()
    ):
        raise BadAnswer(f"estimates must give a dict of real numbers, not {estimates!r}")
    return {_brief(name): float(value) for name, value in estimates.items()}


def _brief(text: str) -> str:
    """One printable line."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text[:5000]).split())
    return line if len(line) <= LONGEST_TEXT else line[:LONGEST_TEXT] + "..."
