"""What the settings enter for a run: studies, data sets, applications, and the methods of each."""

import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from competitors.definitions import home_of
from competitors.plugins import PluginWarning, is_built_in
from competitors.registry import Methods, day_by_day_of
from competitors.sweeps import variant_of
from simulations.applications import APPLICATIONS
from simulations.bundle import EXAMPLES
from simulations.catalogue import Catalogue
from simulations.league.datasets import RealData, find_datasets, our_datasets
from simulations.run.config import check_config, preset_of, unknown_name
from simulations.run.selection import Offer, method_offers, select
from simulations.sources import FETCHABLE
from stpde import InputError

LEAGUE = "league"  # selects every data set, and is the folder of their races
# To keep the default run short, these enter these races only when named.
REDUNDANT = {
    LEAGUE: ["stpde_identity"],  # it differs little from stpde, and is slower
    # It has the fields and noise of `matern`, so only the methods of Bernardi's thesis rerun.
    "matern_covariate": [
        *("matern_pde", "srpde_reml", "krig_ml", "pykrige", "gam"),
        *("soap", "soap_reml", "soap_aniso", "tps", "tps_reml"),
    ],
}


class Entries:
    """A race is a study, an application's contest, or `league/SET`: each its folder in results/."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings, self._preset = settings, preset_of(settings)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PluginWarning)
            known = Catalogue(map(_resolve, settings["plugins"]), settings["parameters"])
        self.known, self.notes = known, [str(warning.message) for warning in caught]
        self.classes: Methods = known.methods | day_by_day_of(known.methods)
        self._own_sets, remarks = find_datasets(map(_resolve, settings["datasets"]))
        self.notes += remarks
        self._sets = self._available_sets()
        self._check_keys()

        offers = method_offers(known.methods, self.classes)
        own = [n for n, it in known.methods.items() if not is_built_in(sys.modules[home_of(it)])]
        self._named = select([*(settings["methods"] or []), *settings["also"]], offers, "methods")
        self._methods = list(dict.fromkeys([*self._chosen("methods", offers, own), *self._named]))

        wanted = self._wanted_studies()
        if absent := [name for name in wanted if name not in {*known.studies, *self._sets}]:
            names = "" if len(absent) == len(FETCHABLE) else " " + " ".join(absent)
            self.notes.append(f"Left out {', '.join(absent)}: get with `stpde data fetch{names}`.")
            if not (wanted := [name for name in wanted if name not in absent]):
                raise InputError(self.notes[-1])
        entered = [n for n in wanted if self.methods(n if n in known.studies else f"{LEAGUE}/{n}")]
        if not entered:
            raise InputError(f"None of {', '.join(self._methods)} applies to {', '.join(wanted)}.")
        if left_out := [name for name in wanted if name not in entered]:
            self.notes.append(f"None of the methods applies to {', '.join(left_out)}.")
        self.studies = [name for name in entered if name in known.studies]
        self.datasets = {name: self._sets[name] for name in entered if name not in known.studies}
        self.applications = self._applications(wanted)  # with their data
        self.contests = [
            it for it in self.applications if APPLICATIONS[it].has_contest and self.methods(it)
        ]
        self.leagues = [f"{LEAGUE}/{name}" for name in self.datasets]
        races = [*self.studies, *self.contests, *self.leagues]
        entrants = {method for race in races for method in self.methods(race)}
        self.racing = [name for name in self._methods if name in entrants]
        expected = dict.fromkeys([*self._named, *(name for name in self._methods if name in own)])
        if idle := [name for name in expected if name not in entrants]:
            self.notes.append(f"None of the studies suits {', '.join(idle)}.")

    def methods(self, race: str) -> list[str]:
        """The chosen methods that enter this kind of race."""
        if data := self.dataset_of(race):
            has_time, offers = data.has_time, ()
        else:
            kind: Any = APPLICATIONS.get(race) or self.known.studies[race]
            has_time, offers = kind.has_time, kind.offers
        names = [it for it in self._methods if it in self._named or self._enters_unnamed(it, race)]
        return [name for name in names if self.classes[name].enters(has_time, offers)]

    def replicates(self, race: str) -> int:
        """A race's replicates. A data set's are repeats, which a global count can only lower."""
        if race in APPLICATIONS:
            return 1
        given, preset = self._settings["replicates"], self._preset.get("replicates", {})
        counts = preset | given if isinstance(given, dict) else {} if given else preset
        every = None if isinstance(given, dict) else given
        if data := self.dataset_of(race):
            usual = min(data.repeats, every or data.repeats)
            return 1 if "split" in data.settings else int(counts.get(data.name, usual))
        study = self.known.studies[race]
        count = counts.get(race) or counts.get(variant_of(study).base) or every
        return int(count or study.published_replicates)

    def dataset_of(self, race: str) -> RealData | None:
        folder, _, name = race.rpartition("/")
        return self._sets[name] if folder else None

    def _enters_unnamed(self, method: str, race: str) -> bool:
        if race in self.known.studies and not self.classes[method].on_simulations:
            return False
        return method not in REDUNDANT.get(race.partition("/")[0], [])

    def _available_sets(self) -> dict[str, RealData]:
        """Our data sets give way to a user's set or study of the same name."""
        for name, data in self._own_sets.items():
            if name.lower() in map(str.lower, self.known.studies):
                raise InputError(f"The name of the data set {data.folder} is taken by a study.")
        sets = our_datasets() | self._own_sets
        return {name: data for name, data in sets.items() if name not in self.known.studies}

    def _check_keys(self) -> None:
        studies, methods = self.known.studies.values(), self.known.methods.values()
        bases = list(dict.fromkeys(variant_of(it).base for it in [*studies, *methods]))
        for name in self._settings["parameters"]:
            if name not in bases:
                raise InputError(unknown_name(name, "methods and simulated studies", bases))
        counted = [*(variant_of(it).base for it in studies), *self.known.studies, *self._sets]
        check_config(self._settings, {"replicates": dict.fromkeys([*counted, *FETCHABLE])})

    def _chosen(self, key: str, offers: Mapping[str, Offer], own: list[str]) -> list[str]:
        """The names that the settings select; by default the preset's and the user's own."""
        words = self._settings[key]
        if words is None and key in self._preset:
            words = [*self._preset[key], *(name for name in own if not offers[name].opt_in)]
        return select(words, offers, key)

    def _wanted_studies(self) -> list[str]:
        studies, sets = self.known.studies, list(dict.fromkeys([*self._sets, *FETCHABLE]))
        offers = {name: Offer(variant_of(it).base, it.opt_in) for name, it in studies.items()}
        offers |= {name: Offer(name, group=LEAGUE) for name in sets if name not in studies}
        own = [name for name, home in self.known.homes.items() if not is_built_in(home)]
        return self._chosen("studies", offers, [*own, *self._own_sets])

    def _applications(self, wanted: list[str]) -> dict[str, list[Path]]:
        found = {}
        for name, application in APPLICATIONS.items():
            key = application.setting or name
            if application.shipped:
                if name in wanted and name not in self._own_sets and self.methods(name):
                    found[name] = [EXAMPLES / file for file in application.files]
            elif self._settings.get(key) is not None:
                found[name] = _data_files(name, _resolve(self._settings[key]))
            elif not self._preset:
                self.notes.append(f"The {name} application is left out; add it with {key}=DIR.")
        return found


def _resolve(text: str) -> Path:
    """A path from the working directory or else, where -d moved that, from the shell's."""
    # A cluster's jobs start elsewhere, but inherit the environment.
    start = os.environ.setdefault("STPDE_STARTED_IN", os.environ.get("PWD", ""))
    path = Path(text).expanduser()
    return (path if path.exists() else start / path).resolve()


def _data_files(application: str, folder: Path) -> list[Path]:
    files = [folder / name for name in APPLICATIONS[application].files]
    if missing := [file.name for file in files if not file.is_file()]:
        raise InputError(f"The {application} folder {folder} has no {' and no '.join(missing)}.")
    return files
