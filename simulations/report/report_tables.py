"""The report's tables: which columns a reader wants, and how their numbers are written."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from simulations.report.latex import to_latex
from stpde.io.tables import csv_text


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # of its files
    caption: str
    data: pd.DataFrame
    folded: bool = False  # if it is shown only on request

    @property
    def cells(self) -> pd.DataFrame:
        return self.data.astype(object).map(_written).rename(columns=lambda c: c.replace("_", " "))

    @property
    def numeric(self) -> list[bool]:
        return [dtype.kind in "iuf" for dtype in self.data.dtypes]

    @property
    def files(self) -> dict[str, str]:
        return {
            f"{self.name}.csv": csv_text(self.data),
            f"{self.name}.tex": to_latex(self.cells, self.numeric),
        }


def read_table(file: Path) -> pd.DataFrame:
    """A name stays text, even one such as 007 or NA."""
    names = dict.fromkeys(["method", "dataset"], str)
    return pd.read_csv(file, dtype=names, keep_default_na=False, na_values=[""], low_memory=False)


def study_tables(study: str, tables: Mapping[str, pd.DataFrame]) -> Iterator[Table]:
    of = {
        name: table[table["study"] == study].drop(columns="study") for name, table in tables.items()
    }
    summary = of["summary"].sort_values("median_rmse", kind="stable")
    scored = summary[summary["n_ok"] > 0]
    # A method that missed replicates may have managed only the easy ones.
    best = summary["method"][summary["n_ok"].idxmax()]
    costs = ["method", "cold_seconds", "batched_seconds", "peak_mib"]
    intervals = scored[["method", *scored.loc[:, "coverage":]]].dropna(subset="coverage")
    for name, caption, data in [
        (
            "accuracy",
            "RMSE of the field. An mcse is the Monte Carlo standard error of a mean.",
            summary.loc[:, :"mcse"],
        ),
        ("failures", "Fits that failed or were skipped.", of["failures"]),
        (
            "against_best",
            f"Each method's RMSE over that of {best}, on the replicates where both ran: the median "
            "with its 95% interval, and Wilcoxon's signed-rank test, Holm-corrected for all pairs.",
            _against(best, of["wilcoxon"]),
        ),
        (
            "intervals",
            "95% intervals for the field. A lower interval score or CRPS is better.",
            intervals,
        ),
        (
            "beta",
            "The covariate's effect, and the coverage of its 95% intervals: the sampling one, and "
            "the posterior one. Kriging and GAMs have only the second kind, shown as both.",
            of["beta"],
        ),
        ("angles", "The estimated anisotropy.", of["angles"]),
        ("costs", "Median time to fit and predict, and peak memory.", scored[costs]),
        ("pairs", "Every pair of methods.", of["wilcoxon"]),
    ]:
        if len(data):
            yield Table(f"{study}.{name}", caption, data, folded=name == "pairs")


def _against(best: str, tests: pd.DataFrame) -> pd.DataFrame:
    first = tests[tests["method_a"] == best]
    turned = first.assign(
        method_a=first["method_b"],
        median_ratio=1 / first["median_ratio"],
        ratio_low=1 / first["ratio_high"],
        ratio_high=1 / first["ratio_low"],
    )
    table = pd.concat([tests[tests["method_b"] == best], turned]).drop(columns="method_b")
    return table.rename(columns={"method_a": "method"}).sort_values("median_ratio")


def _written(cell: object) -> str:
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    if np.isnan(cell):
        return ""
    if 100 <= abs(cell) < 1e7 or cell == 0:
        return f"{cell:.0f}"
    return f"{cell:.1e}" if abs(cell) < 1e-4 else f"{cell:#.3g}"
