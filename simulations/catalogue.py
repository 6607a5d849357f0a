"""Every method and study there is: our own, installed ones, and those of plug-in files."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import ModuleType

from competitors.definitions import overlooked
from competitors.plugins import (
    installed_modules,
    is_built_in,
    load,
    named_modules,
    own_modules,
    source_of,
)
from competitors.registry import (
    lost_methods,
    methods_by_name,
    methods_in,
    require_untaken,
    unswept,
    warn_of,
    with_free_names,
)
from competitors.sweeps import Address, Grid, variant_of
from simulations.applications import APPLICATIONS
from simulations.study import Study, defined_in, studies_in, swept
from stpde import InputError

OTHER_FOLDERS = ["logs", "tables", "published", "speed"]  # of results/


class Catalogue:
    """`grids` replaces the parameters of methods and studies, by name."""

    def __init__(
        self, plugins: Iterable[str | Path] = (), grids: Mapping[str, Grid] | None = None
    ) -> None:
        found = [*own_modules("competitors"), *own_modules("simulations.studies")]
        found += installed_modules()
        self.plugins = named_modules(plugins)
        for module in self.plugins:
            if not methods_in(module) and not defined_in(module):
                raise InputError(
                    f"The plug-in {module.__file__} defines no subclass of Method or Study with "
                    "a name."
                )
        modules = list(dict.fromkeys([*found, *self.plugins]))
        # Our own methods lead in tables, and so do the studies in space and time.
        self.methods = methods_by_name(
            sorted(modules, key=lambda module: not module.__name__.startswith("competitors.pde")),
            grids,
        )
        defined = [(it.name, module, it) for module in modules for it in defined_in(module)]
        home = {id(study): module for _, module, study in defined}
        self.homes: dict[str, ModuleType] = {}  # of the studies
        studies = []
        for base in with_free_names(defined):
            for study in swept(base, (grids or {}).get(base.name)):
                taken, module = [*self.homes, *APPLICATIONS, *OTHER_FOLDERS], home[id(base)]
                require_untaken(study.name, taken, f"a study in {module.__file__}")
                self.homes[study.name] = module
                studies.append(study)
        studies.sort(key=lambda study: (study.opt_in, not study.has_time))
        self.studies = {study.name: study for study in studies}
        for module in modules:
            if methods_in(module) or module in self.homes.values() or not is_built_in(module):
                warn_of([*lost_methods(module), *self._lost_studies(module)])

    def study_address(self, name: str) -> str:
        return variant_of(self.studies[name]).address(source_of(self.homes[name]))

    def _lost_studies(self, module: ModuleType) -> Iterator[str]:
        found, objects = defined_in(module), list(_study_objects(module))
        yield from overlooked(module, Study, [type(study) for study in [*found, *objects]])
        yield from unswept(found)
        known = {variant_of(study).base for study in self.studies.values()}
        for name in dict.fromkeys(getattr(study, "name", "with no name") for study in objects):
            if name not in known:
                yield f"The study {name} in {module.__file__} is left out; list it in STUDIES."


def study_at(address: str) -> Study:
    name, grids, source = Address.parse(address)
    return next(study for study in studies_in(load(source), grids) if study.name == name)


def _study_objects(module: ModuleType) -> Iterator[Study]:
    """Those in its variables, alone or in a collection."""
    for value in list(vars(module).values()):
        items = list(value.values()) if isinstance(value, dict) else value
        for item in items if isinstance(items, list | tuple | set) else [items]:
            if Study in type(item).__mro__:
                yield item
