"""The workflow's stages as commands, each from files to files: python -m simulations.jobs STAGE ...

A stage imports what only it needs, because start-up is paid by every job.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from competitors import find_methods
from simulations import tables as summaries
from simulations.claims import judge_claims
from simulations.scoring import score_batch
from simulations.studies import STUDIES
from simulations.study import Replicate
from stpde.io.atomic import atomic_path
from stpde.io.tables import write_csv


def simulate(study: str, batch: str, out: str) -> None:
    first, last = map(int, batch.split("-"))
    replicates = [STUDIES[study].draw(number) for number in range(first, last + 1)]
    with atomic_path(out) as path:
        path.write_bytes(pickle.dumps(replicates))


def fit(study: str, method: str, samples: str, scores: str, field: str, *plugins: str) -> None:
    method_class = find_methods(plugins)[method]
    rows, first_field = score_batch(STUDIES[study], method_class, _read_replicates(samples))
    with atomic_path(field) as path:
        np.save(path, first_field)
    write_csv(rows, scores)


def tables(folder: str, *score_files: str) -> None:
    scores = pd.concat(map(_read_scores, score_files), ignore_index=True)
    tests = summaries.wilcoxon(scores)
    claims = {name: STUDIES[name].claims for name in scores["study"].unique()}
    for name, table in {
        "scores": scores,
        "summary": summaries.summary(scores),
        "wilcoxon": tests,
        "beta": summaries.beta_accuracy(scores),
        "claims": judge_claims(claims, scores, tests),
    }.items():
        write_csv(table, Path(folder, f"{name}.csv"))


def figures(study: str, folder: str, scores: str, samples: str, *fields: str) -> None:
    from simulations.figures import boxplot, fields_panel, save

    of_study = _read_scores(scores).query("study == @study")
    save(boxplot(STUDIES[study], of_study), Path(folder, "boxplot.png"))
    estimates = {Path(field).parent.name: np.load(field) for field in fields}
    panel = fields_panel(STUDIES[study], _read_replicates(samples)[0], estimates)
    save(panel, Path(folder, "fields.png"))


def venice(observations: str, boundary: str, folder: str) -> None:
    from simulations.applications.venice import analyse

    analyse(Path(observations), Path(boundary), Path(folder))


def _read_replicates(path: str) -> list[Replicate]:
    return pickle.loads(Path(path).read_bytes())


def _read_scores(path: str) -> pd.DataFrame:
    # Only an empty cell is missing: a method may well be called "null".
    return pd.read_csv(
        path,
        dtype={"method": str, "reason": str, "warnings": str},
        keep_default_na=False,
        na_values=[""],
        float_precision="round_trip",
    )


if __name__ == "__main__":
    stages = {stage.__name__: stage for stage in (simulate, fit, tables, figures, venice)}
    stages[sys.argv[1]](*sys.argv[2:])
