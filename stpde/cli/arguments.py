"""The subcommands: the library's own, and those that its distribution's entry points add."""

import sys
from argparse import ArgumentParser
from configparser import ConfigParser
from importlib import import_module
from pathlib import Path

from stpde.cli.flags import Parser, add_command, fit_flags, predict_flags

ENTRY_POINTS = "stpde.commands"  # each is a module with a function `add_commands`


def parser() -> ArgumentParser:
    top = Parser(
        prog="stpde",
        description="Estimate a field from scattered data, over a region whose shape matters.",
    )
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for name, module, purpose, add_flags in [
        ("fit", "stpde.cli.fit", "fit a table of measurements, and draw its map", fit_flags),
        ("predict", "stpde.cli.predict", "predict at points, or on a grid", predict_flags),
    ]:
        add_flags(add_command(commands, name, module, purpose))
    for module in _entry_points():
        import_module(module).add_commands(commands)
    return top


def _entry_points() -> list[str]:
    """Read from their file, since importlib.metadata would double the time that --help takes."""
    groups = ConfigParser()
    for folder in sys.path:
        if groups.read(Path(folder).glob("stpde-*.dist-info/entry_points.txt"), "utf-8"):
            break
    return list(groups[ENTRY_POINTS].values()) if ENTRY_POINTS in groups else []
