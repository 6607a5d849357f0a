"""The choice of a solver from the problem's shape."""

import numpy as np

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.linalg.threads import blas_threads
from stpde.solvers.dense.solution import DenseSolution
from stpde.solvers.matern.solution import MaternSolution
from stpde.solvers.solution import Problem, Solution
from stpde.solvers.sparse.solution import SparseSolution
from stpde.solvers.two_level.solution import TwoLevelSolution
from stpde.solvers.two_level.system import on_regions
from stpde.spaces.matern import MaternBasis
from stpde.spaces.tensor import FieldBasis

MAX_NODES, MAX_NODES_WITH_TIME = 300_000, 6_000
MAX_PARABOLIC = 60_000  # nodes × times
MAX_COUPLED_PAIRS, MAX_CELLS = 20_000_000, 120_000_000


def require_solvable(basis: FieldBasis) -> None:
    (n_nodes, n_times), has_time = basis.shape, basis.time_basis is not None
    most = MAX_NODES_WITH_TIME if has_time else MAX_NODES
    if n_nodes > most:
        raise InputError(
            f"The mesh has {n_nodes:,} nodes, and the limit{' in space-time' * has_time} is "
            f"{most:,}. Ask for fewer nodes, or simplify the outline."
        )
    if not basis.separable and n_nodes * n_times > MAX_PARABOLIC:
        raise InputError(
            f"Nodes × times ({n_nodes:,} × {n_times:,}) must be at most {MAX_PARABOLIC:,} in the "
            "parabolic model. Use fewer of either, or STPDE."
        )


def route(n_rows: int, n_nodes: int, n_splines: int) -> type[Solution]:
    """The quickest exact solver or, where that would take much longer, the iterative one."""
    if n_splines == 1:
        return DenseSolution if n_nodes <= 800 and n_rows <= 1_000 else SparseSolution
    n_coefficients = n_nodes * n_splines
    few_rows = n_rows <= (4_000 if n_splines <= 100 else 1_000)
    few_coefficients = n_coefficients <= 3_000 and n_rows * n_coefficients**2 <= 1e11
    return DenseSolution if few_rows or few_coefficients else TwoLevelSolution


def solve(problem: Problem, lambdas: Floats, like: Solution | None = None) -> Solution:
    basis = problem.basis
    chosen = route(len(problem.y), *basis.shape) if basis.separable else SparseSolution
    require_room(problem, chosen)
    if isinstance(basis, MaternBasis):
        chosen = MaternSolution
    try:
        with blas_threads(chosen.large_products):
            return chosen(problem, lambdas, like)
    except np.linalg.LinAlgError as error:
        raise InputError(f"{str(error).rstrip('.')}. Give larger smoothing parameters.") from None


def require_room(problem: Problem, chosen: type[Solution]) -> None:
    """A region couples all of its nodes, and an interval or a cycle all its functions of time."""
    sampling, (n_nodes, n_times) = problem.sampling, problem.basis.shape
    reach, width = np.diff(sampling.space.indptr).astype(float), sampling.time.width
    if chosen is SparseSolution and not sampling.support.is_pointwise:
        pairs = (reach[reach * width > 6] ** 2).sum() * n_times * width
        if pairs > MAX_COUPLED_PAIRS:
            raise InputError(
                f"The regions and intervals couple {pairs:,.0f} pairs of coefficients, and the "
                f"limit is {MAX_COUPLED_PAIRS:,}. A mesh far finer than the regions adds nothing: "
                "ask for fewer nodes."
            )
    if chosen is TwoLevelSolution:
        per_row = 1 if on_regions(sampling) else reach[sampling.site].mean()
        if (cells := width * max(len(problem.y) * per_row, 2 * n_times * n_nodes)) > MAX_CELLS:
            raise InputError(
                f"With {width:,} functions of time in a row, the fit needs {cells:,.0f} numbers at "
                f"once, and the limit is {MAX_CELLS:,}. Use fewer harmonics or nodes, or fewer "
                "knots within the longest interval."
            )
