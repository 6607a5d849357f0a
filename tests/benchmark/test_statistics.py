"""Summaries, tests and verdicts, on scores whose answers are known."""

import subprocess
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import needs_r
from scipy import stats

from simulations import tables
from simulations.claims import Beats, BetaError, FindsAngle, Matches, judge_claims
from simulations.report.report_tables import study_tables

BASE = np.linspace(1, 2, 10)


def scores_of(**rmses):
    rows = [
        ["s", method, i, "failed" if np.isnan(rmse) else "ok", rmse, 1.0]
        for method, values in rmses.items()
        for i, rmse in enumerate(values)
    ]
    return pd.DataFrame(rows, columns=["study", "method", "replicate", "status", "rmse", "seconds"])


def verdict(claim, scores):
    return claim.judge(scores, tables.wilcoxon(scores)).verdict


def test_summary_counts_failures_and_leaves_them_out_of_the_means():
    summary = tables.summary(scores_of(a=[1, 2, 6, np.nan], b=[np.nan] * 4)).set_index("method")
    columns = ["n_ok", "n_failed", "median_rmse", "mean_rmse", "mcse"]
    assert_allclose(summary.loc["a", columns].astype(float), [3, 1, 2, 3, np.sqrt(7 / 3)])
    assert_allclose(summary.loc["b", columns].astype(float), [0, 4, np.nan, np.nan, np.nan])


def test_holm():
    assert_allclose(tables.holm([0.04, 0.01, 0.6, 0.03, 0.7]), [0.12, 0.05, 1, 0.12, 1])


def test_wilcoxon_is_paired_two_sided_and_exact():
    scores = scores_of(a=BASE, b=np.r_[1.01 * BASE[:8], np.nan, np.nan], c=BASE)
    table = tables.wilcoxon(scores.sort_values(["method", "rmse"], ascending=[True, False]))
    assert table[["method_a", "method_b", "n"]].to_numpy().tolist() == [
        ["a", "b", 8],
        ["a", "c", 10],
        ["b", "c", 8],
    ]
    assert_allclose(table.median_ratio, [1 / 1.01, 1, 1.01])
    assert_allclose(table.p_value, [2 / 2**8, 1, 2 / 2**8])
    assert_allclose(table.p_holm, [6 / 2**8, 1, 6 / 2**8])


@given(st.lists(st.integers(-3, 4), min_size=1, max_size=9))
def test_few_pairs_with_ties_and_zeros_get_the_exact_p_value(differences):
    differences = np.array(differences, dtype=float)
    kept = differences[differences != 0]
    ranks = stats.rankdata(np.abs(kept))
    every = np.abs([ranks @ signs for signs in product([-1, 1], repeat=len(kept))])
    assert tables.signed_rank_p(differences) == pytest.approx(
        np.mean(every >= abs(ranks @ np.sign(kept)))
    )


@needs_r
def test_p_values_are_those_of_r_and_scipy():
    rng, cases = np.random.default_rng(0), []
    for n, decimals in [(6, 9), (30, 9), (50, 9), (200, 9), (20, 0), (50, 1), (200, 1)]:
        a, b = (rng.normal(mean, 1, n).round(decimals) for mean in (10, 10.3))
        cases.append((a, b, n <= 50 and decimals == 9))  # rounding makes ties and zeros
    assert all((a == b).any() for a, b, _ in cases[4:])
    script = "\n".join(
        f"cat(format(wilcox.test({r_vector(a)}, {r_vector(b)}, paired = TRUE, correct = FALSE,"
        f"exact = {str(exact).upper()})$p.value, digits = 15), '')"
        for a, b, exact in cases
    )
    in_r = subprocess.check_output(["Rscript", "-"], input=script, text=True).split()
    ours = [tables.wilcoxon(scores_of(a=a, b=b)).p_value.item() for a, b, _ in cases]
    assert_allclose(ours, np.array(in_r, dtype=float), rtol=1e-9)
    assert_allclose(ours, [stats.wilcoxon(a, b).pvalue for a, b, _ in cases], rtol=1e-12)


def r_vector(values):
    return "c(" + ",\n".join(value.hex() for value in values) + ")"


@given(st.lists(st.integers(1, 30), min_size=1, max_size=80))
def test_the_interval_of_a_median_is_scipys(values):
    expected = stats.quantile_test(values).confidence_interval()
    assert_allclose(tables.median_with_interval(np.array(values)), [np.median(values), *expected])


def test_the_interval_of_a_ratio_covers():
    draws = np.random.default_rng(0).exponential(size=(2000, 50))
    _, low, high = np.transpose([tables.median_with_interval(draw) for draw in draws])
    assert 0.95 <= np.mean((low < np.log(2)) & (np.log(2) < high)) < 0.98


def test_cold_and_batched_times_are_kept_apart():
    scores = scores_of(a=[1, 1, 1]).assign(seconds=[9, 1, 2], cold=[True, False, False])
    row = tables.summary(scores).iloc[0]
    assert [row.cold_seconds, row.batched_seconds, row.median_seconds] == [9, 1.5, 2]


