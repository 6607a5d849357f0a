"""Finding methods: in this package's own modules, installed ones, and plug-in files."""

import inspect
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from competitors.method import Method
from competitors.plugins import installed_modules, load, named_modules, own_modules, source_of
from stpde import InputError

# Names become folders and arguments of commands.
NAME = re.compile(r"\w[\w-]{0,59}", re.ASCII)


def find_methods(plugins: Iterable[str | Path] = ()) -> dict[str, type[Method]]:
    """Every method, by name."""
    found = [*own_modules("competitors"), *installed_modules()]
    named = named_modules(plugins)
    for module in named:
        if not methods_in(module):
            raise InputError(
                f"The plug-in {module.__file__} defines no subclass of Method with a name."
            )
    return methods_by_name([*found, *named])


def methods_by_name(modules: Iterable[ModuleType]) -> dict[str, type[Method]]:
    methods: dict[str, type[Method]] = {}
    for module in dict.fromkeys(modules):
        for method in methods_in(module):
            require_free_name(method.name, methods, f"{method.__name__} in {module.__file__}")
            methods[method.name] = method
    return methods


def methods_in(module: ModuleType) -> list[type[Method]]:
    return named_subclasses(module, Method)


def named_subclasses(module: ModuleType, base: type) -> list[type]:
    """Those that the module defines itself, and that have a `name` of their own."""
    classes = dict.fromkeys(member for member in vars(module).values() if inspect.isclass(member))
    return [
        member
        for member in classes
        if base in member.__mro__
        and member.__module__ == module.__name__
        and "name" in vars(member)
    ]


def require_free_name(name: object, taken: Iterable[str], place: str) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(f"The name of {place} may hold only letters, digits, _ and -, up to 60.")
    if name.lower() in map(str.lower, taken):  # some file systems ignore case
        raise InputError(f"The name {name!r} of {place} is taken already.")


def address_of(method: type[Method]) -> str:
    return f"{method.name}:{source_of(sys.modules[method.__module__])}"


def method_at(address: str) -> type[Method]:
    """One method, without importing all the others."""
    name, source = address.split(":", 1)
    return methods_by_name([load(source)])[name]
