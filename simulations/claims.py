"""Published claims, each able to judge itself from a study's scores."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import scipy

from simulations.tables import (
    angle_errors,
    beta_accuracy,
    holm,
    median_with_interval,
    paired_rmse,
    ratios,
)

LEVEL = 0.05
HOLDS, FAILS, INCONCLUSIVE, NOT_TESTED = "holds", "does not hold", "inconclusive", "not tested"
PAPER, OWN = "paper", "own"  # whose study a claim is tried on


class Judgement(NamedTuple):
    verdict: str
    evidence: str


class Claim(Protocol):
    """Its `str` states the claim."""

    def judge(self, scores: pd.DataFrame, tests: pd.DataFrame) -> Judgement:
        """Weigh one study's rows of scores.csv and wilcoxon.csv."""


@dataclass(frozen=True)
class Beats:
    """Decided by the Holm-adjusted Wilcoxon test, in either direction."""

    winner: str
    loser: str

    def __str__(self) -> str:
        return f"{self.winner} has a lower RMSE than {self.loser}"

    def judge(self, scores: pd.DataFrame, tests: pd.DataFrame) -> Judgement:
        a, b = paired_rmse(scores, self.winner, self.loser)
        if not len(a):
            return Judgement(NOT_TESTED, "no replicate has both methods")
        p_value = tests.loc[self.row_in(tests), "p_holm"].item()
        # The test's own statistic says which way it points.
        lower = scipy.stats.rankdata(np.abs(a - b)) @ np.sign(a - b) < 0
        verdict = INCONCLUSIVE if p_value >= LEVEL else HOLDS if lower else FAILS
        return Judgement(
            verdict,
            f"median RMSE ratio {np.median(ratios(a, b)):.3f}; lower in {(a < b).sum()} of "
            f"{len(a)} replicates; Holm p = {p_value:.2g}",
        )

    def row_in(self, tests: pd.DataFrame) -> pd.Series:
        return tests[["method_a", "method_b"]].isin([self.winner, self.loser]).all(axis=1)


@dataclass(frozen=True)
class Matches:
    """An equivalence test: the 90% interval of the RMSE ratio must lie within 5% of one."""

    first: str
    second: str

    def __str__(self) -> str:
        return f"{self.first} has the RMSE of {self.second}, within 5%"

    def judge(self, scores: pd.DataFrame, tests: pd.DataFrame) -> Judgement:
        a, b = paired_rmse(scores, self.first, self.second)
        if len(a) < 2:
            return Judgement(NOT_TESTED, "fewer than 2 replicates have both methods")
        logs = np.log(ratios(a, b))
        half_width = scipy.stats.t.ppf(1 - LEVEL, len(logs) - 1) * scipy.stats.sem(logs)
        low, ratio, high = np.exp(logs.mean() + half_width * np.array([-1, 0, 1]))
        within, beyond = low > 1 / 1.05 and high < 1.05, high < 1 / 1.05 or low > 1.05
        return Judgement(
            HOLDS if within else FAILS if beyond else INCONCLUSIVE,
            f"geometric mean RMSE ratio {ratio:.3f}, 90% interval {low:.3f} to {high:.3f}; "
            f"{len(logs)} replicates",
        )


@dataclass(frozen=True)
class BetaError:
    """An F test of our mean squared error against the printed one, itself from replicates."""

    method: str
    printed: float
    printed_replicates: int = 50

    def __str__(self) -> str:
        return f"{self.method} estimates beta with an RMSE of about {self.printed:g}"

    def judge(self, scores: pd.DataFrame, tests: pd.DataFrame) -> Judgement:
        table = beta_accuracy(scores[scores["method"] == self.method])
        if table.empty:
            return Judgement(NOT_TESTED, "the method gave no estimate")
        n, rmse = table["n"].item(), table["rmse"].item()
        below = scipy.stats.f.cdf((rmse / self.printed) ** 2, n, self.printed_replicates)
        p_value = 2 * min(below, 1 - below)
        # Finding no difference means little with fewer replicates than the paper had.
        agrees = HOLDS if n >= self.printed_replicates else INCONCLUSIVE
        return Judgement(
            FAILS if p_value < LEVEL else agrees,
            f"RMSE {rmse:.3f} over {n} replicates, {rmse / self.printed:.2f} times the printed "
            f"one; F test p = {p_value:.2g}",
        )


@dataclass(frozen=True)
class FindsAngle:
    """The median error of the angle is under 5°, where a guess would give 45°.

    Bernardi's thesis shows only a scatter plot, so the bound is ours.
    """

    method: str

    def __str__(self) -> str:
        return f"{self.method} recovers the angle, with a median error under 5 degrees"

    def judge(self, scores: pd.DataFrame, tests: pd.DataFrame) -> Judgement:
        degrees = angle_errors(scores[scores["method"] == self.method])["degrees"].to_numpy()
        if not len(degrees):
            return Judgement(NOT_TESTED, "the method gave no estimate")
        error, low, high = median_with_interval(degrees)
        interval = f", 95% interval {low:.1f} to {high:.1f}" if np.isfinite(low) else ""
        return Judgement(
            HOLDS if high < 5 else FAILS if low >= 5 else INCONCLUSIVE,
            f"median error {error:.1f} degrees{interval}; {len(degrees)} replicates",
        )


def judge_claims(
    claims: dict[str, list[Claim]],
    scores: pd.DataFrame,
    tests: pd.DataFrame,
    own: Collection[str] = (),
) -> pd.DataFrame:
    """A row for each claim of each study. `own` names the studies that are in no paper."""
    rows = []
    for study, of_study in claims.items():
        fits, pairs = scores[scores["study"] == study], tests[tests["study"] == study]
        for claim in of_study:
            judgement = claim.judge(fits, _within_family(claim, of_study, pairs))
            rows.append([study, str(claim), *judgement, OWN if study in own else PAPER])
    return pd.DataFrame(rows, columns=["study", "claim", *Judgement._fields, "source"])


def _within_family(claim: Claim, claims: list[Claim], tests: pd.DataFrame) -> pd.DataFrame:
    """The tests, with Holm's correction over the study's claims that the same method wins.

    One that was not tested counts with p = 1, so that leaving a method out gains nothing.
    """
    if not isinstance(claim, Beats):
        return tests
    family = [it for it in claims if isinstance(it, Beats) and it.winner == claim.winner]
    p_values = [min(tests.loc[it.row_in(tests), "p_value"], default=1) for it in family]
    return tests[claim.row_in(tests)].assign(p_holm=holm(np.array(p_values))[family.index(claim)])


def verdict_row(study: str, claim: str, holds: bool, evidence: str) -> dict[str, str]:
    """A row of claims.csv, for a claim that a single analysis settles."""
    judgement = Judgement(HOLDS if holds else FAILS, evidence)
    return {"study": study, "claim": claim, **judgement._asdict(), "source": PAPER}
