"""The choice of a solver from the problem's shape."""

import numpy as np

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.solvers.dense import DenseSolution
from stpde.solvers.solution import Problem, Solution
from stpde.solvers.threads import one_blas_thread


@one_blas_thread()
def solve(problem: Problem, lambdas: Floats) -> Solution:
    try:
        return DenseSolution(problem, lambdas)
    except np.linalg.LinAlgError as error:
        raise InputError(f"{error} Give larger smoothing parameters.") from None
