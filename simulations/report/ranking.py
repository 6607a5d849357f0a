"""The outcome of a run, in a few lines for the terminal."""

from collections.abc import Collection, Mapping

import pandas as pd

from simulations.claims import OWN, PAPER
from simulations.report.league import League

MOST_SHOWN = 8


def ranking_text(
    tables: Mapping[str, pd.DataFrame], league: League | None, ours: Collection[str]
) -> str:
    lines = []
    for study, rows in tables["summary"].groupby("study", sort=False):
        lines += _ranked(f"{study}: median RMSE", rows.set_index("method")["median_rmse"], ours)
    for title, means in league.means.items() if league else []:
        ratios = means.set_index("method")["mean_ratio"]
        lines += _ranked(f"Real data. {title}: mean RMSE over the best", ratios, ours)
    lines += ["* is one of stpde's own methods."] * any(line.endswith("*") for line in lines)
    claims = tables["claims"]
    for source, label in [(PAPER, "Published claims"), (OWN, "Claims on other studies")]:
        counts = claims.loc[claims["source"] == source, "verdict"].value_counts()
        said = "; ".join(f"{verdict} {count}" for verdict, count in counts.items())
        lines += [f"{label}: {said}."] * bool(said)
    fits = [tables["scores"], *([league.scores] if league else [])]
    if n_failed := sum(scores["status"].eq("failed").sum() for scores in fits):
        lines.append(f"Fits that failed: {n_failed}.")
    return "\n".join([*lines, ""])


def _ranked(title: str, errors: pd.Series, ours: Collection[str]) -> list[str]:
    ranked = errors.dropna().sort_values(kind="stable")
    lines = [
        f"{place:4}  {error:<#8.3g} {method}{' *' * (method in ours)}"
        for place, (method, error) in enumerate(ranked[:MOST_SHOWN].items(), 1)
    ]
    rest = [f"      and {len(ranked) - MOST_SHOWN} more"] * (len(ranked) > MOST_SHOWN)
    return [title, *lines, *rest, ""]
