"""The choice of a solver from the problem's shape."""

import numpy as np

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.solvers.dense.solution import DenseSolution
from stpde.solvers.solution import Problem, Solution
from stpde.solvers.sparse.solution import SparseSolution
from stpde.solvers.threads import blas_threads
from stpde.solvers.two_level.solution import TwoLevelSolution

MAX_NODES, MAX_NODES_WITH_TIME = 300_000, 6_000


def require_solvable(n_nodes: int, has_time: bool) -> None:
    most = MAX_NODES_WITH_TIME if has_time else MAX_NODES
    if n_nodes > most:
        raise InputError(
            f"The mesh has {n_nodes:,} nodes, and the limit{' in space-time' * has_time} is "
            f"{most:,}. Ask for fewer nodes, or simplify the outline."
        )


def route(n_rows: int, n_nodes: int, n_splines: int) -> type[Solution]:
    """The quickest exact solver or, where that would take much longer, the iterative one."""
    if n_splines == 1:
        return DenseSolution if n_nodes <= 800 and n_rows <= 1_000 else SparseSolution
    n_coefficients = n_nodes * n_splines
    few_rows = n_rows <= (4_000 if n_splines <= 100 else 1_000)
    few_coefficients = n_coefficients <= 3_000 and n_rows * n_coefficients**2 <= 1e11
    return DenseSolution if few_rows or few_coefficients else TwoLevelSolution


def solve(problem: Problem, lambdas: Floats) -> Solution:
    chosen = route(len(problem.y), *problem.basis.shape)
    try:
        with blas_threads(chosen.large_products):
            return chosen(problem, lambdas)
    except np.linalg.LinAlgError as error:
        raise InputError(f"{str(error).rstrip('.')}. Give larger smoothing parameters.") from None
