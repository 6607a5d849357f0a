"""Importing the modules that may define methods or studies."""

import sys
import traceback
import warnings
import zlib
from collections.abc import Iterable
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from stpde import InputError

ENTRY_POINTS = "stpde.plugins"
FROM_FILE = "stpde_plugin_"


class PluginWarning(UserWarning):
    """Something that a module defines, or all of it, is left out."""


def own_modules(package: str) -> list[ModuleType]:
    """The files in one of our own folders."""
    files = sorted(Path(import_module(package).__path__[0]).glob("*.py"))
    return _importable(f"{package}.{file.stem}" for file in files if file.name[0] not in "_.")


def installed_modules() -> list[ModuleType]:
    return _importable(sorted({point.module for point in entry_points(group=ENTRY_POINTS)}))


def named_modules(files: Iterable[str | Path]) -> list[ModuleType]:
    """Files that the user names. One that cannot be imported is an error."""
    paths = list(dict.fromkeys(Path(file).resolve() for file in files))
    for path in paths:
        if path.suffix != ".py" or not path.is_file():
            raise InputError(f"The plug-in {path} is not a Python file.")
    return [load(str(path)) for path in paths]


def load(source: str) -> ModuleType:
    """The module with this name, or in this .py file."""
    try:
        return _from_file(Path(source)) if Path(source).is_absolute() else import_module(source)
    except (Exception, SystemExit) as error:
        places = traceback.extract_tb(error.__traceback__)
        line = "".join([f" (line {at.lineno})" for at in places if at.filename == source][-1:])
        raise InputError(
            f"{source} cannot be imported{line}: {type(error).__name__}: {error}"
        ) from None


def source_of(module: ModuleType) -> str:
    """What `load` takes to import the module again in another process."""
    return str(module.__file__) if module.__name__.startswith(FROM_FILE) else module.__name__


def is_built_in(module: ModuleType) -> bool:
    return module.__name__.startswith(("competitors.", "simulations.studies."))


def _importable(names: Iterable[str]) -> list[ModuleType]:
    modules = []
    for name in names:
        try:
            modules.append(load(name))
        except InputError as error:
            warnings.warn(f"Left out: {error}", PluginWarning, stacklevel=3)
    return modules


def _from_file(path: Path) -> ModuleType:
    for name, known in list(sys.modules.items()):
        # If it was found in a folder or an entry point too, it must not define everything twice.
        file = vars(known).get("__file__") if isinstance(known, ModuleType) else None
        if file == str(path) and not name.startswith(FROM_FILE):
            return known
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for its own helper modules
    module = ModuleType(f"{FROM_FILE}{zlib.crc32(bytes(path))}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    # From the source, since cached bytecode can miss an edit made within the same second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module
