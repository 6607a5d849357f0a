"""From one row per fit to summaries, paired tests and the accuracy of β̂."""

from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np
import pandas as pd
import scipy

from simulations.columns import ALPHA, COLUMNS, Row
from stpde.arrays import Floats, Indices, chunks
from stpde.geometry.ellipse import angle_between

N_RESAMPLES = 4000
WILCOXON_COLUMNS = [
    *["study", "method_a", "method_b", "n"],
    *["median_ratio", "ratio_low", "ratio_high", "p_value", "p_holm"],
]
BETA_COLUMNS = [
    *["study", "method", "n", "mean_beta", "bias", "bias_mcse", "rmse", "mean_se"],
    *["coverage", "coverage_mcse"],
    *["mean_posterior_se", "posterior_coverage", "posterior_coverage_mcse"],
]


def scores_table(rows: Iterable[Row]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows))
    return table.reindex(columns=list(dict.fromkeys([*COLUMNS, *table.columns])))


def summary(scores: pd.DataFrame) -> pd.DataFrame:
    """A row for each study and method. An `mcse` is the Monte Carlo standard error of a mean."""
    scores = scores.reindex(columns=COLUMNS)
    ok, cold = scores["status"] == "ok", scores["cold"].eq(True)
    marked = scores.assign(
        ok=ok,
        failed=scores["status"] == "failed",
        skipped=scores["status"] == "skipped",
        seconds=scores["seconds"].where(ok),
        cold=scores["seconds"].where(ok & cold),
        batched=scores["seconds"].where(ok & ~cold),
    )
    of_intervals = {
        name + suffix: (name, statistic)
        for name in ["coverage", "interval_score", "crps"]
        for suffix, statistic in [("", "mean"), ("_mcse", "sem")]
    }
    return marked.groupby(["study", "method"], sort=False, as_index=False).agg(
        n_ok=("ok", "sum"),
        n_failed=("failed", "sum"),
        n_skipped=("skipped", "sum"),
        median_rmse=("rmse", "median"),
        mean_rmse=("rmse", "mean"),
        mcse=("rmse", "sem"),
        median_seconds=("seconds", "median"),
        cold_seconds=("cold", "median"),
        batched_seconds=("batched", "median"),
        peak_mib=("peak_mib", "max"),
        **of_intervals,
    )


def failures(scores: pd.DataFrame) -> pd.DataFrame:
    """How often each reason kept a method from a score, and the first such replicate."""
    lost = scores[scores["status"] != "ok"]
    return lost.groupby(["study", "method", "status", "reason"], sort=False, as_index=False).agg(
        n=("replicate", "size"), first_replicate=("replicate", "min")
    )


def paired_rmse(scores: pd.DataFrame, first: str, second: str) -> tuple[Floats, Floats]:
    """Two methods' RMSEs in one study, on the replicates where both succeeded."""
    return _pairs(_by_method(scores), first, second)


def _by_method(scores: pd.DataFrame) -> pd.DataFrame:
    return scores[scores["status"] == "ok"].pivot(
        index="replicate", columns="method", values="rmse"
    )


def _pairs(by_method: pd.DataFrame, first: str, second: str) -> tuple[Floats, Floats]:
    a, b = by_method.reindex(columns=[first, second]).dropna().to_numpy().T
    return a, b


def wilcoxon(scores: pd.DataFrame) -> pd.DataFrame:
    """Two-sided signed-rank tests of each pair of methods, with Holm's correction by study.

    `median_ratio` is the median over replicates of method_a's RMSE divided by method_b's.
    """
    rows = []
    for study, of_study in scores.groupby("study", sort=False):
        by_method = _by_method(of_study)
        for first, second in combinations(of_study["method"].unique(), 2):
            a, b = _pairs(by_method, first, second)
            if len(a):
                ratio = median_with_interval(ratios(a, b))
                rows.append([study, first, second, len(a), *ratio, signed_rank_p(a - b), np.nan])
    table = pd.DataFrame(rows, columns=WILCOXON_COLUMNS)
    table["p_holm"] = table.groupby("study")["p_value"].transform(holm)
    return table


def ratios(a: Floats, b: Floats) -> Floats:
    """a / b, where two perfect scores are equal."""
    with np.errstate(all="ignore"):
        return np.where(a == b, 1, a / b)


