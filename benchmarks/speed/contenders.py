"""One contender on one case, in a process of its own: python -m ... FOLDER NAME [SIZE ...]

Reads case.pickle, and writes predictions.csv and seconds.txt as peers.R does. Each fits, and
returns its way to predict. Libraries are imported before the clock starts, and only by the
contender that needs them, so that its memory is its own.
"""

import gc
import pickle
import sys
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from stpde.arrays import Floats, chunks

Predict = Callable[[Floats], Floats]


def ours(case: Any) -> Predict:
    from stpde import SRPDE, STPDE

    mesh = _mesh(case)
    model = SRPDE(mesh) if case.X.shape[1] == 2 else STPDE(mesh, knots=case.knots)
    model.fit(case.X, case.y)
    chosen = {"lambdas": model.estimate_.lambdas, "knots": getattr(model, "knots_", None)}
    (case.folder / "chosen.pickle").write_bytes(pickle.dumps(chosen))
    return lambda points: (
        model.predict(points, True)[0] if case.with_errors else model.predict(points)
    )


def automatic(case: Any) -> Predict:
    from stpde import AutoModel, Mesh

    mesh = None if case.domain is None else Mesh.from_polygon(case.domain)
    return AutoModel(mesh, time=case.X.shape[1] == 3).fit(case.X, case.y).predict


def direct(case: Any) -> Predict:
    """SuperLU on the mixed form of our own system, at the λ that we chose: one solve, no search."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    from stpde.spaces.elements import element_values, mass_matrix, stiffness_matrix
    from stpde.spaces.splines import CubicSplines

    chosen, mesh = pickle.loads((case.folder / "chosen.pickle").read_bytes()), _mesh(case)
    splines = None if chosen["knots"] is None else CubicSplines(chosen["knots"])
    roots = splines.roots() if splines else (np.ones((1, 1)), np.zeros((1, 1)))
    k0, p_t = (root.T @ root for root in map(sparse.csr_array, roots))

    def basis(points: Floats) -> sparse.csr_array:
        psi = element_values(mesh, points[:, :2])
        if splines is None:
            return psi
        first, phi = splines.local_values(points[:, 2])
        columns = psi.indices.reshape(-1, 3, 1) * len(splines) + first[:, None, None] + range(4)
        entries = (
            (psi.data.reshape(-1, 3, 1) * phi[:, None]).ravel(),
            columns.ravel(),
            4 * psi.indptr,
        )
        return sparse.csr_array(entries, shape=(len(points), len(mesh.nodes) * len(splines)))

    rows, r0, (lambda_s, *lambda_t) = basis(case.X), mass_matrix(mesh), chosen["lambdas"]
    top = rows.T @ rows + sum(lambda_t) * sparse.kron(r0, p_t)
    coupling = lambda_s * sparse.kron(stiffness_matrix(mesh), k0)
    system = sparse.block_array([[top, coupling], [coupling, -lambda_s * sparse.kron(r0, k0)]])
    # Without pivoting there is far less fill, but nodes with no data then need a nudge.
    nudge = sparse.diags_array(np.repeat([1e-8 * top.diagonal().mean(), 0], rows.shape[1]))
    factor = splu((system + nudge).tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    level = case.y.mean()
    load = np.pad(rows.T @ (case.y - level), (0, rows.shape[1]))
    solution = factor.solve(load)
    solution += factor.solve(load - system @ solution)
    return lambda points: level + basis(points) @ solution[: rows.shape[1]]


def pykrige(case: Any) -> Predict:
    from pykrige import OrdinaryKriging

    model = OrdinaryKriging(
        *case.X.T, case.y, "spherical", nlags=30, weight=True, exact_values=False
    )

    def predict(points: Floats) -> Floats:
        parts = chunks(len(points), len(case.y), most_rows=2000)  # its fastest, and it must fit
        return np.concatenate([model.execute("points", *points[part].T)[0] for part in parts])

    return predict


def pygam(case: Any, in_space: int, in_time: int = 0) -> Predict:
    """With a λ for each margin. Its grid search would take 11³ fits, so a simplex seeks them."""
    from pygam import LinearGAM, te
    from scipy.optimize import minimize

    sizes = [in_space, in_space, in_time][: case.X.shape[1]]

    def fitted(log_lambdas: Floats) -> Any:
        terms = te(*range(len(sizes)), n_splines=sizes, lam=list(10**log_lambdas))
        # With Gaussian noise the first step is the solution, so any change counts as converged.
        return LinearGAM(terms, tol=np.inf).fit(case.X, case.y)

    simplex = -2 * np.eye(len(sizes) + 1, len(sizes))
    best = minimize(
        lambda log_lambdas: np.log(fitted(log_lambdas).statistics_["GCV"]),
        simplex[0],
        method="Nelder-Mead",
        bounds=[(-6, 6)] * len(sizes),
        options={"initial_simplex": simplex, "xatol": 0.5, "fatol": 2e-3},
    )
    return fitted(best.x).predict


def _mesh(case: Any) -> Any:
    from stpde import Mesh

    if case.domain is None:
        return Mesh.around(np.unique(case.X[:, :2], axis=0))
    return Mesh.from_polygon(case.domain, n_nodes=case.n_nodes)


CONTENDERS: dict[str, tuple[Callable[..., Predict], list[str]]] = {
    "stpde": (ours, ["stpde.models", "triangle"]),
    "stpde_auto": (automatic, ["stpde.models.auto.model", "triangle"]),
    "direct": (direct, ["stpde.spaces.elements", "stpde.spaces.splines", "triangle"]),
    "pykrige": (pykrige, ["pykrige"]),
    "pygam": (pygam, ["pygam", "scipy.optimize"]),
}


def main(folder: Path, name: str, sizes: list[int]) -> None:
    case = SimpleNamespace(folder=folder, **pickle.loads((folder / "case.pickle").read_bytes()))
    fit, libraries = CONTENDERS[name]
    for library in libraries:
        import_module(library)
    gc.collect()  # as R's system.time does
    start = time.perf_counter()
    predict = fit(case, *sizes)
    fitted = time.perf_counter()
    predictions = predict(case.points)
    (folder / "seconds.txt").write_text(f"{fitted - start} {time.perf_counter() - fitted}")
    np.savetxt(folder / "predictions.csv", predictions[: len(case.truth)], header="z", comments="")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], list(map(int, sys.argv[3:])))
