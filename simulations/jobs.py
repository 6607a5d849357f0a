"""The workflow's stages as commands, each from files to files: python -m simulations.jobs STAGE ...

A stage imports what only it needs, because start-up is paid by every job.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from competitors import Method
from competitors.registry import methods_in
from simulations import tables as summaries
from simulations.applications import DAY_BY_DAY
from simulations.claims import judge_claims
from simulations.scoring import COLUMNS, score_batch
from simulations.studies import STUDIES
from simulations.study import Replicate
from stpde.io.atomic import atomic_path
from stpde.io.tables import write_csv


def simulate(study: str, batch: str, out: str) -> None:
    first, last = map(int, batch.split("-"))
    replicates = [STUDIES[study].draw(number) for number in range(first, last + 1)]
    with atomic_path(out) as path:
        path.write_bytes(pickle.dumps(replicates))


def fit(study: str, method: str, samples: str, scores: str, field: str) -> None:
    grid, replicates = STUDIES[study].grid, _read_replicates(samples)
    rows, first_field = score_batch(study, grid, _load_method(method), replicates)
    with atomic_path(field) as path:
        np.save(path, first_field)
    write_csv(rows, scores)


def tables(folder: str, *files: str) -> None:
    """`files` are batches of scores, and the applications' own claims.csv."""
    judged = [pd.read_csv(file) for file in files if Path(file).name == "claims.csv"]
    batches = [_read_scores(file) for file in files if Path(file).name != "claims.csv"]
    scores = pd.concat(batches or [pd.DataFrame(columns=COLUMNS)], ignore_index=True)
    tests = summaries.wilcoxon(scores)
    claims = {name: STUDIES[name].claims for name in scores["study"].unique()}
    for name, table in {
        "scores": scores,
        "summary": summaries.summary(scores),
        "wilcoxon": tests,
        "beta": summaries.beta_accuracy(scores),
        "angles": summaries.angle_accuracy(scores),
        "claims": pd.concat([judge_claims(claims, scores, tests), *judged]),
    }.items():
        write_csv(table, Path(folder, f"{name}.csv"))


def figures(study: str, folder: str, scores: str, samples: str, *fields: str) -> None:
    from simulations.figures.boxplots import boxplot
    from simulations.figures.panels import fields_panel
    from stpde.plot.canvas import save

    of_study = _read_scores(scores).query("study == @study")
    title = f"{study}: {STUDIES[study].description} ({of_study['replicate'].nunique()} replicates)"
    save(boxplot(of_study, title, "RMSE of the field"), Path(folder, "boxplot.png"))
    estimates = {Path(field).parent.name: np.load(field) for field in fields}
    panel = fields_panel(STUDIES[study], _read_replicates(samples)[0], estimates, of_study)
    save(panel, Path(folder, "fields.png"))


def angles(study: str, scores: str, out: str) -> None:
    from simulations.figures.angles import angle_scatter
    from stpde.plot.canvas import save

    save(angle_scatter(STUDIES[study], _read_scores(scores).query("study == @study")), Path(out))


def swiss(observations: str, folder: str, *methods: str) -> None:
    from simulations.applications.swiss import analyse

    analyse(Path(observations), map(_load_method, methods), Path(folder))


def pm10(observations: str, folder: str, *methods: str) -> None:
    from simulations.applications.pm10 import analyse

    loaded = list(map(_load_method, methods))
    in_time = [method for method in loaded if method.in_space_time]
    daily = [method for method in loaded if method.name in DAY_BY_DAY]
    analyse(Path(observations), in_time, daily, Path(folder))


def venice(observations: str, boundary: str, folder: str) -> None:
    from simulations.applications.venice import analyse

    analyse(Path(observations), Path(boundary), Path(folder))


def _load_method(address: str) -> type[Method]:
    """The method at NAME:FILE, without importing all the others."""
    name, file = address.split(":", 1)
    return next(method for method in methods_in(Path(file)) if method.name == name)


def _read_replicates(path: str) -> list[Replicate]:
    return pickle.loads(Path(path).read_bytes())


def _read_scores(path: str) -> pd.DataFrame:
    # Only an empty cell is missing: a method may well be called "null".
    return pd.read_csv(
        path,
        dtype={"method": str, "reason": str, "warnings": str},
        keep_default_na=False,
        na_values=[""],
    )


if __name__ == "__main__":
    stages = {
        stage.__name__: stage
        for stage in (simulate, fit, tables, figures, angles, swiss, pm10, venice)
    }
    stages[sys.argv[1]](*sys.argv[2:])
