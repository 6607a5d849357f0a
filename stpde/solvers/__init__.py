"""Penalised least squares with a diagonal penalty, and the choice of its weights λ."""

from stpde.solvers.criteria import CRITERIA, Fit
from stpde.solvers.design import Design
from stpde.solvers.search import check_size, penalised_fit

__all__ = ["CRITERIA", "Design", "Fit", "check_size", "penalised_fit"]
