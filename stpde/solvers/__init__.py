"""Penalised least squares and the choice of λ, by whichever of three routes suits the problem."""

from stpde.solvers.dense.criteria import CRITERIA, Fit
from stpde.solvers.dense.design import Design
from stpde.solvers.dense.search import penalised_fit

__all__ = ["CRITERIA", "Design", "Fit", "penalised_fit"]
