"""Finding methods: in this package's own modules, installed ones, and plug-in files."""

import re
import sys
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from competitors.definitions import home_of, named_subclasses, overlooked
from competitors.method import Method
from competitors.plugins import (
    PluginWarning,
    installed_modules,
    is_built_in,
    load,
    named_modules,
    own_modules,
    source_of,
)
from competitors.sweeps import Address, Grid, Variant, grid_of, variant_of, variants
from stpde import InputError

# Names become folders and arguments of commands.
NAME = re.compile(r"\w[\w-]{0,59}", re.ASCII)
# A plug-in may take any other name of ours, so that a new built-in never breaks one.
PROTECTED = re.compile(
    r"stpde(_(identity|reml|interaction|anisotropic|areal))?|srpde(_(cascade|reml|roads))?"
    r"|krig_(st|(aniso_)?(matern|gaussian|spherical|exponential)|(exponential|spherical)_by_day)"
    r"|(soap|tps)(_reml)?|mgcv_(soap|tps)|[op]kfd(_drift)?|matern_pde|gam|pykrige|gstat_st|fdcm"
    r"|cshape(_(long|covariate|correlated|areal|separable|separable_covariate))?"
    r"|matern(_covariate)?|holed(_matern|_moving)?|roads|profiles"
)
BY_DAY = "_by_day"

Methods = dict[str, type[Method]]


def find_methods(plugins: Iterable[str | Path] = ()) -> Methods:
    """Every method, by name."""
    found = [*own_modules("competitors"), *installed_modules()]
    named = named_modules(plugins)
    for module in named:
        if not methods_in(module):
            raise InputError(
                f"The plug-in {module.__file__} defines no subclass of Method with a name."
            )
        warn_of(lost_methods(module))
    return methods_by_name([*found, *named])


def methods_by_name(
    modules: Iterable[ModuleType], grids: Mapping[str, Grid] | None = None
) -> Methods:
    """A method with `parameters` gives its variants. `grids` replaces the values of some."""
    defined = [
        (method.name, module, method)
        for module in dict.fromkeys(modules)
        for method in methods_in(module)
    ]
    methods: Methods = {}
    for method in with_free_names(defined):
        swept = [_varied(method, it) for it in variants(method, (grids or {}).get(method.name))]
        for one in swept or [method]:
            require_untaken(one.name, methods, f"a variant of {method.name}")
            methods[one.name] = one
    return methods


def methods_in(module: ModuleType) -> list[type[Method]]:
    return named_subclasses(module, Method)


def lost_methods(module: ModuleType) -> list[str]:
    """What looks like a method, or a sweep of one, but will not be raced."""
    found = methods_in(module)
    return overlooked(module, Method, found) + unswept(found)


def unswept(owners: Iterable[Any]) -> list[str]:
    return [
        f"The parameters of {owner.name} are not swept, as they are not a dict of lists."
        for owner in owners
        if grid_of(owner) is None
    ]


def warn_of(remarks: Iterable[str]) -> None:
    for remark in remarks:
        warnings.warn(remark, PluginWarning, stacklevel=3)


def day_by_day_of(methods: Methods) -> Methods:
    """Each planar method as one for space and time, unless that name is in use. They are opt-in."""
    from competitors.day_by_day import DayByDay  # which imports the kriging

    derived: Methods = {}
    for method in methods.values():
        if method.enters(has_time=False) and method.name + BY_DAY not in methods:
            own = variant_of(method)
            variant = own._replace(name=own.name + BY_DAY, base=own.base + BY_DAY)
            attributes = {"planar": method, "opt_in": True, "ours": method.ours}
            derived[variant.name] = _subclass(DayByDay, method, variant, attributes)
    return derived


def with_free_names(defined: list[tuple[Any, ModuleType, Any]]) -> list[Any]:
    """The methods or studies of (name, module, object) rows, with clashes of name resolved."""
    theirs = {str(name).lower() for name, module, _ in defined if not is_built_in(module)}
    kept: dict[str, Any] = {}
    for name, module, owner in defined:
        if is_built_in(module) and name in theirs and not PROTECTED.fullmatch(name):
            warn_of([f"A plug-in's {name} takes the place of the built-in one."])
        else:
            place = getattr(owner, "__name__", "a study")
            require_free_name(name, kept, f"{place} in {module.__file__}")
            kept[name] = owner
    return list(kept.values())


def require_free_name(name: object, taken: Iterable[str], place: str) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(f"The name of {place} may hold only letters, digits, _ and -, up to 60.")
    require_untaken(name, taken, place)


def require_untaken(name: str, taken: Iterable[str], place: str) -> None:
    if name.lower() in map(str.lower, taken):  # some file systems ignore case
        raise InputError(f"The name {name!r} of {place} is taken already.")


def is_ours(method: type[Method]) -> bool:
    """Whether it is one of stpde's own methods. A plug-in's subclass of one is not."""
    return method.ours and home_of(method).startswith(("competitors.", "simulations."))


def address_of(method: type[Method]) -> str:
    return variant_of(method).address(source_of(sys.modules[home_of(method)]))


def method_at(address: str) -> type[Method]:
    """One method, without importing all the others."""
    name, grids, source = Address.parse(address)
    module = load(source)
    if name in (methods := methods_by_name([module], grids)):
        return methods[name]
    planar = {base.removesuffix(BY_DAY): grid for base, grid in grids.items()}
    return day_by_day_of(methods_by_name([module], planar))[name]


def _varied(method: type[Method], variant: Variant) -> type[Method]:
    def initialise(self: Method) -> None:
        method.__init__(self)
        for factor, value in variant.values.items():  # over any that __init__ has set
            object.__setattr__(self, factor, value)

    return _subclass(method, method, variant, {**variant.values, "__init__": initialise})


def _subclass(
    base: type[Method], source: type[Method], variant: Variant, attributes: Mapping[str, Any]
) -> Any:
    """A class for the variant, with the name and module of `source`, to import and hash by."""
    origin = {"__module__": source.__module__, "_home": home_of(source)}
    identity = {"name": variant.name, "_variant": variant, "__doc__": base.__doc__}
    return type(source.__name__, (base,), {**attributes, **origin, **identity}, record=False)
