"""Opening a saved model of any kind."""

from importlib import import_module
from pathlib import Path
from typing import Any

from stpde.io.archive import FILE_IN_FOLDER, damaged, format_of

# For each format, the module whose `load` reads it. Only the one needed is imported.
READERS = {
    "stpde-model": "stpde.models.restoring",
    "stpde-formula": "stpde.models.additive.restoring",
    "stpde-auto": "stpde.models.auto.restoring",
    "stpde-profiles": "stpde.functional.restoring",
}


def load(path: str | Path) -> Any:
    """Open a model written by `save`, or the one in a folder written by `stpde fit`."""
    file = Path(path, FILE_IN_FOLDER) if Path(path).is_dir() else Path(path)
    if (name := format_of(file)) not in READERS:
        raise damaged(file, ValueError(f"its format is {name!r}"))
    return import_module(READERS[name]).load(file)
