"""The stages that turn batches of scores into tables, figures and the report.

Their arguments are told apart by kind: batches end in .json, and the address of a study has no
suffix of a result.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

from simulations import tables as summaries
from simulations.catalogue import study_at
from simulations.claims import judge_claims
from simulations.study import Study
from stpde.arrays import Floats, distinct_sites
from stpde.io.tables import write_csv


def tables(folder: str, *arguments: str) -> None:
    """From studies, their batches, and the applications' own claims.csv."""
    for name, table in _tables(arguments).items():
        write_csv(table, Path(folder, f"{name}.csv"))


def contest(out: str, samples: str, *arguments: str) -> None:
    """From the held-out data, and each method's batch and predictions."""
    scores = _scores(arguments).sort_values("rmse", kind="stable")
    batch, scored = (
        pickle.loads(Path(samples).read_bytes()),
        set(scores.dropna(subset="rmse").method),
    )
    errors = {
        method: predicted - batch.replicates[0].truth
        for method, predicted in _fields(arguments).items()
        if method in scored
    }
    if errors:
        ratios = summaries.held_out_ratios(errors, distinct_sites(batch.grid)[1])
        scores = scores.join(ratios, on="method")
    leading = [*scores.loc[:, :"rmse"], "ratio", "ratio_low", "ratio_high"]
    scores = scores.reindex(columns=list(dict.fromkeys([*leading, *scores])))
    write_csv(scores.drop(columns=["coverage", "interval_score", "crps", "cold"]), out)


def figures(folder: str, samples: str, *arguments: str) -> None:
    """From a study, its batches, and each method's first field."""
    from simulations.figures.boxplots import boxplot
    from simulations.figures.panels import fields_panel
    from simulations.figures.profiles import curves_panel
    from simulations.figures.tradeoff import accuracy_against_time
    from stpde.plot.canvas import save

    (study,), scores = _studies(arguments), _scores(arguments)
    count = scores["replicate"].nunique()
    title = f"{study.title} ({count} replicate{'s' * (count > 1)})"
    save(boxplot(scores, title, "RMSE of the field"), Path(folder, "boxplot.png"))
    save(accuracy_against_time(scores, title), Path(folder, "tradeoff.png"))
    estimates = _fields(arguments)
    first = pickle.loads(Path(samples).read_bytes()).replicates[0]
    if "profiles" in study.offers:
        panel = curves_panel(study, first, estimates)
    else:
        panel = fields_panel(study, first, estimates, scores)
    save(panel, Path(folder, "fields.png"))


def angles(out: str, *arguments: str) -> None:
    from simulations.figures.angles import angle_scatter
    from stpde.plot.canvas import save

    save(angle_scatter(_studies(arguments)[0], _scores(arguments)), Path(out))


def report(out: str, provenance: str, *arguments: str) -> None:
    """From studies, their batches, and the figures and tables to show."""
    from simulations.report.page import write_report

    record = json.loads(Path(provenance).read_text(encoding="utf-8"))
    exhibits = _files(arguments, ".png") + _files(arguments, ".csv")
    write_report(Path(out), _studies(arguments), _tables(arguments), exhibits, record)


def _tables(arguments: tuple[str, ...]) -> dict[str, pd.DataFrame]:
    scores = _scores(arguments)
    tests = summaries.wilcoxon(scores)
    claims = judge_claims({s.name: list(s.claims) for s in _studies(arguments)}, scores, tests)
    judged = [pd.read_csv(file) for file in _files(arguments, ".csv") if file.stem == "claims"]
    return {
        "scores": scores,
        "summary": summaries.summary(scores),
        "wilcoxon": tests,
        "beta": summaries.beta_accuracy(scores),
        "angles": summaries.angle_accuracy(scores),
        "failures": summaries.failures(scores),
        "claims": pd.concat([claims, *judged], ignore_index=True),
    }


def _files(arguments: tuple[str, ...], suffix: str) -> list[Path]:
    return [Path(file) for file in arguments if file.endswith(suffix) and ":" not in file]


def _fields(arguments: tuple[str, ...]) -> dict[str, Floats]:
    return {file.parent.name: np.load(file) for file in _files(arguments, ".npy")}


def _studies(arguments: tuple[str, ...]) -> list[Study]:
    return [study_at(address) for address in arguments if ":" in address]


def _scores(arguments: tuple[str, ...]) -> pd.DataFrame:
    batches = (json.loads(file.read_text(encoding="utf-8")) for file in _files(arguments, ".json"))
    return summaries.scores_table(row for batch in batches for row in batch)
