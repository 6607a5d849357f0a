"""Opening a saved model of either kind."""

from pathlib import Path
from typing import Any

from stpde.io.archive import FILE_IN_FOLDER, PROFILES_FORMAT, format_of


def load(path: str | Path) -> Any:
    """Open a model written by `save`, or the one in a folder written by `stpde fit`."""
    file = Path(path, FILE_IN_FOLDER) if Path(path).is_dir() else Path(path)
    if format_of(file) == PROFILES_FORMAT:
        from stpde.functional.storage import load as load_profiles

        return load_profiles(file)
    from stpde.models.storage import load as load_field

    return load_field(file)
