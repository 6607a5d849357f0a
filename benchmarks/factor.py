"""The sparse factor's speed beside the released one's and SuperLU's: python -m benchmarks.factor"""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.timing import timed
from stpde import Mesh
from stpde.arrays import Floats
from stpde.linalg.dissection import Dissection
from stpde.linalg.frontal import FrontalFactor
from stpde.linalg.threads import blas_threads
from stpde.spaces.matern import matern_elements

RELEASED = "90c7ef5:stpde/solvers/sparse/frontal.py"
REPEATS = 5

Problem = tuple[sparse.csr_array, Floats]  # a precision, and its unknowns' positions


def released() -> ModuleType:
    source = subprocess.check_output(["git", "show", RELEASED], cwd=Path(__file__).parent)
    module = sys.modules["released"] = ModuleType("released")
    exec(source, vars(module))
    return module


def matern(n_nodes: int) -> Problem:
    """A C⁻¹ A, and a datum at each node."""
    mesh = Mesh.from_polygon(shapely.box(0, 0, 1, 1), n_nodes=n_nodes)
    elements = matern_elements(mesh)
    upper = sparse.csr_array((elements.matrix(np.eye(2), 20, 0), tuple(elements.pairs)))
    a = upper + sparse.triu(upper, 1).T
    precision = a @ sparse.diags_array(1 / elements.mass) @ a
    return precision + sparse.eye_array(len(mesh.nodes)), mesh.nodes


def ar1_matern(n_nodes: int, n_times: int, rho: float = 0.8) -> Problem:
    """A step counts as two edges, since the released factor cuts the longest axis."""
    in_space, nodes = matern(n_nodes)
    innovations = sparse.eye_array(n_times) - rho * sparse.eye_array(n_times, k=-1)
    times = np.repeat(2 / np.sqrt(len(nodes)) * np.arange(n_times), len(nodes))
    positions = np.column_stack([np.tile(nodes, (n_times, 1)), times])
    return sparse.kron(innovations.T @ innovations, in_space, "csr"), positions


def stages(analyse: Callable[[], Any], kind: Any, values: Floats, loads: Floats) -> pd.Series:
    plan, analysis = timed(analyse)
    first = timed(kind, plan, values)[1]  # may hold work that the analysis puts off
    factor, factorisation = timed(kind, plan, values)
    return pd.Series(
        {
            "analysis": analysis,
            "factorisation": factorisation,
            "both, from scratch": analysis + first,
            "inverse": timed(factor.inverse_entries)[1],
            "solve, 15 columns": timed(factor.solve, loads)[1],
        }
    )


def superlu(matrix: sparse.csc_array) -> Any:
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


@blas_threads()
def compare(matrix: sparse.csr_array, positions: Floats) -> pd.DataFrame:
    """SuperLU has no selected inverse, and analyses the matrix at each factorisation."""
    upper, old = sparse.triu(matrix, format="coo"), released()
    (i, j), values, loads = upper.coords, upper.data, np.ones((len(positions), 15))
    new_runs, old_runs = [], []
    for _ in range(REPEATS):  # in turn, so that a busy spell slows both
        new_runs.append(stages(lambda: Dissection(i, j, positions), FrontalFactor, values, loads))
        old_runs.append(
            stages(lambda: old.dissect(positions, i, j), old.FrontalFactor, values, loads)
        )
    ours, before = pd.DataFrame(new_runs).min(), pd.DataFrame(old_runs).min()
    lu, seconds = timed(superlu, matrix.tocsc())
    other = pd.Series(seconds, ["factorisation", "both, from scratch"])
    other["solve, 15 columns"] = timed(lu.solve, loads)[1]
    table = {"CPU seconds": ours, "released / ours": before / ours, "SuperLU / ours": other / ours}
    return pd.DataFrame(table, index=ours.index)


if __name__ == "__main__":
    problems = {"Matérn": matern(100_000), "AR(1) ⊗ Matérn": ar1_matern(500, 100)}
    for name, (matrix, positions) in problems.items():
        print(f"{name}, {len(positions):,} unknowns")
        print(compare(matrix, positions).to_string(float_format="%.2f", na_rep=""), end="\n\n")
