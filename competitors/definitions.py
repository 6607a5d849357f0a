"""Which classes a module defines, whether by a statement, in a loop or through a function."""

import inspect
import sys
from abc import ABC
from types import FrameType, ModuleType
from typing import Any

RECORD = "__definitions__"


class Recorded(ABC):  # noqa: B024
    """Each subclass is recorded in the module whose import made it.

    The module's variables would not do: a loop leaves only its last class in one.
    """

    def __init_subclass__(cls, *, record: bool = True, **options: Any) -> None:
        super().__init_subclass__(**options)
        frame: FrameType | None = sys._getframe()
        while frame and frame.f_code.co_name != "<module>":
            frame = frame.f_back
        if record and frame:
            cls._home = frame.f_globals.get("__name__")  # type: ignore[attr-defined]
            frame.f_globals.setdefault(RECORD, []).append(cls)
            if cls.__module__ in ("abc", "types"):  # as type(...) leaves it
                cls.__module__ = home_of(cls)


def home_of(kind: type) -> str:
    """The name of the module to import for this class."""
    return vars(kind).get("_home") or kind.__module__


def subclasses_in(module: ModuleType, base: type) -> list[type]:
    return [kind for kind in vars(module).get(RECORD, []) if base in kind.__mro__]


def named_subclasses(module: ModuleType, base: type) -> list[type]:
    """The subclasses with a `name` of their own. If one is redefined, the last definition."""
    named = [kind for kind in subclasses_in(module, base) if "name" in vars(kind)]
    return list({(kind.__qualname__, repr(vars(kind)["name"])): kind for kind in named}.values())


def overlooked(module: ModuleType, base: type, used: list[type]) -> list[str]:
    """Why each complete class that is neither used nor a base of another is left out."""
    defined = subclasses_in(module, base)
    bases = {ancestor for kind in defined for ancestor in kind.__mro__[1:]}
    reasons = [
        f"{kind.__name__} in {module.__file__} "
        + (
            f"is defined more than once with the name {vars(kind)['name']!r}; only the last counts."
            if isinstance(vars(kind).get("name"), str)
            else "has no name of its own, and is left out."
        )
        for kind in defined
        if kind not in {*used, *bases} and not inspect.isabstract(kind)
    ]
    return list(dict.fromkeys(reasons))
