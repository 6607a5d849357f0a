"""From a row for each fold to each method's standing on each set, and over the sets."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from simulations.league.race import TASKS
from simulations.tables import site_ratios
from stpde.arrays import Floats

COLUMNS = [
    *["dataset", "task", "method", "n_ok", "n_failed", "rmse", "mae", "crps", "coverage"],
    *["ratio", "ratio_low", "ratio_high", "seconds"],
]
RATIOS = ["ratio", "ratio_low", "ratio_high"]


def standings(scores: pd.DataFrame, squares: Mapping[str, Floats] | None) -> pd.DataFrame:
    """One set and task, best first. `squares` has each method's squared errors, summed by site.

    A method that missed any fold has no scores, since those that it managed may be the easy ones.
    """
    scores = scores.reindex(columns=list({*scores, "rmse", "mae", "crps", "coverage", "seconds"}))
    means = scores[["mae", "crps", "coverage"]].assign(rmse=scores["rmse"] ** 2)
    method, status = scores["method"], scores["status"]
    totals = means.mul(scores["n"], axis=0).groupby(method, sort=False).sum()
    table = totals.div(scores["n"].groupby(method).sum(), axis=0).loc[totals.index]
    table = table.where(means.notna().groupby(method).all())
    table = table.assign(
        rmse=np.sqrt(table["rmse"]),
        n_ok=status.eq("ok").groupby(method).sum(),
        n_failed=status.eq("failed").groupby(method).sum(),
        seconds=scores["seconds"].groupby(method).median(),
    )
    if squares and (ranked := {it: squares[it] for it in table.dropna(subset="rmse").index}):
        held = ~np.isnan(next(iter(ranked.values())))
        table = table.join(site_ratios({name: sums[held] for name, sums in ranked.items()}))
    table = table.rename_axis("method").reset_index().reindex(columns=COLUMNS[2:])
    return table.sort_values("rmse", kind="stable")


def league(
    scores: pd.DataFrame, squares: Mapping[tuple[str, str], Floats] | None, timed: Collection[str]
) -> pd.DataFrame:
    """Every set, task and method. `squares` is by set and method; `timed` names the sets with time.

    `mean_ratio` is a geometric mean over the `n_sets` sets of that kind where it has a ratio.
    """
    parts = [pd.DataFrame(columns=COLUMNS)] if scores.empty else []
    for (name, task), rows in scores.groupby(["study", "task"], sort=False):
        methods = rows["method"].unique()
        by_site = {it: squares[name, it][TASKS.index(task)] for it in methods} if squares else None
        parts.append(standings(rows, by_site).assign(dataset=name, task=task)[COLUMNS])
    table = pd.concat(parts, ignore_index=True)
    alike = [table["dataset"].isin(timed), table["task"], table["method"]]
    logs = np.log(table["ratio"].astype(float)).groupby(alike)
    return table.assign(mean_ratio=np.exp(logs.transform("mean")), n_sets=logs.transform("count"))


def divisions(table: pd.DataFrame, timed: Collection[str]) -> dict[str, pd.DataFrame]:
    """The league's rows by the title of their kind and task, with the best method first.

    Those that lack some sets come after the rest, since they may have missed the hard ones.
    """
    has_time, task = table["dataset"].isin(timed), table["task"]
    parts = {
        "In space: new sites": table[~has_time],
        "In space and time: new sites": table[has_time & (task == "sites")],
        "Gaps at known sites": table[task == "gaps"],
        "Forecasts": table[task == "forecast"],
    }
    return {
        title: rows.iloc[np.lexsort([rows["mean_ratio"], rows["n_sets"] < rows["n_sets"].max()])]
        for title, rows in parts.items()
        if len(rows)
    }
