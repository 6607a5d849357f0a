"""Collecting the library's notes and warnings, to print them in the command's own form."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from stpde.cli.flags import note_repeats
from stpde.errors import DataWarning, InputError, SmoothingWarning


@contextmanager
def remarks() -> Iterator[dict[str, list[str]]]:
    """The "notes" on the data and the "warnings" on the fit, filled in when the block ends."""
    said: dict[str, list[str]] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield said
        except InputError:
            for line in remark_lines(_sorted(caught)):  # they may explain it
                print(line, file=sys.stderr)
            raise
    said |= _sorted(caught)


def print_repeats(options: Namespace) -> None:
    """Print a note on any repeated flags, for a command that collects no other notes."""
    with remarks() as said:
        note_repeats(options)
    for line in remark_lines(said):
        print(line, file=sys.stderr)


def _sorted(caught: list[warnings.WarningMessage]) -> dict[str, list[str]]:
    return {
        kind: list(dict.fromkeys(str(w.message) for w in caught if w.category is category))
        for kind, category in [("notes", DataWarning), ("warnings", SmoothingWarning)]
    }


def remark_lines(said: dict[str, list[str]]) -> list[str]:
    return [f"{kind[:-1].title()}: {message}" for kind in said for message in said[kind]]
