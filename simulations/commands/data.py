"""stpde data: fetching and listing the real data sets that may not ship with the package."""

import sys
from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from simulations.sources import data_home
from simulations.sources.fetching import fetch, is_fetched
from simulations.sources.recipes import SOURCES
from stpde.cli.remarks import print_repeats
from stpde.errors import InputError, counted

GITHUB = "https://raw.githubusercontent.com"


def run(options: Namespace) -> None:
    print_repeats(options)
    home = (options.to or data_home()).expanduser()
    if options.action == "list":
        _list(home)
    elif not _fetch_all(options.names or list(SOURCES), home, options.mirror or GITHUB):
        sys.exit(2)


def _list(home: Path) -> None:
    print(f"Data sets in {home}:")
    width = max(map(len, SOURCES))
    for name, source in SOURCES.items():
        state = "fetched" if is_fetched(home / name) else "absent"
        print(f"{name:{width}}  {state:7}  {source.description}")


def _fetch_all(names: list[str], home: Path, host: str) -> bool:
    """Whether every set is now there. One that fails does not stop the others."""
    if home.exists() and not home.is_dir():
        raise InputError(f"{home} is not a folder.")
    home.mkdir(parents=True, exist_ok=True)
    succeeded = True
    with TemporaryDirectory(prefix="stpde-") as downloads:
        for name in dict.fromkeys(names):
            try:
                print(f"{name}: {_fetch_one(name, home, host, Path(downloads))}", flush=True)
            except BrokenPipeError:
                raise
            except (InputError, OSError) as error:
                print(f"stpde: error: {name} was not fetched: {error}.", file=sys.stderr)
                succeeded = False
    return succeeded


def _fetch_one(name: str, home: Path, host: str, downloads: Path) -> str:
    if name not in SOURCES:
        raise InputError(f"the sets to fetch are {', '.join(SOURCES)}")
    source, folder = SOURCES[name], home / name
    if is_fetched(folder):
        return f"already in {folder}"
    rows = fetch(source, folder, host, downloads)
    return f"{counted(rows, 'row')} in {folder}. Licence: {source.licence}."
