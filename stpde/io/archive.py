"""A zip file of one JSON document and some arrays. Opening one never runs code."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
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
        # Reading a member whole is what checks its CRC.
        return document, {
            name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)))
            for name in archive.namelist()
            if name.endswith(".npy")
        }


@contextmanager
def _opened(path: Path) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    """The archive and its document. A failure to read either is reported as damage."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path} unpacks to over {MAX_BYTES // 2**30} GiB, the limit.")
            yield archive, json.loads(archive.read(DOCUMENT))
    except (InputError, FileNotFoundError, PermissionError):
        raise
    except (
        zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError,
        KeyError, TypeError, ValueError,
    ) as error:  # fmt: skip
        raise damaged(path, error) from None


def damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is truncated or damaged, or is not a saved model ({error}).")


def _plain(value: np.generic) -> Any:
    return value.item()
