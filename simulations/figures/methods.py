"""How figures order methods, and mark our own."""

from collections.abc import Collection, Iterable

import pandas as pd
from matplotlib.text import Text

from stpde.plot.canvas import BLUE

MARK_NOTE = "stpde's own methods are in bold blue"


def best_first(scores: pd.DataFrame) -> pd.DataFrame:
    """By median RMSE. Those with none come last."""
    median = scores.groupby("method")["rmse"].transform("median")
    return scores.assign(by=median).sort_values(["by", "method"], kind="stable").drop(columns="by")


def mark_ours(labels: Iterable[Text], methods: Iterable[str], ours: Collection[str]) -> None:
    for label, method in zip(labels, methods, strict=True):
        if method in ours:
            label.set(color=BLUE, fontweight="bold")
