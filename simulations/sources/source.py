"""Where a data set is published, and what its recipe makes of the files."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd
import shapely


class File(NamedTuple):
    """A file on GitHub, at a fixed commit."""

    repository: str
    commit: str
    path: str
    sha256: str | None  # None only if the recipe checks a hash of what it reads


class Prepared(NamedTuple):
    observations: pd.DataFrame
    boundary: shapely.Polygon | None = None


class Source(NamedTuple):
    name: str
    description: str  # one line, with the response's unit
    files: tuple[File, ...]
    prepare: Callable[..., Prepared]  # takes the path of each file, in order
    layout: Mapping[str, Any] | None  # the rest of dataset.yaml; None if not for the league
    citation: str
    licence: str


def pinned(repository: str, commit: str, sha256: Mapping[str, str | None]) -> tuple[File, ...]:
    """Files of one commit, from the hash of each path."""
    return tuple(File(repository, commit, path, digest) for path, digest in sha256.items())
