"""Domains, meshes and point location. All coordinates are planar."""

from stpde.geometry.mesh import Mesh

__all__ = ["Mesh"]
