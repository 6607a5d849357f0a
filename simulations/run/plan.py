"""What a run of the workflow consists of: its studies, methods, batches and files."""

import json
import os
from collections.abc import Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError

from competitors.registry import address_of
from simulations.applications import APPLICATIONS
from simulations.bundle import EXAMPLES
from simulations.catalogue import Catalogue
from simulations.run import batches, outside, provenance
from simulations.run.config import as_typed, check_config
from simulations.run.fingerprint import Fingerprints, digest_of
from simulations.run.folder import RESULTS
from stpde import InputError

TABLES = ["scores", "summary", "wilcoxon", "beta", "angles", "failures", "claims"]
JUDGING = ["simulations.claims"]  # a study imports it, but no sample depends on it


def load_plan(config: Mapping[str, Any]) -> "Plan":
    """The plan, or an error that Snakemake prints briefly."""
    try:
        return Plan(config)
    except InputError as error:
        raise WorkflowError(str(error)) from None


def one_of(names: list[str]) -> str:
    """A constraint on a wildcard. With no names, it matches no file."""
    return "|".join(names) or "(?!)"


class Plan:
    """The checked settings."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        settings = {key: as_typed(value) for key, value in config.items()}
        check_config(settings, {})
        self._settings, self._code = settings, Fingerprints()
        self._known = known = Catalogue(map(_resolve, settings["plugins"]))
        self.method_code, self._batches = cache(self._method_code), cache(self._find_batches)
        every_study = [*known.studies, *(n for n, app in APPLICATIONS.items() if app.shipped)]
        names = {"studies": every_study, "methods": known.methods, "also": known.methods}
        check_config(settings, names | {"replicates": known.studies})

        usual = [name for name, method in known.methods.items() if not method.opt_in]
        self._methods = list(dict.fromkeys([*(settings["methods"] or usual), *settings["also"]]))
        wanted = settings["studies"] or every_study
        entered = [study for study in wanted if self.methods(study)]
        if not entered:
            raise InputError(f"None of {', '.join(self._methods)} applies to {', '.join(wanted)}.")
        self.studies = [study for study in entered if study in known.studies]
        self.notes = ""
        if left_out := [study for study in wanted if study not in entered]:
            self.notes += f"None of the methods applies to {', '.join(left_out)}.\n"
        self._of_method = {name: outside.of_method(known.methods[name]) for name in self._methods}
        self._of_study = {name: outside.of_study(known.studies[name]) for name in self.studies}
        self.applications: dict[str, list[Path]] = {}  # with their data
        for name, application in APPLICATIONS.items():
            key = application.setting or name
            if application.shipped and name in entered:
                self.applications[name] = [EXAMPLES / file for file in application.files]
            elif settings.get(key) is not None:
                self.applications[name] = _data_files(name, _resolve(settings[key]))
            elif not application.shipped:
                self.notes += f"The {name} application is left out; add it with {key}=DIR.\n"
        self.contests = [
            name
            for name in self.applications
            if APPLICATIONS[name].has_contest and self.methods(name)
        ]
        self._racing = {m for study in self.studies + self.contests for m in self.methods(study)}
        named = [*(settings["methods"] or []), *settings["also"]]
        if idle := [name for name in named if name not in self._racing]:
            self.notes += f"None of the studies suits {', '.join(idle)}.\n"

    def methods(self, study: str) -> list[str]:
        """The chosen methods that enter this kind of study."""
        kind = APPLICATIONS.get(study) or self._known.studies[study]
        return [
            n for n in self._methods if self._known.methods[n].enters(kind.has_time, kind.offers)
        ]

    def replicates(self, study: str) -> int:
        if study in APPLICATIONS:
            return 1
        given = self._settings["replicates"]
        count = given.get(study) if isinstance(given, dict) else given
        return int(count or self._known.studies[study].published_replicates)

    def time_limit(self, method: str) -> float:
        return float(self._known.methods[method].time_limit or self._settings["time_limit"])

    def method_address(self, method: str) -> str:
        return address_of(self._known.methods[method])

    def study_address(self, study: str) -> str:
        return self._known.study_address(study)

    # Files

    @property
    def tables(self) -> list[str]:
        return [f"results/{name}.csv" for name in TABLES]

    @property
    def exhibits(self) -> list[str]:
        """Each study's figures, and each application's tables and figures."""
        files = [f"results/{name}/contest.csv" for name in self.contests]
        files += [file for name in self.applications for file in self.outputs(name)]
        for study in self.studies:
            figures = ["boxplot", "tradeoff", "fields"]
            figures += ["angles"] * self._known.studies[study].has_angle
            files += [f"results/{study}/{figure}.png" for figure in figures]
        return files

    def outputs(self, application: str) -> list[str]:
        return [f"results/{application}/{file}" for file in APPLICATIONS[application].outputs]

    @property
    def application_claims(self) -> list[str]:
        return [file for file in self.exhibits if file.endswith("/claims.csv")]

    def score_files(self, *studies: str) -> list[str]:
        return [
            f"results/{study}/fits/{method}/{batch}.json"
            for study in studies
            for method in self.methods(study)
            for batch in self._batches(study, method)
        ]

    def first_samples(self, study: str) -> str:
        return f"results/{study}/samples/{self._batches(study, self.methods(study)[0])[0]}.pickle"

    def first_fields(self, study: str) -> list[str]:
        return [
            f"results/{study}/fits/{method}/{self._batches(study, method)[0]}.npy"
            for method in self.methods(study)
        ]

    def _find_batches(self, study: str, method: str) -> list[str]:
        fitted = batches.stored(RESULTS / study / "fits" / method, ".json")
        drawn = batches.stored(RESULTS / study / "samples", ".pickle")
        size = int(self._settings["batch_size"])
        return list(
            map(batches.label, batches.cover(self.replicates(study), size, [fitted, drawn]))
        )

    # What a job's result depends on, besides its files

    def study_code(self, study: str) -> str:
        if study in APPLICATIONS:
            return self._code.of(f"simulations.applications.{study}", ignoring=JUDGING)
        home, kind = self._known.homes[study], type(self._known.studies[study])
        own = self._code.of(home.__name__, kind.__name__, ignoring=JUDGING)
        return digest_of(own, *self._of_study[study].contents)

    def analysis_code(self, application: str) -> str:
        return self._code.of(f"simulations.applications.{application}")

    def _method_code(self, name: str) -> str:
        method, uses = self._known.methods[name], self._of_method[name]
        own = self._code.of(method.__module__, method.__name__)
        return digest_of(self._scoring_code, own, uses.software, *uses.contents)

    @cached_property
    def _scoring_code(self) -> str:
        return self._code.of("simulations.scoring", ignoring=JUDGING)

    @cached_property
    def summary_code(self) -> str:
        template = Path(__file__).parents[1] / "report" / "page.html"
        modules = [
            "simulations.run.summarise",
            *(self._known.homes[s].__name__ for s in self.studies),
        ]
        return digest_of(template.read_bytes(), *map(self._code.of, modules))

    @cached_property
    def provenance(self) -> str:
        """What provenance.json holds."""
        studies = {
            study: {"replicates": self.replicates(study), "code": self.study_code(study)}
            for study in [*self.studies, *self.applications]
        }
        methods = {
            name: {"code": self.method_code(name), "software": self._of_method[name].software}
            for name in self._methods
            if name in self._racing
        }
        record = provenance.software() | {"seeds": provenance.SEEDS, "config": self._settings}
        packages = dict(sorted(self._code.packages.items()))
        return json.dumps(record | {"packages": packages, "studies": studies, "methods": methods})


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
