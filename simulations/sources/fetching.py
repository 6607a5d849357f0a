"""Downloading a data set's files, and making its folder, which is either whole or absent."""

from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

import pooch
import requests
import shapely
import yaml

from simulations.league.datasets import MANIFEST
from simulations.sources.source import File, Prepared, Source
from stpde.errors import InputError

OBSERVATIONS = "observations.csv"


def is_fetched(folder: Path) -> bool:
    return (folder / OBSERVATIONS).is_file()


def fetch(source: Source, folder: Path, host: str, downloads: Path) -> int:
    """Make the folder, and count its rows. Files already in `downloads` are used again."""
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{folder} exists, and has no {OBSERVATIONS}; move it first")
    paths = [_download(file, host, downloads) for file in source.files]
    try:
        prepared = source.prepare(*paths)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        # Files with no hash of their own may hold anything, such as a proxy's error page.
        raise InputError(f"its files are not as expected ({repr(error)[:100]})") from error
    with TemporaryDirectory(prefix=".stpde-", suffix=".partial", dir=folder.parent) as scratch:
        made = Path(scratch, source.name)
        _write(source, prepared, made)
        if folder.exists():
            folder.rmdir()  # Windows will not rename onto an empty folder
        made.rename(folder)
    return len(prepared.observations)


def _download(file: File, host: str, downloads: Path) -> Path:
    url = f"{host.rstrip('/')}/{file.repository}/{file.commit}/{quote(file.path)}"
    path = downloads / file.commit / file.path
    pooch.get_logger().setLevel("WARNING")
    try:
        known = file.sha256 and f"sha256:{file.sha256}"
        return Path(pooch.retrieve(url, known, path.name, path.parent))
    except requests.HTTPError as error:
        raise InputError(str(error)) from error  # which names the status and the URL
    except requests.RequestException as error:
        raise InputError(f"the download from {host} failed; check the network") from error
    except ValueError as error:
        raise InputError(f"{url} does not have the pinned sha256") from error


def _write(source: Source, prepared: Prepared, folder: Path) -> None:
    folder.mkdir()
    prepared.observations.to_csv(folder / OBSERVATIONS, index=False, float_format="%.12g")
    if prepared.boundary is not None:
        (folder / "boundary.geojson").write_text(shapely.to_geojson(prepared.boundary), "utf-8")
    if source.layout is not None:
        credit = {"citation": source.citation, "licence": source.licence}
        settings = {"description": source.description, **source.layout, **credit}
        text = yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, width=200)
        (folder / MANIFEST).write_text(text, "utf-8")
