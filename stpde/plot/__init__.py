"""Plots of models and their inputs. Each returns a Matplotlib figure, and none needs a screen."""

from stpde.plot.curves import site_curves
from stpde.plot.diagnostics import profile, residuals, variogram
from stpde.plot.effects import terms
from stpde.plot.ellipses import road_ellipses
from stpde.plot.maps import field_map, mesh_map, se_map

__all__ = [
    "field_map",
    "mesh_map",
    "profile",
    "residuals",
    "road_ellipses",
    "se_map",
    "site_curves",
    "terms",
    "variogram",
]
