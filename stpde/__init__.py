"""Regression with PDE penalties, over regions whose shape matters."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stpde.errors import ConvergenceError, DataWarning, InputError, SmoothingWarning

if TYPE_CHECKING:
    from stpde.basis.operator import Operator
    from stpde.geometry import Mesh
    from stpde.geometry.roads import RoadDiffusion
    from stpde.models import SRPDE, STPDE, load

__all__ = [
    "SRPDE",
    "STPDE",
    "ConvergenceError",
    "DataWarning",
    "InputError",
    "Mesh",
    "Operator",
    "RoadDiffusion",
    "SmoothingWarning",
    "load",
]

# Loaded on first use: scikit-learn takes half a second, which most jobs of the workflow can save.
_HOMES = {
    "Mesh": "geometry",
    "Operator": "basis.operator",
    "RoadDiffusion": "geometry.roads",
    "SRPDE": "models",
    "STPDE": "models",
    "load": "models",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stpde' has no attribute {name!r}")
    return getattr(import_module(f"stpde.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
