"""The errors of the two-level solver's edf, standard errors and λ, against exact values.

python -m benchmarks.approximations [--victoria DIR]
"""

import argparse
from pathlib import Path
from unittest.mock import patch

import numpy as np
from sklearn.base import clone

from benchmarks.speed.problems import Case, pm10, victoria
from stpde import STPDE, Mesh
from stpde.backends import modal_routes
from stpde.backends.eigenbasis.backend import EigenbasisBackend
from stpde.backends.two_level import backend


def default_model(case: Case) -> STPDE:
    mesh = Mesh.around(case.X[:, :2]) if case.domain is None else Mesh.from_polygon(case.domain)
    return STPDE(mesh, knots=case.knots)


def against_every_mode(name: str, case: Case) -> None:
    """The same λ, with all the modes coupled: exact, in some GB and minutes."""
    model = default_model(case).fit(case.X, case.y)
    rng, mesh = np.random.default_rng(0), model.mesh_
    anywhere = rng.uniform(case.X.min(axis=0), case.X.max(axis=0), (4000, 3))
    places = {"hidden rows": case.points, "anywhere": anywhere[mesh.contains(anywhere[:, :2])]}
    errors = {label: model.field_se(points) for label, points in places.items()}
    exact = clone(model).set_params(lambda_s=model.lambda_s_, lambda_t=model.lambda_t_)
    with patch.multiple(backend, CHEAP=1e15, MEMORY_FOR_ERRORS=1e11):
        exact.fit(case.X, case.y)
    print(f"{name}: edf {model.edf_:.0f}, exact {exact.edf_:.0f}", flush=True)
    for label, points in places.items():
        off = 100 * np.abs(errors[label] / exact.field_se(points) - 1)
        print(
            f"  se at {label}, % off: median, 95th, most", np.quantile(off, [0.5, 0.95, 1]).round(2)
        )


def against_dense(case: Case, criterion: str) -> None:
    """The whole search, on as many days as the dense solver can take."""
    rows, hidden = case.X[:, 2] <= 60, case.points[case.points[:, 2] <= 60]
    fits = []
    for route in [backend.TwoLevelBackend, EigenbasisBackend]:
        with patch.object(modal_routes, "modal_route", return_value=route):
            model = default_model(case).set_params(criterion=criterion)
            fits.append(model.fit(case.X[rows], case.y[rows]))
    ours, exact = fits
    apart = np.std(ours.predict(hidden) - exact.predict(hidden)) / exact.field_se(hidden).mean()
    off = 100 * (ours.estimate_.lambdas / exact.estimate_.lambdas - 1)
    print(
        f"60 days, {criterion}: λ off by {off.round(1)} %, predictions by {apart:.4f} se",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--victoria", type=Path, help="a folder with the Lake Victoria data")
    folder = parser.parse_args().victoria
    for criterion in ["gcv", "reml"]:
        against_dense(pm10(), criterion)
    against_every_mode("pm10", pm10())
    if folder is not None:
        against_every_mode("Lake Victoria", victoria(folder))


if __name__ == "__main__":
    main()
