"""A zip file of one JSON document and some arrays. Opening one never runs code."""

import io
import json
import struct
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray
from shapely.errors import ShapelyError

from stpde.errors import InputError
from stpde.io.atomic import atomic_path

FILE_IN_FOLDER, DOCUMENT = "model.stpde", "model.json"
MAX_BYTES = 16 * 2**30
Arrays = dict[str, NDArray[Any]]
DAMAGE = (
    ArithmeticError, AttributeError, EOFError, LookupError, OSError, RuntimeError, ShapelyError,
    SyntaxError, TokenError, TypeError, ValueError, struct.error, zipfile.BadZipFile,
)  # fmt: skip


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
        return str(document["format"])


def read_archive(
    path: Path, kind: str, newest: int, names: Collection[str] | None = None
) -> tuple[dict[str, Any], Arrays]:
    """The document, of this `format` and a `version` up to `newest`, and any arrays so named."""
    with _opened(path) as (archive, document):
        if document["format"] != kind:
            raise ValueError(f"its format is {document['format']!r}")
        if document["version"] > newest:
            raise InputError(
                f"{path} was saved by a newer stpde, in format version {document['version']}. "
                f"This one reads up to version {newest}: upgrade stpde."
            )
        for member in archive.infolist():
            archive.open(member).close()  # a damaged name must not pass for an unknown one
        present = set(archive.namelist())
        if names is None:
            names = [name.removesuffix(".npy") for name in present]
        return document, {
            name: _array(archive, f"{name}.npy") for name in names if f"{name}.npy" in present
        }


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
            if any(member.comment for member in archive.infolist()):  # it may swallow other parts
                raise ValueError("its list of parts is broken")
            size = sum(max(it.file_size, it.compress_size) for it in archive.infolist())
            if size > path.stat().st_size:
                raise ValueError("its parts are larger than the file")
            if size > MAX_BYTES:
                raise InputError(f"{path} unpacks to over {MAX_BYTES // 2**30} GiB, the limit.")
            yield archive, json.loads(archive.read(DOCUMENT), parse_int=_whole)
    except (InputError, FileNotFoundError, PermissionError):
        raise
    except DAMAGE as error:
        raise damaged(path, error) from None


def damaged(path: Path, error: Exception) -> InputError:
    cause = f"{error!s:.200}".rstrip(".")
    return InputError(f"{path} is truncated or damaged, or is not a saved model ({cause}).")


def _whole(digits: str) -> float:
    """An integer of JSON, as a float if it may exceed the 64 bits that NumPy takes."""
    return int(digits) if len(digits) < 19 else float(digits)


def _plain(value: Any) -> Any:
    return np.asarray(value).tolist()
