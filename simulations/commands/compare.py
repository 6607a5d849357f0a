"""stpde compare: the benchmark's methods, cross-validated on the user's own table."""

from argparse import Namespace
from collections.abc import Mapping
from operator import methodcaller

import pandas as pd
from sklearn.base import clone

from competitors import Method, Sample, find_methods
from competitors.command import CommandFit
from competitors.registry import day_by_day_of, is_ours
from simulations import tables
from simulations.figures.boxplots import boxplot
from simulations.figures.saving import save_figure
from simulations.folds import assign_folds
from simulations.league.race import Fold, Race, score_race
from simulations.league.splits import Splitter, note_unscored, sample_of
from simulations.league.standings import standings
from simulations.run.selection import method_offers, select
from simulations.trial import InProcess
from stpde import AutoModel, InputError, Mesh
from stpde.arrays import Floats, Mask
from stpde.cli.candidates import candidates, fit_best, suits_auto
from stpde.cli.dataset import Dataset, read_dataset
from stpde.cli.meshing import meshed
from stpde.cli.remarks import remark_lines, remarks
from stpde.geometry.polygons import Domain
from stpde.io.folders import output_folder, require_own
from stpde.io.tables import write_csv
from stpde.io.text import tidy
from stpde.models.base import PDERegression
from stpde.plot.canvas import plain
from stpde.progress import progress

NOT_MEASURED = ["interval_score", "cold", "peak_mib"]
FURTHER = ["mae", "crps", "coverage"]  # which come last
HELD_OUT = {"site": "random sites", "space": "blocks in space", "time": "blocks in time"}


def run(options: Namespace) -> None:
    require_own(options.out, "compare")
    with remarks() as said:
        data, mesh = meshed(read_dataset(options), options)
        methods = _methods(options, data, mesh)
        folds = _folds(data, mesh, options)
        scores, squares = _raced(Race(data.layout.value, sample_of(data, mesh), folds), methods)
    summary = ranking(scores, squares)
    design = f"{len(folds)} folds of {HELD_OUT[options.by]}"
    in_order = pd.concat(scores[scores["method"] == method] for method in summary["method"])
    title, ours = (
        plain(f"{data.layout.value}: {design}"),
        [it.name for it in methods if is_ours(it)],
    )
    figure = boxplot(in_order, title, "held-out RMSE of a fold", ours)
    with output_folder(options.out, "compare") as folder:
        write_csv(summary, folder / "summary.csv")
        by_fold = scores.rename(columns={"replicate": "fold"}).drop(columns=NOT_MEASURED)
        columns = [*by_fold.columns.drop(FURTHER, "ignore"), *FURTHER]
        write_csv(by_fold.reindex(columns=columns), folder / "scores.csv")
        write_csv(tables.wilcoxon(in_order), folder / "wilcoxon.csv")
        save_figure(figure, folder / "boxplot.png")
    shown = summary[["method", "rmse", "ratio", "n_ok", "n_failed", "median_seconds"]]
    reasons = summary[summary["reason"] != ""]
    print(
        f"Cross-validation of {data.layout.value}: {len(data.y):,} rows, {design}\n",
        shown.to_string(index=False, float_format="{:.4g}".format, na_rep="") + "\n",
        *(f"{row.method}: {tidy(row.reason)}" for row in reasons.itertuples()),
        *remark_lines(said),
        f"Wrote summary.csv, scores.csv, wilcoxon.csv and boxplot.png to {options.out}",
        sep="\n",
    )
    if not summary["n_ok"].any():
        raise InputError("No method could be fitted; the reasons are above.")


def cross_validate(
    data: Dataset, domain: Domain, methods: list[type[Method]], folds: list[Mask]
) -> pd.DataFrame:
    """The benchmark's scores, with a fold for a replicate and held-out values for the truth."""
    sample = Sample(data.X, data.y, domain, data.has_time, data.domain is not None)
    splits = [Fold("sites", 0, number, ~held, held) for number, held in enumerate(folds)]
    return _raced(Race(data.layout.value, sample, splits), methods)[0]


def ranking(scores: pd.DataFrame, squares: Mapping[str, Floats] | None = None) -> pd.DataFrame:
    """The benchmark's summary, led by the league's RMSE over all held-out rows.

    `squares` gives intervals to the ratios, as in `standings`.
    """
    league = standings(scores, squares).set_index("method")
    summary = tables.summary(scores).loc[:, "method":"median_seconds"]
    summary.insert(1, "rmse", summary["method"].map(league["rmse"]))
    summary.insert(2, "ratio", summary["rmse"] / summary["rmse"].min())
    summary["reason"] = summary["method"].map(scores.groupby("method")["reason"].max())
    further = league[["ratio_low", "ratio_high", *FURTHER]]
    return summary.join(further, on="method").sort_values("rmse", kind="stable")


def _raced(race: Race, methods: list[type[Method]]) -> tuple[pd.DataFrame, dict[str, Floats]]:
    rows, squares = [], {}
    for method in progress(methods, "Comparing", "method"):
        own, (squares[method.name], *_) = score_race(race, method.name, InProcess(method), True)
        rows += own
    scores = tables.scores_table(rows)
    return scores.assign(replicate=scores["fold"]).drop(columns=["task", "fold"]), squares


def _methods(options: Namespace, data: Dataset, mesh: Mesh) -> list[type[Method]]:
    has_time = data.has_time
    presets = None if suits_auto(data, options) else candidates(data, mesh, options)

    class AsFitted(CommandFit, record=False):
        """What stpde fit does with the same flags."""

        opt_in = False

        def fitted(self, sample: Sample) -> PDERegression | AutoModel:
            if presets is None:
                region = mesh if mesh.has_boundary else None
                model = AutoModel(region, time=has_time, n_nodes=options.nodes)
                return model.fit(sample.X, sample.y)
            fit = methodcaller("fit", sample.X, sample.y)
            return fit_best(clone(presets), fit, data, options).model

    defined = {AsFitted.name: AsFitted} | find_methods(options.plugin)
    if defined[AsFitted.name] is CommandFit:
        defined[AsFitted.name] = AsFitted
    apt = {n: it for n, it in (defined | day_by_day_of(defined)).items() if it.enters(has_time)}
    words = None if options.methods is None else options.methods.replace(" ", "").split(",")
    kind = f"methods for data in {'space and time' if has_time else 'space'}"
    return [apt[name] for name in select(words, method_offers(defined, apt), kind)]


def _folds(data: Dataset, mesh: Mesh, options: Namespace) -> list[Fold]:
    points = data.X[:, : len(data.layout.axes)]
    fold = assign_folds(points, options.by, options.folds, options.seed)
    folds = Splitter(data.layout.value, data, mesh).given(fold)
    note_unscored(folds, len(fold))
    if not folds:
        raise InputError("No row can be held out. Try another --by.")
    return folds
