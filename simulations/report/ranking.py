"""The outcome of a run, in a few lines for the terminal."""

from collections.abc import Collection, Mapping

import pandas as pd

from simulations.claims import OWN, PAPER
from simulations.report.league import League
from stpde.io.text import tidy

MOST_SHOWN = 8


def ranking_text(
    tables: Mapping[str, pd.DataFrame], league: League | None, ours: Collection[str]
) -> str:
    lines = []
    for study, rows in tables["summary"].groupby("study", sort=False):
        rows = rows.sort_values("median_rmse", kind="stable").set_index("method")
        lines += _ranked(f"{study}: median RMSE", rows["median_rmse"], rows["n_ok"], "fits", ours)
    for title, means in league.means.items() if league else []:
        heading, rows = f"Real data. {title}: mean RMSE over the best", means.set_index("method")
        lines += _ranked(heading, rows["mean_ratio"], rows["n_sets"], "sets", ours)
    if any(" *" in line for line in lines):
        lines.append("* is one of stpde's own methods.")
    lines += [f"Note on {tidy(note)}" for note in (league.notes if league else [])]
    claims = tables["claims"]
    for source, label in [(PAPER, "Published claims"), (OWN, "Claims on other studies")]:
        counts = claims.loc[claims["source"] == source, "verdict"].value_counts()
        said = "; ".join(f"{verdict} {count}" for verdict, count in counts.items())
        if said:
            lines.append(f"{label}: {said}.")
    fits = [tables["scores"], *([league.scores] if league else [])]
    if n_failed := sum(scores["status"].eq("failed").sum() for scores in fits):
        lines.append(f"Fits that failed: {n_failed}.")
    return "\n".join([*lines, ""])


def _ranked(
    title: str, errors: pd.Series, counts: pd.Series, unit: str, ours: Collection[str]
) -> list[str]:
    """In the order given. A method with fewer `counts` than the rest is marked."""
    ranked, most = errors.dropna(), counts.max()
    lines = [
        f"{place:4}  {error:<#8.3g} {method}{' *' if method in ours else ''}"
        + (f" ({counts[method]} of {most} {unit})" if counts[method] < most else "")
        for place, (method, error) in enumerate(ranked[:MOST_SHOWN].items(), 1)
    ]
    rest = [f"      and {len(ranked) - MOST_SHOWN} more"] if len(ranked) > MOST_SHOWN else []
    return [title, *lines, *rest, ""]
