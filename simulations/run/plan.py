"""A run of the workflow as files, and what each depends on."""

import json
from collections.abc import Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError

from competitors import Method
from competitors.definitions import home_of
from competitors.registry import address_of, is_ours
from competitors.sweeps import variant_of
from simulations.applications import APPLICATIONS
from simulations.run import batches, outside, provenance
from simulations.run.config import checked_settings
from simulations.run.entries import Entries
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
    return "|".join(names).replace(".", r"\.") or "(?!)"


def with_pdf(*files: str) -> list[str]:
    """Each figure is drawn in both forms."""
    return [*files, *(file.removesuffix("png") + "pdf" for file in files if file.endswith(".png"))]


class Plan:
    """The checked settings."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self._settings, self._code = checked_settings(config), Fingerprints()
        self._entries = entries = Entries(self._settings)
        self._known, self._classes = entries.known, entries.classes
        self.studies, self.datasets = entries.studies, entries.datasets
        self.leagues, self.contests = entries.leagues, entries.contests
        self.applications = entries.applications
        self.notes = "".join(f"{note}\n" for note in entries.notes)
        self.method_code, self._batches = cache(self._method_code), cache(self._find_batches)
        self._of_method = {name: outside.of_method(self._classes[name]) for name in entries.racing}
        self._of_study = {it: outside.of_study(self._known.studies[it]) for it in self.studies}
        self.data_files = {name: data.files for name, data in self.datasets.items()}

    def methods(self, study: str) -> list[str]:
        """The chosen methods that enter this kind of study."""
        return self._entries.methods(study)

    def replicates(self, study: str) -> int:
        return self._entries.replicates(study)

    def n_folds(self, dataset: str) -> int:
        return int(self._settings["folds"] or self.datasets[dataset].n_folds)

    def time_limit(self, method: str) -> float:
        return float(self._classes[method].time_limit or self._settings["time_limit"])

    def method_address(self, method: str) -> str:
        return address_of(self._classes[method])

    def study_address(self, study: str) -> str:
        return self._known.study_address(study)

    def study_addresses(self, races: list[str]) -> list[str]:
        return [self.study_address(race) for race in races if race in self.studies]

    @cached_property
    def sweeps(self) -> dict[str, list[str]]:
        """By their common name, the races in which they or a method come in several variants."""
        families = {race: [race] for race in self.leagues}
        for study in self.studies:
            families.setdefault(variant_of(self._known.studies[study]).base, []).append(study)

        def is_swept(studies: list[str]) -> bool:
            bases = [variant_of(self._classes[name]).base for name in self.methods(studies[0])]
            return len(studies) > 1 or len(set(bases)) < len(bases)

        return {base: studies for base, studies in families.items() if is_swept(studies)}

    def roster(self, *races: str) -> str:
        """What tables and figures need to know of these races' methods and data sets, as JSON."""
        classes = {name: self._classes[name] for race in races for name in self.methods(race)}
        variants = {name: variant_of(method) for name, method in classes.items()}
        sets = filter(None, map(self._entries.dataset_of, races))
        return json.dumps(
            {
                "ours": [name for name, method in classes.items() if is_ours(method)],
                "variants": {n: [it.base, it.factors] for n, it in variants.items() if it.values},
                "datasets": {data.name: data.about for data in sets},
            }
        )

    # Files

    @property
    def tables(self) -> list[str]:
        return [f"results/{name}.csv" for name in TABLES]

    @property
    def report_files(self) -> list[str]:
        """The league's, each study's and each application's own tables and figures."""
        league = ["results/league.csv", "results/league_scores.csv", "results/league.png"]
        files = league if self.datasets else []
        files += [f"results/{it}/contest.csv" for it in self.contests]
        files += [file for name in self.applications for file in self.outputs(name)]
        for study in self.studies:
            figures = ["boxplot", "tradeoff", "fields"]
            if self._known.studies[study].has_angle:
                figures.append("angles")
            files += [f"results/{study}/{figure}.png" for figure in figures]
        files += [f"results/{base}/sweep.{kind}" for base in self.sweeps for kind in ("png", "csv")]
        return list(dict.fromkeys(with_pdf(*files)))

    exhibits = report_files  # its released name

    def outputs(self, application: str) -> list[str]:
        return with_pdf(
            *(f"results/{application}/{it}" for it in APPLICATIONS[application].outputs)
        )

    @property
    def application_claims(self) -> list[str]:
        return [file for file in self.report_files if file.endswith("/claims.csv")]

    def score_files(self, *studies: str, suffix: str = ".json") -> list[str]:
        return [
            f"results/{study}/fits/{method}/{batch}{suffix}"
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
        home, it = self._known.homes[study], self._known.studies[study]
        own = self._code.of(home.__name__, type(it).__name__, ignoring=JUDGING)
        return digest_of(own, *self._of_study[study].contents, *_factors(it))

    @cached_property
    def folds_code(self) -> str:
        return self._code.of("simulations.league.reading", ignoring=JUDGING)

    def analysis_code(self, application: str) -> str:
        return self._code.of(f"simulations.applications.{application}")

    def _method_code(self, name: str) -> str:
        method, uses = self._classes[name], self._of_method[name]
        # A derived class has a base that its module never mentions.
        kinds = [kind for kind in method.__mro__[:2] if issubclass(kind, Method)]
        own = [self._code.of(home_of(kind), kind.__name__) for kind in kinds]
        return digest_of(self._scoring_code, *own, uses.software, *uses.contents, *_factors(method))

    @cached_property
    def _scoring_code(self) -> str:
        modules = ["simulations.scoring", "simulations.league.race"]
        return digest_of(*(self._code.of(module, ignoring=JUDGING) for module in modules))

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
        datasets = {
            name: {
                "replicates": self.replicates(race),
                "folds": self.n_folds(name),
                "code": self.folds_code,
                "files": digest_of(*(file.read_bytes() for file in self.data_files[name])),
            }
            for name, race in zip(self.datasets, self.leagues, strict=True)
        }
        methods = {
            name: {"code": self.method_code(name), "software": uses.software}
            for name, uses in self._of_method.items()
        }
        record = provenance.software() | {"seeds": provenance.SEEDS, "config": self._settings}
        record |= {"packages": dict(sorted(self._code.packages.items()))}
        return json.dumps(record | {"studies": studies, "datasets": datasets, "methods": methods})


def _factors(owner: object) -> list[str]:
    return [repr(factor) for factor in variant_of(owner).factors.items()]
