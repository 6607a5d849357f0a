"""The factors of sweeps, as columns of the summary and as curves of error."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from competitors.sweeps import variant_of
from simulations.study import Study

CURVE_COLUMNS = ["factor", "curve", "method", "level", "rmse", "mcse"]
RATE_COLUMNS = ["factor", "curve", "n_levels", "rate", "rate_se"]

# For each variant of a method, its common name and its factors.
MethodVariants = Mapping[str, tuple[str, Mapping[str, Any]]]


def with_factors(
    summary: pd.DataFrame, studies: Sequence[Study], methods: MethodVariants, after: str = "method"
) -> pd.DataFrame:
    """A column for each factor. One whose name is in use says whose it is."""
    summary, position = summary.copy(), summary.columns.get_loc(after) + 1
    of_studies = {study.name: variant_of(study).factors for study in studies}
    of_methods = {name: factors for name, (_, factors) in methods.items()}
    owners: dict[str, Mapping[str, Mapping[str, Any]]] = {"study": of_studies, "method": of_methods}
    for owner, table in owners.items():
        for factor in dict.fromkeys(name for factors in table.values() for name in factors):
            values = [table.get(name, {}).get(factor) for name in summary[owner]]
            name = f"{owner}_{factor}" if factor in summary else factor
            summary.insert(position, name, pd.Series(values, summary.index, dtype=object))
            position += 1
    return summary


def curves(
    scores: pd.DataFrame, studies: Sequence[Study], methods: MethodVariants, by_task: bool = False
) -> pd.DataFrame:
    """The mean RMSE at each level of each factor. A curve is a method, with the others fixed."""
    of_studies, rows = {study.name: variant_of(study).factors for study in studies}, []
    keys = ["method", "study", "task"] if by_task else ["method", "study"]
    for (method, study, *task), rmse in scores.groupby(keys, sort=False)["rmse"]:
        base, own = methods.get(method, (method, {}))
        factors = dict(of_studies.get(study, {}))
        factors |= {f"method_{k}" if k in factors else k: level for k, level in own.items()}
        for factor, level in factors.items():
            others = [f"{name} = {value}" for name, value in factors.items() if name != factor]
            rows.append(
                [factor, ", ".join([base, *others, *task]), method, level, rmse.mean(), rmse.sem()]
            )
    table = pd.DataFrame(rows, columns=CURVE_COLUMNS, dtype=object).astype({"rmse": float})
    return table[table.groupby(["factor", "curve"])["level"].transform("size") > 1]


def is_scale(levels: pd.Series) -> bool:
    """Whether the levels are positive numbers, which have logarithms."""
    return all(type(it) in (int, float) and it > 0 for it in levels)


def rates(table: pd.DataFrame) -> pd.DataFrame:
    """For each of the `curves`, the gradient of log RMSE against the log of the factor."""
    rows = []
    for key, curve in table[table["rmse"] > 0].groupby(["factor", "curve"], sort=False):
        rate = error = np.nan
        if len(curve) > 1 and is_scale(curve["level"]):
            line = scipy.stats.linregress(*np.log(curve[["level", "rmse"]].to_numpy(float)).T)
            rate, error = line.slope, line.stderr if len(curve) > 2 else np.nan
        rows.append([*key, len(curve), rate, error])
    return pd.DataFrame(rows, columns=RATE_COLUMNS)
