"""The stages that turn batches of scores into tables, figures and the report.

Each imports its own figures, since the stages that draw none should not wait for Matplotlib.
"""

import json
import pickle
from pathlib import Path

import pandas as pd

from simulations import tables as summaries
from simulations.claims import judge_claims
from simulations.factors import rates, with_factors
from simulations.league import standings
from simulations.run.arguments import Arguments
from stpde.io.atomic import write_text
from stpde.io.tables import write_csv

NOT_IN_CONTEST = ["coverage", "interval_score", "crps", "cold", "task", "fold", "n", "mae"]


def tables(folder: str, *arguments: str) -> None:
    """From studies, their batches, and the applications' own claims.csv."""
    given = Arguments(arguments)
    made = _tables(given)
    made["summary"] = with_factors(made["summary"], given.studies, given.variants)
    for name, table in made.items():
        write_csv(table, Path(folder, f"{name}.csv"))


def contest(out: str, samples: str, *arguments: str) -> None:
    """A league of one split, from each method's batch and errors."""
    given = Arguments(arguments)
    ratios = standings.league(given.scores, given.squares, []).set_index("method")[standings.RATIOS]
    scores = given.scores.sort_values("rmse", kind="stable").join(ratios, on="method")
    columns = dict.fromkeys([*scores.loc[:, :"rmse"], *ratios, *scores])
    write_csv(scores[list(columns)].drop(columns=NOT_IN_CONTEST, errors="ignore"), out)


def league(folder: str, *arguments: str) -> None:
    """From the batches and errors of every data set and method."""
    from simulations.figures.league import league_figure
    from simulations.figures.saving import save_figure

    given = Arguments(arguments)
    timed = [name for name, about in given.datasets.items() if about["has_time"]]
    table = standings.league(given.scores, given.squares, timed)
    write_csv(with_factors(table, [], given.variants, "n_sets"), Path(folder, "league.csv"))
    leading = ["study", "task", "method", "replicate", "fold", "n", "status", "reason", "rmse"]
    by_fold = given.scores.reindex(columns=list(dict.fromkeys([*leading, "mae", *given.scores])))
    write_csv(by_fold.rename(columns={"study": "dataset"}), Path(folder, "league_scores.csv"))
    figure = league_figure(standings.divisions(table, timed), given.ours)
    save_figure(figure, Path(folder, "league.png"))


def figures(folder: str, samples: str, *arguments: str) -> None:
    """From a study, its batches, and each method's first field."""
    from simulations.figures.boxplots import boxplot
    from simulations.figures.methods import best_first
    from simulations.figures.panels import fields_panel
    from simulations.figures.profiles import curves_panel
    from simulations.figures.saving import save_figure
    from simulations.figures.tradeoff import accuracy_against_time

    given = Arguments(arguments)
    (study,), scores, ours = given.studies, best_first(given.scores), given.ours
    count = scores["replicate"].nunique()
    title = f"{study.title} ({count} replicate{'s' if count > 1 else ''})"
    save_figure(boxplot(scores, title, "RMSE of the field", ours), Path(folder, "boxplot.png"))
    save_figure(accuracy_against_time(scores, title, ours), Path(folder, "tradeoff.png"))
    fields = given.fields
    estimates = {method: fields[method] for method in scores["method"].unique()}
    first = pickle.loads(Path(samples).read_bytes()).replicates[0]
    if "profiles" in study.offers:
        panel = curves_panel(study, first, estimates)
    else:
        panel = fields_panel(study, first, estimates, scores, ours)
    save_figure(panel, Path(folder, "fields.png"))


def angles(out: str, *arguments: str) -> None:
    from simulations.figures.angles import angle_scatter
    from simulations.figures.saving import save_figure

    given = Arguments(arguments)
    save_figure(angle_scatter(given.studies[0], given.scores, given.ours), Path(out))


def sweep(folder: str, *arguments: str) -> None:
    """From the variants of one study, or from a data set, and their batches."""
    from simulations.factors import curves
    from simulations.figures.saving import save_figure
    from simulations.figures.sweeps import error_against_factors

    given = Arguments(arguments)
    scores, is_real = given.scores, bool(given.datasets)
    if is_real:  # folds are not replicates, so they are pooled
        scores = standings.league(scores, None, []).rename(columns={"dataset": "study"})
    table = curves(scores, given.studies, given.variants, by_task=is_real)
    convergence = rates(table)
    write_csv(convergence, Path(folder, "sweep.csv"))
    figure = error_against_factors(table, convergence, Path(folder).name, given.ours)
    save_figure(figure, Path(folder, "sweep.png"))


def report(out: str, provenance: str, *arguments: str) -> None:
    """From studies, their batches, and the figures and tables to show."""
    from simulations.report.league import League
    from simulations.report.page import write_report
    from simulations.report.ranking import ranking_text

    given, folder = Arguments(arguments), Path(out).parent
    record = json.loads(Path(provenance).read_text(encoding="utf-8"))
    made, report_files = _tables(given), given.files(".png") + given.files(".csv")
    real = League.read(folder, given.datasets, given.files(".pickle")) if given.datasets else None
    write_report(Path(out), given.studies, made, report_files, record, real)
    write_text(ranking_text(made, real, given.ours), folder / "ranking.txt")


def _tables(given: Arguments) -> dict[str, pd.DataFrame]:
    scores = given.scores
    tests = summaries.wilcoxon(scores)
    own = [study.name for study in given.studies if not study.from_paper]
    claims = judge_claims({s.name: list(s.claims) for s in given.studies}, scores, tests, own)
    judged = [pd.read_csv(file) for file in given.files(".csv") if file.stem == "claims"]
    return {
        "scores": scores,
        "summary": summaries.summary(scores),
        "wilcoxon": tests,
        "beta": summaries.beta_accuracy(scores),
        "angles": summaries.angle_accuracy(scores),
        "failures": summaries.failures(scores),
        "claims": pd.concat([claims, *judged], ignore_index=True),
    }
