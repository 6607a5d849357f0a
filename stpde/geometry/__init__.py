"""Domains, meshes and point location. All coordinates are planar."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stpde.geometry.mesh import Mesh

__all__ = ["Mesh"]


# Loaded on first use: a mesh needs SciPy, which code that only handles polygons can do without.
def __getattr__(name: str) -> Any:
    if name != "Mesh":
        raise AttributeError(f"module 'stpde.geometry' has no attribute {name!r}")
    return import_module("stpde.geometry.mesh").Mesh
