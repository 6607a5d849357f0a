"""How often ST-PDE's 95% intervals hold the truth: python -m benchmarks.coverage"""

import numpy as np
import pandas as pd

from simulations.studies import STUDIES
from stpde import STPDE, Mesh
from stpde.arrays import Floats

N_POINTS = 300


def share_inside(intervals: Floats, values: Floats) -> float:
    return float(np.mean((intervals[:, 0] <= values) & (values <= intervals[:, 1])))


def main() -> None:
    study, rng = STUDIES["cshape"], np.random.default_rng(0)
    mesh, rows = Mesh.from_polygon(study.domain), []
    for number in range(study.published_replicates):
        replicate = study.draw(number)
        chosen = rng.choice(len(study.grid), N_POINTS, replace=False)
        points, truth = study.grid[chosen], replicate.truth[chosen]
        observed = rng.normal(truth, 0.7)
        for criterion in ["gcv", "reml"]:
            model = STPDE(mesh, criterion=criterion).fit(replicate.sample.X, replicate.sample.y)
            for kind in ["sampling", "posterior"]:
                field = share_inside(model.field_interval(points, kind=kind), truth)
                new = share_inside(model.prediction_interval(points, kind=kind), observed)
                rows.append([criterion, kind, field, new])
    table = pd.DataFrame(rows, columns=["criterion", "kind", "field", "new observation"])
    print(table.groupby(["criterion", "kind"], sort=False).agg(["mean", "sem"]).round(3))


if __name__ == "__main__":
    main()
