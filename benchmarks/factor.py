"""The sparse factor's speed beside the released one's and SuperLU's: python -m benchmarks.factor"""

import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.linalg import splu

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


def timed(call: Callable[[], Any]) -> float:
    return min(timeit.repeat(call, timer=time.process_time, repeat=REPEATS, number=1))


def stages(analyse: Callable[[], Any], kind: Any, values: Floats, loads: Floats) -> pd.Series:
    """The last stage has the work that is put off until a pattern's first factorisation."""
    seconds, plan = {}, analyse()
    factor = kind(plan, values)
    fresh = [kind(plan, values) for _ in range(REPEATS)]  # a factor may keep its inverse
    for name, call in {
        "analysis": analyse,
        "factorisation": lambda: kind(plan, values),
        "inverse": lambda: fresh.pop().inverse_entries(),
        "solve, 15 columns": lambda: factor.solve(loads),
        "analysis and first factorisation": lambda: kind(analyse(), values),
    }.items():
        seconds[name] = timed(call)
    return pd.Series(seconds)


def superlu(matrix: sparse.csc_array) -> Any:
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


@blas_threads()
def compare(matrix: sparse.csr_array, positions: Floats) -> pd.DataFrame:
    """SuperLU has no selected inverse, and analyses the matrix at each factorisation."""
    upper, old = sparse.triu(matrix, format="coo"), released()
    (i, j), values, loads = upper.coords, upper.data, np.ones((len(positions), 15))
    ours = stages(lambda: Dissection(i, j, positions), FrontalFactor, values, loads)
    before = stages(lambda: old.dissect(positions, i, j), old.FrontalFactor, values, loads)
    start = time.process_time()
    lu, seconds = superlu(matrix.tocsc()), time.process_time() - start
    other = pd.Series(seconds, ["factorisation", "analysis and first factorisation"])
    other["solve, 15 columns"] = timed(lambda: lu.solve(loads))
    table = {"CPU seconds": ours, "released / ours": before / ours, "SuperLU / ours": other / ours}
    return pd.DataFrame(table, index=ours.index)


if __name__ == "__main__":
    problems = {"Matérn": matern(100_000), "AR(1) ⊗ Matérn": ar1_matern(500, 100)}
    for name, (matrix, positions) in problems.items():
        print(f"{name}, {len(positions):,} unknowns")
        print(compare(matrix, positions).to_string(float_format="%.2f", na_rep=""), end="\n\n")
