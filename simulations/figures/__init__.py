"""The benchmark's figures."""

from simulations.figures.boxplots import boxplot
from simulations.figures.canvas import save
from simulations.figures.panels import fields_panel

__all__ = ["boxplot", "fields_panel", "save"]
