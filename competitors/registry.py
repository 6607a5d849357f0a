"""Finding methods: in this package's own modules, and in plug-in files."""

import importlib
import importlib.util
import inspect
import re
import sys
import zlib
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from competitors.method import Method
from stpde import InputError

HOME = Path(__file__).resolve().parent


def find_methods(plugins: Iterable[str | Path] = ()) -> dict[str, type[Method]]:
    """Every method, by name."""
    own = sorted(file for file in HOME.glob("*.py") if not file.name.startswith(("_", ".")))
    found = [method for file in own for method in methods_in(file)]
    for path in dict.fromkeys(Path(plugin).resolve() for plugin in plugins):
        added = methods_in(path)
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


def methods_in(file: Path) -> list[type[Method]]:
    """The methods that one file defines."""
    module = _import_file(file)
    return [
        member
        for member in vars(module).values()
        if inspect.isclass(member)
        and issubclass(member, Method)
        and member.__module__ == module.__name__
        and "name" in vars(member)
    ]


def _import_file(path: Path) -> ModuleType:
    if path.parent == HOME and path.is_file():
        return importlib.import_module(f"competitors.{path.stem}")
    name = f"stpde_plugin_{zlib.crc32(bytes(path))}"
    spec = importlib.util.spec_from_file_location(name, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"The plug-in {path} is not a Python file.")
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for its own helper modules
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
