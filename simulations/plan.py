"""What a run of the workflow consists of: its studies, methods, batches and files."""

import hashlib
import inspect
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError

from competitors import Method, find_methods
from simulations.applications import DAY_BY_DAY
from simulations.config import check_config
from simulations.studies import STUDIES
from stpde import InputError

ROOT = Path(__file__).resolve().parents[1]
EVERY_STUDY = [*STUDIES, "swiss", "pm10"]
# Our own methods lead in tables and figures.
OURS = "competitors.pde"


def load_plan(config: Mapping[str, Any], schema: Path) -> "Plan":
    """The plan, or an error that Snakemake prints briefly."""
    try:
        return Plan(config, schema)
    except InputError as error:
        raise WorkflowError(str(error)) from None


def _results(folder: str, names: str) -> list[str]:
    return [f"results/{folder}{name}" for name in names.split()]


class Plan:
    """The checked settings."""

    tables = _results("", "scores.csv summary.csv wilcoxon.csv beta.csv angles.csv claims.csv")
    swiss_outputs = _results("swiss/", "claims.csv anisotropy.csv contest.csv map.png")
    venice_outputs = _results("venice/", "claims.csv beta.csv maps.png towns.png")
    pm10_outputs = _results("pm10/", "contest.csv map.png")
    pm10_data = ROOT / "examples" / "pm10.csv"
    swiss_data = ROOT / "examples" / "swiss_rainfall.csv"

    def __init__(self, config: Mapping[str, Any], schema: Path) -> None:
        settings = {key: _from_command_line(value) for key, value in config.items()}
        check_config(settings, schema, {})
        plugins = [_resolve(plugin) for plugin in settings["plugins"]]
        self._classes = find_methods(plugins)
        every_method = sorted(
            self._classes, key=lambda name: self._classes[name].__module__ != OURS
        )
        check_config(settings, schema, {"studies": EVERY_STUDY, "methods": every_method})

        self._methods = settings["methods"] or every_method
        self._replicates, self._batch_size = settings["replicates"], settings["batch_size"]
        wanted = settings["studies"] or EVERY_STUDY
        entered = [study for study in wanted if self.methods(study)]
        if not entered:
            raise InputError(f"None of {', '.join(self._methods)} applies to {', '.join(wanted)}.")
        self.studies = [study for study in entered if study in STUDIES]
        self._applications = [self.swiss_outputs] * ("swiss" in entered)
        self._applications += [self.pm10_outputs] * ("pm10" in entered)
        self.notes = ""
        if left_out := [study for study in wanted if study not in entered]:
            self.notes += f"None of the methods applies to {', '.join(left_out)}.\n"
        self.venice_inputs: list[Path] = []
        if settings["venice"] is None:
            self.notes += "The Venice application is left out; add it with --config venice=DIR.\n"
        else:
            self.venice_inputs = _venice_files(_resolve(settings["venice"]))
            self._applications.append(self.venice_outputs)

    def methods(self, study: str) -> list[str]:
        """The chosen methods that enter this kind of study."""
        has_time = STUDIES[study].has_time if study in STUDIES else study == "pm10"
        kind, daily = "in_space_time" if has_time else "in_space", DAY_BY_DAY * (study == "pm10")
        offers = set(STUDIES[study].offers if study in STUDIES else ())
        return [
            name
            for name in self._methods
            if (getattr(self._classes[name], kind) or name in daily)
            and offers >= set(self._classes[name].needs)
        ]

    def batches(self, study: str) -> list[str]:
        """Ranges of replicates, written first-last."""
        count = int(self._replicates or STUDIES[study].published_replicates)
        starts = range(0, count, int(self._batch_size))
        return [f"{start}-{min(start + starts.step, count) - 1}" for start in starts]

    @property
    def targets(self) -> list[str]:
        targets = [*self.tables, *(file for files in self._applications for file in files)]
        for study in self.studies:
            angles = " angles.png" if STUDIES[study].has_angle else ""
            targets += _results(f"{study}/", f"boxplot.png fields.png{angles}")
        return targets

    @property
    def application_claims(self) -> list[str]:
        return [
            file for files in self._applications for file in files if file.endswith("claims.csv")
        ]

    @property
    def score_files(self) -> list[str]:
        return [
            f"results/{study}/fits/{method}/{batch}.csv"
            for study in self.studies
            for method in self.methods(study)
            for batch in self.batches(study)
        ]

    def first_samples(self, study: str) -> str:
        return f"results/{study}/samples/{self.batches(study)[0]}.pickle"

    def first_fields(self, study: str) -> list[str]:
        batch = self.batches(study)[0]
        return [f"results/{study}/fits/{method}/{batch}.npy" for method in self.methods(study)]

    def address(self, method: str) -> str:
        """How a job finds the method."""
        return f"{method}:{self._source(method)}"

    # Snakemake does not see an edit to an imported module, so each stage's sources are hashed.

    @cached_property
    def simulation_code(self) -> str:
        return _fingerprint("simulations/study.py", "simulations/studies", "simulations/fields")

    def method_code(self, method: str) -> str:
        family = [base for base in self._classes[method].__mro__ if issubclass(base, Method)]
        return self._shared_fit_code + _fingerprint(*map(inspect.getfile, family))

    @cached_property
    def summary_code(self) -> str:
        return _fingerprint("simulations")

    @cached_property
    def application_code(self) -> str:
        return _fingerprint(
            "stpde", "simulations/applications", "simulations/figures", "simulations/folds.py"
        )

    @cached_property
    def _shared_fit_code(self) -> str:
        return _fingerprint("stpde", "competitors/parts", "simulations/scoring.py")

    def _source(self, method: str) -> Path:
        return Path(inspect.getfile(self._classes[method]))


def _from_command_line(value: Any) -> Any:
    """Snakemake reads `key=null` as text."""
    return None if value == "null" else value


def _resolve(text: str) -> Path:
    """A path from the working directory or else, where -d moved that, from the shell's."""
    path = Path(text).expanduser()
    return (path if path.exists() else os.environ.get("PWD", "") / path).resolve()


def _venice_files(folder: Path) -> list[Path]:
    files = [folder / "observations.csv", folder / "boundary.geojson"]
    missing = [file.name for file in files if not file.is_file()]
    if missing:
        raise InputError(f"The Venice folder {folder} has no {' and no '.join(missing)}.")
    return files


def _fingerprint(*places: str) -> str:
    digest = hashlib.sha256()
    for path in (ROOT / place for place in places):
        for file in sorted(path.rglob("*.py")) if path.is_dir() else [path]:
            digest.update(file.read_bytes())
    return digest.hexdigest()
