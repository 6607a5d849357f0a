"""The estimators."""

from stpde.models.matern import MaternPDE
from stpde.models.parabolic import Parabolic
from stpde.models.space import SRPDE
from stpde.models.spacetime import STPDE

__all__ = ["SRPDE", "STPDE", "MaternPDE", "Parabolic"]
