"""From one row per fit to summaries, paired tests and the accuracy of β̂."""

from itertools import combinations

import numpy as np
import pandas as pd
import scipy

from stpde.arrays import Floats
from stpde.geometry.ellipse import angle_between

WILCOXON_COLUMNS = ["study", "method_a", "method_b", "n", "median_ratio", "p_value", "p_holm"]
BETA_COLUMNS = ["study", "method", "n", "mean_beta", "bias", "rmse", "mean_se", "coverage"]


def summary(scores: pd.DataFrame) -> pd.DataFrame:
    """A row for each study and method. `mcse` is the Monte Carlo standard error of the mean."""
    ok = scores["status"] == "ok"
    marked = scores.assign(
        ok=ok,
        failed=scores["status"] == "failed",
        skipped=scores["status"] == "skipped",
        seconds=scores["seconds"].where(ok),
    )
    return marked.groupby(["study", "method"], sort=False, as_index=False).agg(
        n_ok=("ok", "sum"),
        n_failed=("failed", "sum"),
        n_skipped=("skipped", "sum"),
        median_rmse=("rmse", "median"),
        mean_rmse=("rmse", "mean"),
        mcse=("rmse", "sem"),
        median_seconds=("seconds", "median"),
    )


def paired_rmse(scores: pd.DataFrame, first: str, second: str) -> tuple[Floats, Floats]:
    """Two methods' RMSEs in one study, on the replicates where both succeeded."""
    wide = scores[scores["status"] == "ok"].pivot(
        index="replicate", columns="method", values="rmse"
    )
    both = wide.reindex(columns=[first, second]).dropna()
    return both[first].to_numpy(), both[second].to_numpy()


def wilcoxon(scores: pd.DataFrame) -> pd.DataFrame:
    """Two-sided signed-rank tests of each pair of methods, with Holm's correction by study.

    `median_ratio` is the median over replicates of method_a's RMSE divided by method_b's.
    """
    rows = []
    for study, of_study in scores.groupby("study", sort=False):
        for first, second in combinations(of_study["method"].unique(), 2):
            a, b = paired_rmse(of_study, first, second)
            if len(a):
                p_value = scipy.stats.wilcoxon(a, b).pvalue if (a != b).any() else 1.0
                rows.append([study, first, second, len(a), np.median(a / b), p_value, np.nan])
    table = pd.DataFrame(rows, columns=WILCOXON_COLUMNS)
    table["p_holm"] = table.groupby("study")["p_value"].transform(holm)
    return table


def holm(p_values: Floats | pd.Series) -> Floats:
    """P-values adjusted by Holm's step-down method, in the order given."""
    values = np.asarray(p_values, dtype=float)
    order = np.argsort(values)
    adjusted = np.empty(len(values))
    adjusted[order] = np.maximum.accumulate(values[order] * np.arange(len(values), 0, -1))
    return adjusted.clip(max=1)


def beta_accuracy(scores: pd.DataFrame) -> pd.DataFrame:
    """The error of β̂, and how often its 95% interval holds the truth."""
    needed = scores.reindex(columns=["study", "method", "beta", "beta_se", "true_beta"])
    rows = []
    for key, fits in needed.dropna(subset=["beta", "true_beta"]).groupby(
        ["study", "method"], sort=False
    ):
        error, se = fits["beta"] - fits["true_beta"], fits["beta_se"]
        covered = (error.abs() <= scipy.stats.norm.ppf(0.975) * se)[se.notna()]
        rmse = np.sqrt((error**2).mean())
        rows.append(
            [*key, len(fits), fits["beta"].mean(), error.mean(), rmse, se.mean(), covered.mean()]
        )
    return pd.DataFrame(rows, columns=BETA_COLUMNS)


def angle_accuracy(scores: pd.DataFrame) -> pd.DataFrame:
    """The error of the anisotropy's angle in degrees, and of its axis ratio as a factor."""
    needed = ["study", "method", "angle", "true_angle", "axis_ratio", "true_axis_ratio"]
    fits = scores.reindex(columns=needed).replace([np.inf, -np.inf], np.nan)
    fits = fits.dropna(subset=["angle", "true_angle"])
    errors = fits.assign(
        degrees=np.degrees(angle_between(fits["angle"], fits["true_angle"])),
        factor=fits["axis_ratio"] / fits["true_axis_ratio"],
    )
    return errors.groupby(["study", "method"], sort=False, as_index=False).agg(
        n=("degrees", "size"),
        median_error_degrees=("degrees", "median"),
        max_error_degrees=("degrees", "max"),
        median_axis_ratio_over_truth=("factor", "median"),
    )
