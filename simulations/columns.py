"""The columns of scores.csv, which scoring writes and the tables read."""

from typing import Any

COLUMNS = [
    *["study", "method", "replicate", "status", "reason", "rmse"],
    *["coverage", "interval_score", "crps", "seconds", "fit_seconds", "cold", "peak_mib"],
    "warnings",
]
ALPHA = 0.05  # intervals have level 1 − ALPHA

Row = dict[str, Any]
