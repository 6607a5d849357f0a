"""Data sets as folders: finding them, and checking what their dataset.yaml says."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml
from jsonschema import Draft202012Validator

from competitors.registry import require_free_name
from simulations.bundle import DATASETS, WORKFLOW
from simulations.run.config import unknown_name
from simulations.sources import data_home
from stpde import InputError

MANIFEST = "dataset.yaml"
BOUNDARY_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".zip", ".kml", ".kmz", ".fgb", ".wkt")


@dataclass(frozen=True)
class RealData:
    """A folder with a table, any boundary, and a dataset.yaml that names the columns."""

    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @cached_property
    def settings(self) -> Mapping[str, Any]:
        file = self.folder / MANIFEST
        try:
            given = yaml.safe_load(file.read_bytes())
        except (OSError, yaml.YAMLError) as error:
            raise InputError(f"{file} cannot be read: {' '.join(str(error).split())}") from None
        if isinstance(given, dict):
            given = {key: value for key, value in given.items() if value is not None}
        if problems := _problems(given):
            raise InputError(f"{file}: {' '.join(problems)}")
        return given

    @property
    def has_time(self) -> bool:
        return "time" in self.settings

    @property
    def about(self) -> dict[str, Any]:
        """For the report."""
        said = {key: self.settings.get(key) for key in ["description", "citation", "licence"]}
        said["description"] = said["description"] or self.settings["value"]
        return said | {"has_time": self.has_time}

    @property
    def observations(self) -> Path:
        return self._file(self.settings.get("observations", "observations.csv"))

    @property
    def boundary(self) -> Path | None:
        """The file named; or else one called boundary, or the folder's only file of shapes."""
        if "boundary" in self.settings:
            return self._file(self.settings["boundary"])
        files = sorted(set(self.folder.iterdir()) - {self.observations, self.land})
        shapes = [file for file in files if file.suffix.lower() in BOUNDARY_SUFFIXES]
        found = [file for file in [*shapes, *self.folder.glob("*.csv")] if file.stem == "boundary"]
        found = found or [file for file in shapes if file.suffix.lower() not in (".json", ".zip")]
        if len(found) > 1:
            names = " and ".join(file.name for file in found)
            raise InputError(f"{self.folder} has {names}. Name one as `boundary` in {MANIFEST}.")
        return found[0] if found else None

    @property
    def land(self) -> Path | None:
        """The file named, or else one of shapes that is called land."""
        if "land" in self.settings:
            return self._file(self.settings["land"])
        found = [self.folder / f"land{suffix}" for suffix in BOUNDARY_SUFFIXES]
        return next(filter(Path.is_file, found), None)

    @property
    def files(self) -> list[Path]:
        """All that its folds depend on, dataset.yaml first. A shapefile is several files."""
        files = [self.folder / MANIFEST, self.observations]
        for shapes in filter(None, [self.boundary, self.land]):
            files += sorted(it for it in shapes.parent.iterdir() if it.stem == shapes.stem)
        return [file for file in dict.fromkeys(files) if file.is_file()]

    @cached_property
    def n_rows(self) -> int:
        """About how many, without reading the table."""
        with self.observations.open("rb") as lines:
            return sum(1 for _ in lines) - 1

    @property
    def n_folds(self) -> int:
        return self.settings.get("folds", 5)

    @property
    def repeats(self) -> int:
        """Repeats of the cross-validation: fewer for large sets, whose folds matter less."""
        if "split" in self.settings:
            return 1
        usual = 3 if self.n_rows <= 250 else 2 if self.n_rows <= 1000 else 1
        return self.settings.get("repeats", usual)

    def _file(self, name: str) -> Path:
        if not (file := self.folder / name).is_file():
            raise InputError(f"The data set {self.folder} has no {name}.")
        return file


def our_datasets() -> dict[str, RealData]:
    """Those that ship, and those that have been fetched."""
    return {data.name: data for data in [*_sets_in(DATASETS), *_sets_in(data_home())]}


def find_datasets(collections: Iterable[Path]) -> tuple[dict[str, RealData], list[str]]:
    """The sets in these folders, and remarks on what looks like a set but is none."""
    own: dict[str, RealData] = {}
    remarks = []
    for collection in dict.fromkeys(collections):
        if not collection.is_dir():
            raise InputError(f"The folder of data sets {collection} does not exist.")
        if {"{", "}"} & set(str(collection)):
            raise InputError(
                f"Snakemake takes the braces in {collection} for wildcards. Rename it."
            )
        if not (found := _sets_in(collection)):
            raise InputError(f"Neither {collection} nor any folder in it has a {MANIFEST}.")
        for data in found:
            require_free_name(data.name, own, f"the data set {data.folder}")
            own[data.name] = data
        remarks += [
            f"{table.parent} is left out, as it has no {MANIFEST}."
            for table in sorted(collection.glob("*/observations.csv"))
            if not table.with_name(MANIFEST).exists()
        ]
    return own, remarks


def _sets_in(collection: Path) -> list[RealData]:
    files = [*collection.glob(MANIFEST), *sorted(collection.glob(f"*/{MANIFEST}"))]
    return [RealData(file.parent) for file in files if not file.parent.name.startswith(".")]


def _problems(settings: object) -> list[str]:
    schema = yaml.safe_load((WORKFLOW / "dataset.schema.yaml").read_bytes())
    if not isinstance(settings, dict):
        return ["it needs the lines `x: COLUMN`, `y: COLUMN` and `value: COLUMN`."]
    valid = list(schema["properties"])
    problems = [unknown_name(key, "keys", valid) for key in settings if key not in valid]
    for error in Draft202012Validator(schema).iter_errors(settings):
        problem = f"{error.path[0]}: {error.message}." if error.path else f"{error.message}."
        if error.validator == "type" and isinstance(error.instance, int | float):
            problem += " Put it in quotes."
        problems.append(problem)
    return problems
