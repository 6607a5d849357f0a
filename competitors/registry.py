"""Finding methods: in this package's own modules, and in plug-in files."""

import importlib
import importlib.util
import inspect
import pkgutil
import re
import sys
import zlib
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from competitors.method import Method
from stpde import InputError


def find_methods(plugins: Iterable[str | Path] = ()) -> dict[str, type[Method]]:
    """Every method, by name."""
    own = pkgutil.iter_modules([str(Path(__file__).parent)], "competitors.")
    found = [method for info in own for method in _defined_in(importlib.import_module(info.name))]
    for path in dict.fromkeys(Path(plugin).resolve() for plugin in plugins):
        added = _defined_in(_import_file(path))
        if not added:
            raise InputError(f"The plug-in {path} defines no subclass of Method with a name.")
        found += added

    methods: dict[str, type[Method]] = {}
    for method in found:
        place = f"{method.__name__} in {inspect.getfile(method)}"
        # Names become folders and arguments of commands.
        if not isinstance(method.name, str) or not re.fullmatch(r"\w[\w-]*", method.name, re.ASCII):
            raise InputError(f"The name of {place} may hold only letters, digits, _ and -.")
        if methods.setdefault(method.name, method) is not method:
            raise InputError(f"The name {method.name!r} of {place} is taken already.")
    return methods


def _defined_in(module: ModuleType) -> list[type[Method]]:
    return [
        member
        for member in vars(module).values()
        if inspect.isclass(member)
        and issubclass(member, Method)
        and member.__module__ == module.__name__
        and "name" in vars(member)
    ]


def _import_file(path: Path) -> ModuleType:
    name = f"stpde_plugin_{zlib.crc32(bytes(path))}"
    spec = importlib.util.spec_from_file_location(name, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"The plug-in {path} is not a Python file.")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
