"""Regression with PDE penalties, over regions whose shape matters."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stpde.errors import ConvergenceError, DataWarning, InputError, SmoothingWarning
from stpde.released import forward_moved_names

forward_moved_names()

if TYPE_CHECKING:
    from stpde.geometry import Mesh
    from stpde.geometry.roads import RoadDiffusion
    from stpde.loading import load
    from stpde.models import SRPDE, STPDE, MaternPDE, Parabolic
    from stpde.models.additive.model import Model
    from stpde.models.auto.model import AutoModel
    from stpde.models.choice import choose
    from stpde.spaces.boundary import Dirichlet
    from stpde.spaces.fourier import Fourier
    from stpde.spaces.operator import Operator
    from stpde.spaces.splines import Splines

__all__ = [
    "SRPDE",
    "STPDE",
    "AutoModel",
    "ConvergenceError",
    "DataWarning",
    "Dirichlet",
    "Fourier",
    "InputError",
    "MaternPDE",
    "Mesh",
    "Model",
    "Operator",
    "Parabolic",
    "RoadDiffusion",
    "SmoothingWarning",
    "Splines",
    "choose",
    "load",
]

# Loaded on first use: scikit-learn takes half a second, which most jobs of the workflow can save.
_HOMES = {
    "AutoModel": "models.auto.model",
    "Dirichlet": "spaces.boundary",
    "Fourier": "spaces.fourier",
    "MaternPDE": "models",
    "choose": "models.choice",
    "Mesh": "geometry",
    "Model": "models.additive.model",
    "Operator": "spaces.operator",
    "RoadDiffusion": "geometry.roads",
    "Parabolic": "models",
    "Splines": "spaces.splines",
    "SRPDE": "models",
    "STPDE": "models",
    "load": "loading",
}


def __getattr__(name: str) -> Any:
    if name == "functional":
        return import_module("stpde.functional")
    if name not in _HOMES:
        raise AttributeError(f"module 'stpde' has no attribute {name!r}")
    return getattr(import_module(f"stpde.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
