"""How often 95% intervals hold the truth: python -m benchmarks.coverage"""

import numpy as np
import pandas as pd

from simulations.studies import STUDIES
from stpde import SRPDE, STPDE, Mesh
from stpde.arrays import Floats

N_POINTS = 300
KINDS = ["sampling", "posterior"]


def share_inside(intervals: Floats, values: Floats) -> float:
    return float(np.mean((intervals[:, 0] <= values) & (values <= intervals[:, 1])))


def field_coverage() -> pd.DataFrame:
    study, rng = STUDIES["cshape"], np.random.default_rng(0)
    mesh, rows = Mesh.from_polygon(study.domain), []
    for number in range(study.published_replicates):
        replicate = study.draw(number)
        chosen = rng.choice(len(study.grid), N_POINTS, replace=False)
        points, truth = study.grid[chosen], replicate.truth[chosen]
        observed = rng.normal(truth, 0.7)
        for criterion in ["gcv", "reml"]:
            model = STPDE(mesh, criterion=criterion).fit(replicate.sample.X, replicate.sample.y)
            for kind in KINDS:
                field = share_inside(model.field_interval(points, kind=kind), truth)
                new = share_inside(model.prediction_interval(points, kind=kind), observed)
                rows.append([criterion, kind, field, new])
    table = pd.DataFrame(rows, columns=["criterion", "kind", "field", "new observation"])
    return table.groupby(["criterion", "kind"], sort=False).agg(["mean", "sem"])


def beta_coverage() -> pd.Series:
    study = STUDIES["matern_covariate"]
    model, rows = SRPDE(Mesh.from_polygon(study.domain)), []
    for replicate in map(study.draw, range(study.published_replicates)):
        model.fit(replicate.sample.X, replicate.sample.y)
        truth = np.array([replicate.parameters["beta"]])
        rows.append({kind: share_inside(model.beta_interval(kind=kind), truth) for kind in KINDS})
    return pd.DataFrame(rows).mean()


if __name__ == "__main__":
    print(field_coverage().round(3), beta_coverage().round(3), sep="\n")
