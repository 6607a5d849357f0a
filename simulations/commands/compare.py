"""stpde compare: the benchmark's methods, cross-validated on the user's own table."""

from argparse import Namespace
from itertools import product
from operator import methodcaller

import numpy as np
import pandas as pd
import shapely
from sklearn.base import clone

from competitors import Method, Sample, find_methods
from simulations import tables
from simulations.figures.boxplots import boxplot
from simulations.folds import assign_folds, within_reach
from simulations.run.config import unknown_name
from simulations.scoring import Batch, score_batch
from simulations.study import Replicate
from simulations.trial import InProcess
from stpde import InputError, Mesh
from stpde.arrays import Floats, Indices, Mask, distinct_sites
from stpde.cli.candidates import candidates, fit_best
from stpde.cli.dataset import Dataset, read_dataset
from stpde.cli.main import remark_lines, remarks
from stpde.cli.meshing import meshed
from stpde.errors import counted, note
from stpde.geometry.polygons import Domain
from stpde.io.folders import output_folder, require_own
from stpde.io.tables import write_csv
from stpde.io.text import tidy
from stpde.plot.canvas import plain, save
from stpde.progress import progress

NOT_MEASURED = ["coverage", "interval_score", "crps", "cold", "peak_mib"]
HELD_OUT = {"site": "random sites", "space": "blocks in space", "time": "blocks in time"}


def run(options: Namespace) -> None:
    require_own(options.out, "compare")
    with remarks() as said:
        data, mesh = meshed(read_dataset(options), options)
        methods = _methods(options, data, mesh)
        folds = _folds(data, mesh, options)
        scores = cross_validate(data, _domain(data, mesh), methods, folds)
    summary = ranking(scores)
    design = f"{len(folds)} folds of {HELD_OUT[options.by]}"
    in_order = pd.concat(scores[scores["method"] == method] for method in summary["method"])
    figure = boxplot(in_order, plain(f"{data.layout.value}: {design}"), "held-out RMSE of a fold")
    with output_folder(options.out, "compare") as folder:
        write_csv(summary, folder / "summary.csv")
        by_fold = scores.rename(columns={"replicate": "fold"}).drop(columns=NOT_MEASURED)
        write_csv(by_fold, folder / "scores.csv")
        write_csv(tables.wilcoxon(in_order), folder / "wilcoxon.csv")
        save(figure, folder / "boxplot.png")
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
    rows = []
    for method, (number, held) in progress(
        list(product(methods, enumerate(folds))), "Comparing", "fit"
    ):
        sample = Sample(
            data.X[~held], data.y[~held], domain, data.has_time, data.domain is not None
        )
        replicate = Replicate(number, sample, data.y[held])
        batch = Batch(data.layout.value, data.X[held], [replicate], held_out=True)
        (row,), _ = score_batch(batch, method.name, InProcess(method), quiet=True)
        rows.append(row | {"n": held.sum()})
    return tables.scores_table(rows)


def ranking(scores: pd.DataFrame) -> pd.DataFrame:
    """The benchmark's summary, led by the RMSE over all held-out rows.

    A method that missed any fold has none, since the folds that it managed may be the easy ones.
    """
    by_method = scores.assign(squares=scores["n"] * scores["rmse"] ** 2).groupby("method")
    complete = by_method["rmse"].count() == by_method.size()
    pooled = np.sqrt(by_method["squares"].sum() / by_method["n"].sum()).where(complete)
    summary = tables.summary(scores).loc[:, "method":"median_seconds"]
    summary.insert(1, "rmse", summary["method"].map(pooled))
    summary.insert(2, "ratio", summary["rmse"] / summary["rmse"].min())
    summary["reason"] = summary["method"].map(by_method["reason"].max())
    return summary.sort_values("rmse", kind="stable")


def _methods(options: Namespace, data: Dataset, mesh: Mesh) -> list[type[Method]]:
    models, has_time = candidates(data, mesh, options), data.has_time

    class AsFitted(Method):
        """What stpde fit does with the same flags."""

        name = "stpde_fit"

        def fit(self, sample: Sample) -> None:
            fit = methodcaller("fit", sample.X, sample.y)
            self.model = fit_best(clone(models), fit, data, options).model

        def predict(self, X: Floats) -> Floats:
            return self.model.predict(X)

    known = {AsFitted.name: AsFitted} | find_methods(options.plugin)
    apt = {name: method for name, method in known.items() if method.enters(has_time)}
    usual = [name for name, method in apt.items() if not method.opt_in]
    names = usual if options.methods is None else options.methods.replace(" ", "").split(",")
    for name in names:
        if name not in apt:
            kind = f"methods for data in {'space and time' if has_time else 'space'}"
            raise InputError(unknown_name(name, kind, list(apt)))
    return [apt[name] for name in dict.fromkeys(names)]


def _folds(data: Dataset, mesh: Mesh, options: Namespace) -> list[Mask]:
    points = data.X[:, : len(data.layout.axes)]
    fold = assign_folds(points, options.by, options.folds, options.seed)
    piece, times = mesh.piece_of(points[:, :2]), points[:, 2] if data.has_time else None
    starts = np.cumsum([points.shape[1], *(len(one.effects) for one in data.layout.covariates)])
    levels: list[Indices] = [
        np.unique(columns, axis=0, return_inverse=True)[1]
        for columns in np.hsplit(data.X, starts)[1:-1]
        if np.isin(columns, [0, 1]).all()
    ]
    folds = [within_reach(fold == k, piece, levels, times) for k in range(options.folds)]
    if unscored := len(fold) - np.sum(folds):
        note(
            f"{counted(unscored, 'row')} could not be held out, as no other fold has that piece "
            "of the region, that first or last time, or that level of a covariate."
        )
    if not np.any(folds):
        raise InputError("No row can be held out. Try another --by.")
    return [held for held in folds if held.any()]


def _domain(data: Dataset, mesh: Mesh) -> Domain:
    """The pieces of the region that have data; or with no boundary, a frame around the sites."""
    sites = distinct_sites(data.X)[0]
    if data.domain is not None:
        return mesh.pieces_holding(sites).outline
    return shapely.multipoints(sites).convex_hull.buffer(0.05 * np.ptp(sites, axis=0).max(), 4)
