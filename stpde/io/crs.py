"""Coordinate reference systems, as flags and files state them."""

import re

from pyproj import CRS
from pyproj.exceptions import CRSError

from stpde.errors import InputError, note

# PROJ opens the files of grids and settings that a definition names.
PATH = re.compile(
    r'(?:\b(?:init|[a-z_]{0,9}grids)\s*=\s*|(?:PARAMETERFILE\s*[\[(]\s*"[^"]*"|_GRIDS")\s*,\s*"'
    r'|GEOIDMODEL\s*[\[(]\s*"PROJ )[^\s"/\\]{0,200}[/\\]',
    re.IGNORECASE,
)


def read_crs(text: str, source: str) -> CRS:
    try:
        crs = CRS(text).to_2d()
    except (CRSError, UnicodeError):
        raise InputError(f"{source} {text[:60]!r} is unknown. Write it as EPSG:32632.") from None
    if crs.is_geocentric or (crs.is_vertical and not crs.is_compound):
        raise InputError(f"{source} {text[:60]!r} does not describe positions on a map.")
    return crs


def stated_crs(text: str | None, name: str) -> CRS | None:
    """The CRS that a file states, if that places it on the Earth."""
    if not text:
        return None
    require_no_paths(text, name)
    try:
        crs = read_crs(text, name)
        if crs.is_geographic or crs.is_projected:
            return crs
    except InputError:
        pass
    note(f"The CRS of {name}, {text[:40]!r}, is local or unknown, so it counts as stating none.")
    return None


def require_no_paths(definition: str, name: str) -> None:
    if PATH.search(definition):
        raise InputError(
            f"The CRS of {name} refers to another file, which stpde does not open. Save it with "
            "an EPSG code."
        )
