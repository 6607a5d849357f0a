"""Whether MaternPDE's default mesh is fine enough: python -m benchmarks.matern [REPLICATES]"""

import sys
import time

import numpy as np
import pandas as pd

from simulations.studies import STUDIES
from simulations.study import Study
from stpde import MaternPDE, Mesh

FIRST = 1000  # far from the benchmark's own replicates


def halving(study: Study, mesh: Mesh, number: int) -> dict[str, float]:
    replicate, start = study.draw(number), time.perf_counter()
    X, y = replicate.sample.X, replicate.sample.y
    default = MaternPDE(mesh).fit(X, y)
    seconds = time.perf_counter() - start
    parts = round(np.sqrt(len(default.mesh_.triangles) / len(mesh.triangles)))
    finer = MaternPDE(mesh, order=default.order_, subdivisions=2 * parts).fit(X, y)
    before, after = (
        np.linalg.norm(m.field(study.grid) - replicate.truth) for m in (default, finer)
    )
    change = 100 * (after / before - 1)
    return {"nodes": len(default.mesh_.nodes), "seconds": seconds, "% change in RMSE": change}


if __name__ == "__main__":
    numbers = range(FIRST, FIRST + int(sys.argv[1] if len(sys.argv) > 1 else 6))
    for name in ["matern", "holed", "holed_matern"]:
        mesh = Mesh.from_polygon(STUDIES[name].domain)
        table = pd.DataFrame([halving(STUDIES[name], mesh, number) for number in numbers])
        print(name, table.agg(["median", "min", "max"]).round(2), sep="\n")
