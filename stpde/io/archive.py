"""A zip file of one JSON document and some arrays. Opening one never runs code."""

import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stpde.errors import InputError
from stpde.io.atomic import atomic_path

FILE_IN_FOLDER, DOCUMENT = "model.stpde", "model.json"
PROFILES_FORMAT = "stpde-profiles"
MAX_BYTES = 16 * 2**30
Arrays = dict[str, NDArray[Any]]


def write_archive(path: str | Path, document: dict[str, Any], arrays: Arrays) -> None:
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {Path(path, FILE_IN_FOLDER)}.")
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(zipfile.ZipInfo(DOCUMENT), json.dumps(document, indent=1, default=_plain))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def format_of(path: Path) -> str:
    with _opened(path) as (_, document):
        return document["format"]


def read_archive(path: Path, kind: str, newest: int) -> tuple[dict[str, Any], Arrays]:
    """The contents of a file whose document names this `format` and a `version` up to `newest`."""
    with _opened(path) as (archive, document):
        if document["format"] != kind:
            raise ValueError(f"its format is {document['format']!r}")
        if document["version"] > newest:
            raise InputError(
                f"{path} was saved by a newer stpde, in format version {document['version']}. "
                f"This one reads up to version {newest}: upgrade stpde."
            )
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        return document, {name.removesuffix(".npy"): _array(archive, name) for name in names}


def _array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    content = archive.read(name)  # whole, which is what checks its CRC
    stream = io.BytesIO(content)
    major, _ = np.lib.format.read_magic(stream)
    shape, _, dtype = getattr(np.lib.format, f"read_array_header_{min(major, 2)}_0")(stream)
    # An array with no columns takes no room, but its rows are those of others.
    too_long = max(shape, default=0) > sum(member.file_size for member in archive.infolist())
    if dtype.kind not in "biufO" or prod(shape) * dtype.itemsize > len(content) or too_long:
        raise ValueError(f"{name} is not an array of numbers that fits its size")
    return np.lib.format.read_array(io.BytesIO(content))


@contextmanager
def _opened(path: Path) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    """The archive and its document. A failure to read either is reported as damage."""
    try:
        with zipfile.ZipFile(path) as archive:
            if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                raise ValueError("it has compressed parts, which stpde never writes")
            size = sum(max(it.file_size, it.compress_size) for it in archive.infolist())
            if size > path.stat().st_size:
                raise ValueError("its parts are larger than the file")
            if size > MAX_BYTES:
                raise InputError(f"{path} unpacks to over {MAX_BYTES // 2**30} GiB, the limit.")
            yield archive, json.loads(archive.read(DOCUMENT))
    except (InputError, FileNotFoundError, PermissionError):
        raise
    except (
        zipfile.BadZipFile, EOFError, OSError, RuntimeError, ArithmeticError,
        AttributeError, KeyError, SyntaxError, TokenError, TypeError, ValueError,
    ) as error:  # fmt: skip
        raise damaged(path, error) from None


def damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is truncated or damaged, or is not a saved model ({error}).")


def _plain(value: np.generic) -> Any:
    return value.item()
