"""A module for each origin, whose SOURCES say which data sets are made from it, and how."""

from importlib import import_module
from pkgutil import iter_modules

from simulations.sources.source import Source

SOURCES: dict[str, Source] = {
    source.name: source
    for module in iter_modules(__path__)
    for source in import_module(f"{__name__}.{module.name}").SOURCES
}
