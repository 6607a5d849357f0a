"""A command's output folder, which never takes the place of anything else."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stpde.errors import InputError
from stpde.io.atomic import atomic_path

MARKER = ".stpde-output"


def require_own(folder: Path, command: str) -> set[str]:
    """The files that the command wrote there before. The folder must be that, or empty, or new."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return set()
    marker = folder / MARKER
    lines = marker.read_text("utf-8", "replace").splitlines() if marker.is_file() else []
    if lines[:1] != [command]:
        raise InputError(
            f"{folder} exists, and is not the output of stpde {command}. Give --out a new or "
            "empty folder."
        )
    return set(lines[1:]) & {file.name for file in folder.iterdir()}


@contextmanager
def output_folder(folder: Path, command: str) -> Iterator[Path]:
    """A scratch folder, whose files move to `folder` once all of them have been written.

    They replace the command's earlier output. Files that the user has added there stay.
    """
    target = folder.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    parent = target if target.is_dir() and require_own(folder, command) else target.parent
    scratch = Path(tempfile.mkdtemp(prefix=".stpde-", suffix=".partial", dir=parent))
    try:
        yield scratch
        old, new = require_own(folder, command), {file.name for file in scratch.iterdir()}
        if clash := sorted(name for name in new - old if (target / name).exists()):
            raise InputError(f"{folder / clash[0]} was not written by stpde. Move it first.")
        target.mkdir(exist_ok=True)
        _mark(target, command, old | new)  # first, so that an interrupted move can be repeated
        for name in new:
            (scratch / name).replace(target / name)
        for name in old - new:
            (target / name).unlink()
        _mark(target, command, new)
    except OSError as error:
        if error.filename and Path(error.filename).parent == scratch:
            error.filename = str(folder / Path(error.filename).name)
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _mark(folder: Path, command: str, names: set[str]) -> None:
    with atomic_path(folder / MARKER) as temporary:
        temporary.write_text("\n".join([command, *sorted(names)]) + "\n", "utf-8")
