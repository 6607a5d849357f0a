"""Every method and study there is: our own, installed ones, and those of plug-in files."""

from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from competitors.plugins import installed_modules, load, named_modules, own_modules, source_of
from competitors.registry import methods_by_name, methods_in, require_free_name
from simulations.applications import APPLICATIONS
from simulations.study import Study, studies_in
from stpde import InputError

OTHER_FOLDERS = ["logs", "tables", "published", "speed"]  # of results/


class Catalogue:
    def __init__(self, plugins: Iterable[str | Path] = ()) -> None:
        found = [*own_modules("competitors"), *own_modules("simulations.studies")]
        found += installed_modules()
        self.plugins = named_modules(plugins)
        for module in self.plugins:
            if not methods_in(module) and not studies_in(module):
                raise InputError(
                    f"The plug-in {module.__file__} defines no subclass of Method or Study with "
                    "a name."
                )
        modules = list(dict.fromkeys([*found, *self.plugins]))
        # Our own methods lead in tables and figures, and so do the studies in space and time.
        self.methods = methods_by_name(
            sorted(modules, key=lambda module: not module.__name__.startswith("competitors.pde"))
        )
        self.homes: dict[str, ModuleType] = {}  # of the studies
        studies = []
        for module in modules:
            for study in studies_in(module):
                taken = [*self.homes, *APPLICATIONS, *OTHER_FOLDERS]
                require_free_name(study.name, taken, f"a study in {module.__file__}")
                self.homes[study.name] = module
                studies.append(study)
        self.studies = {s.name: s for s in sorted(studies, key=lambda study: not study.has_time)}

    def study_address(self, name: str) -> str:
        return f"{name}:{source_of(self.homes[name])}"


def study_at(address: str) -> Study:
    name, source = address.split(":", 1)
    return next(study for study in studies_in(load(source)) if study.name == name)