def signed_rank_p(differences: Floats) -> float:
    """Zeros are dropped, and ties share their ranks. See docs/benchmark.md for when it is exact."""
    return float(scipy.stats.wilcoxon(differences).pvalue) if differences.any() else 1.0


def median_with_interval(values: Floats) -> tuple[float, float, float]:
    """The median, and two order statistics that hold the true one at least 95% of the time.

    That assumes nothing of the distribution. Fewer than six values give no such interval.
    """
    outside = int(scipy.stats.binom.ppf(ALPHA / 2, len(values), 0.5)) - 1
    low, high = np.sort(values)[[outside, -1 - outside]] if outside >= 0 else (np.nan, np.nan)
    return float(np.median(values)), low, high


def held_out_ratios(errors: dict[str, Floats], site: Indices) -> pd.DataFrame:
    """Each method's RMSE over the lowest, with a 95% interval from resampling whole sites."""
    return site_ratios({it: np.bincount(site, errors[it] ** 2).astype(float) for it in errors})


def site_ratios(by_site: Mapping[str, Floats]) -> pd.DataFrame:
    """As `held_out_ratios`, from each method's sum of squared errors at each site."""
    squares, rng = np.array(list(by_site.values())), np.random.default_rng(0)
    n_sites, totals = squares.shape[1], squares.sum(axis=1)
    resampled = [
        squares @ rng.multinomial(n_sites, np.full(n_sites, 1 / n_sites), part.stop - part.start).T
        for part in chunks(N_RESAMPLES, n_sites)
    ]
    rmse = np.sqrt(np.column_stack([totals, *resampled]))
    ratio = ratios(rmse, rmse[totals.argmin()])
    with np.errstate(invalid="ignore"):  # the best may have no error at all
        low, high = np.quantile(ratio[:, 1:], [ALPHA / 2, 1 - ALPHA / 2], axis=1)
    return pd.DataFrame({"ratio": ratio[:, 0], "ratio_low": low, "ratio_high": high}, list(by_site))


def holm(p_values: Floats | pd.Series) -> Floats:
    """P-values adjusted by Holm's step-down method, in the order given."""
    values = np.asarray(p_values, dtype=float)
    order = np.argsort(values)
    adjusted = np.empty(len(values))
    adjusted[order] = np.maximum.accumulate(values[order] * np.arange(len(values), 0, -1))
    return adjusted.clip(max=1)


def beta_accuracy(scores: pd.DataFrame) -> pd.DataFrame:
    """The error of β̂, and how often its 95% sampling and posterior intervals hold the truth."""
    errors = ["beta_se", "beta_posterior_se"]
    needed = scores.reindex(columns=["study", "method", "beta", *errors, "true_beta"])
    needed = needed.replace([np.inf, -np.inf], np.nan)
    rows = []
    for key, fits in needed.dropna(subset=["beta", "true_beta"]).groupby(
        ["study", "method"], sort=False
    ):
        error = fits["beta"] - fits["true_beta"]
        rmse = np.sqrt((error**2).mean())
        row = [*key, len(fits), fits["beta"].mean(), error.mean(), error.sem(), rmse]
        for _, se in fits[errors].items():
            covered = (error.abs() <= scipy.stats.norm.ppf(0.975) * se)[se.notna()]
            row += [se.mean(), covered.mean(), covered.sem()]
        rows.append(row)
    return pd.DataFrame(rows, columns=BETA_COLUMNS)


def angle_errors(scores: pd.DataFrame) -> pd.DataFrame:
    """The error of the anisotropy's angle in degrees, and of its axis ratio as a factor."""
    needed = ["study", "method", "angle", "true_angle", "axis_ratio", "true_axis_ratio"]
    fits = scores.reindex(columns=needed).replace([np.inf, -np.inf], np.nan)
    fits = fits.dropna(subset=["angle", "true_angle"])
    return fits.assign(
        degrees=np.degrees(angle_between(fits["angle"], fits["true_angle"])),
        factor=fits["axis_ratio"] / fits["true_axis_ratio"],
    )


def angle_accuracy(scores: pd.DataFrame) -> pd.DataFrame:
    by_method = angle_errors(scores).groupby(["study", "method"], sort=False, as_index=False)
    return by_method.agg(
        n=("degrees", "size"),
        median_error_degrees=("degrees", "median"),
        max_error_degrees=("degrees", "max"),
        median_axis_ratio_over_truth=("factor", "median"),
    )
