"""Regression with PDE penalties, over regions whose shape matters."""

from stpde.errors import InputError, SmoothingWarning
from stpde.geometry import Mesh
from stpde.models import SRPDE, STPDE

__all__ = ["SRPDE", "STPDE", "InputError", "Mesh", "SmoothingWarning"]