def test_beta_accuracy():
    scores = scores_of(a=[1, 1, 1, 1]).assign(beta=[1.1, 0.9, 1.1, 1.5], beta_se=0.1, true_beta=1)
    row = tables.beta_accuracy(scores).iloc[0]
    assert_allclose([row.bias, row.rmse, row.coverage], [0.15, np.sqrt(0.07), 0.75])


def test_the_posterior_interval_of_beta_is_scored_beside_the_sampling_one():
    errors = {"beta_se": 0.01, "beta_posterior_se": [0.1, 0.1, 0.1, 0.3]}
    scores = scores_of(a=[1] * 4).assign(beta=[1.1, 0.9, 1.3, 1.5], true_beta=1, **errors)
    row = tables.beta_accuracy(scores).iloc[0]
    assert_allclose([row.coverage, row.posterior_coverage, row.mean_posterior_se], [0, 0.75, 0.15])


@given(st.integers(0, 8))
def test_a_claim_is_corrected_within_its_family_whatever_else_races(n_others):
    claims = {"s": [Beats("a", "b"), Beats("a", "absent"), Beats("b", "c")]}
    others = {f"other{k}": BASE[:7] * (4 + k) for k in range(n_others)}
    scores = scores_of(a=BASE[:7], b=2 * BASE[:7], c=3 * BASE[:7], **others)
    judged = judge_claims(claims, scores, tables.wilcoxon(scores), own=["s"])
    assert judged.verdict.tolist() == ["holds", "not tested", "holds"]
    assert judged.evidence[0].endswith(f"{2 * 2 / 2**7:.2g}")
    assert judged.evidence[2].endswith(f"{2 / 2**7:.2g}") and set(judged.source) == {"own"}


@pytest.mark.parametrize(
    ("claim", "ratios", "expected"),
    [
        (Beats("a", "b"), 1.2, "holds"),
        (Beats("a", "b"), 0.8, "does not hold"),
        (Beats("b", "a"), 0.8, "holds"),
        (Beats("a", "b"), np.tile([0.9, 1.1], 5), "inconclusive"),
        (Beats("a", "b"), np.nan, "not tested"),
        (Beats("a", "absent"), 1.2, "not tested"),
        (Matches("a", "b"), np.tile([1.01, 1.03], 5), "holds"),
        (Matches("a", "b"), np.tile([1.11, 1.13], 5), "does not hold"),
        (Matches("a", "b"), np.tile([0.7, 1.4], 5), "inconclusive"),
        (BetaError("a", 0.1), 1, "not tested"),
    ],
)
def test_verdicts_follow_the_numbers(claim, ratios, expected):
    assert verdict(claim, scores_of(a=BASE, b=BASE * ratios)) == expected


@pytest.mark.parametrize(
    ("error", "n", "expected"),
    [(0.11, 50, "holds"), (0.11, 6, "inconclusive"), (0.03, 50, "does not hold")],
)
def test_verdicts_on_beta(error, n, expected):
    scores = scores_of(a=np.ones(n)).assign(beta=1 + error, true_beta=1)
    assert verdict(BetaError("a", 0.1), scores) == expected


def test_angles_are_compared_as_axes():
    angles = {"angle": np.radians([179, 2, 100]), "true_angle": np.radians([1, 179, 10])}
    scores = scores_of(a=[1, 1, 1]).assign(**angles)
    row = tables.angle_accuracy(scores).iloc[0]
    assert_allclose([row.median_error_degrees, row.max_error_degrees], [3, 90])


@pytest.mark.parametrize(
    ("degrees", "expected"),
    [
        ([1, 2, 3, 4, 4, 4], "holds"),
        ([1, 2, 3, 4, 4], "inconclusive"),
        ([1, 2, 3, 4, 4, 6], "inconclusive"),
        ([6, 7, 8, 9, 9, 9], "does not hold"),
    ],
)
def test_verdicts_on_angles(degrees, expected):
    scores = scores_of(a=np.ones(len(degrees))).assign(angle=np.radians(degrees), true_angle=0)
    assert verdict(FindsAngle("a"), scores) == expected


def test_held_out_ratios_resample_whole_sites():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 60)) * [[1.5], [1]]
    # Repeating a site's rows adds no information.
    errors = {"a": np.repeat(a, 20), "b": np.repeat(b, 20)}
    table = tables.held_out_ratios(errors, np.repeat(np.arange(60), 20))

    def ratio(a, b, axis=-1):
        return np.linalg.norm(a, axis=axis) / np.linalg.norm(b, axis=axis)

    theirs = stats.bootstrap((a, b), ratio, paired=True, method="percentile", rng=rng)
    assert_allclose(table.loc["a"], [ratio(a, b), *theirs.confidence_interval], rtol=0.02)
    assert_allclose(table.loc["b"], 1)


def test_a_method_that_missed_replicates_is_not_the_reference():
    scores = scores_of(lucky=[0.1, *[np.nan] * 9], worse=2 * BASE, sound=BASE)
    made = {"summary": tables.summary, "wilcoxon": tables.wilcoxon, "failures": tables.failures}
    made |= {"beta": tables.beta_accuracy, "angles": tables.angle_accuracy}
    shown = study_tables("s", {name: make(scores.assign(reason="")) for name, make in made.items()})
    against = next(table for table in shown if table.name == "s.against_best").data
    assert against.set_index("method").median_ratio.to_dict() == {"lucky": 0.1, "worse": 2}
