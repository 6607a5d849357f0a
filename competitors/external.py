"""A method in another language, which exchanges CSV files with the benchmark."""

import inspect
import subprocess
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import ClassVar

import numpy as np
import pandas as pd
import shapely

from competitors.method import Method, Sample
from stpde.arrays import Floats


class External(Method):
    """Runs `INTERPRETER SCRIPT STEP` in a scratch folder, where the script may keep its model.

    The step `fit` reads data.csv and boundary.csv, and may write estimates.csv. The steps
    `predict` and `se` read points.csv, and write values.csv. An estimate named `noise_variance` is
    the method's own.
    """

    interpreter: ClassVar[Sequence[str]]
    script: ClassVar[str]  # relative to the file that names it
    # A command that prints the versions in use, and fails if something is not installed.
    version_command: ClassVar[Sequence[str]] = ()
    gives_se: ClassVar[bool] = False

    @classmethod
    def files(cls) -> list[Path]:
        owner = next(base for base in cls.__mro__ if "script" in vars(base))
        return [Path(inspect.getfile(owner)).parent / cls.script]

    @classmethod
    def software(cls) -> str:
        return _versions(*cls.version_command or [*cls.interpreter[:1], "--version"])[1]

    def decline(self, sample: Sample) -> str | None:
        present, text = _versions(*self.version_command or [*self.interpreter[:1], "--version"])
        return None if present else text

    def tables(self, sample: Sample) -> dict[str, pd.DataFrame]:
        """The files for the step `fit`, by name."""
        rings = shapely.get_rings(shapely.get_parts(sample.domain))
        vertices, ring = shapely.get_coordinates(rings, return_index=True)
        return {
            "data": pd.DataFrame(sample.X, columns=self._columns).assign(z=sample.y),
            "boundary": pd.DataFrame(vertices, columns=["x", "y"]).assign(ring=ring + 1),
        }

    def fit(self, sample: Sample) -> None:
        self._scratch = TemporaryDirectory(prefix="stpde-")  # removed once it is replaced
        self._folder = Path(self._scratch.name)
        covariates = [f"w{i + 1}" for i in range(sample.covariates.shape[1])]
        self._columns = ["x", "y", "t"][: sample.n_axes] + covariates
        for name, table in self.tables(sample).items():
            table.to_csv(self._folder / f"{name}.csv", index=False)
        self._run("fit")

    def predict(self, X: Floats) -> Floats:
        return self._values("predict", X)

    def predict_se(self, X: Floats) -> Floats | None:
        return self._values("se", X) if self.gives_se else None

    def noise_variance(self) -> float | None:
        return self.estimates().get("noise_variance")

    def estimates(self) -> dict[str, float]:
        file = self._folder / "estimates.csv"
        return pd.read_csv(file).iloc[0].astype(float).to_dict() if file.exists() else {}

    def _values(self, step: str, X: Floats) -> Floats:
        pd.DataFrame(X, columns=self._columns).to_csv(self._folder / "points.csv", index=False)
        answer = self._folder / "values.csv"
        answer.unlink(missing_ok=True)
        self._run(step)
        if not answer.exists():
            raise RuntimeError(f"the step {step} of {self.script} wrote no {answer.name}")
        table = pd.read_csv(answer, skip_blank_lines=False)
        return np.asarray(table["value"], dtype=float)

    def _run(self, step: str) -> None:
        done = _captured([*self.interpreter, str(self.files()[0]), step], self._folder)
        print(done.stdout, end="", file=sys.stderr)  # for the log
        if done.returncode:
            said = " ".join(done.stdout.split())[-300:]
            raise RuntimeError(f"{self.script} {step} ended with status {done.returncode}: {said}")


def r_versions(package: str) -> list[str]:
    """The `version_command` of a method that needs this R package."""
    versions = f'cat("R", format(getRversion()), "{package}", format(packageVersion("{package}")))'
    return ["Rscript", "-e", versions]


@cache
def _versions(*command: str) -> tuple[bool, str]:
    """Whether the software is here, with its versions or else what is wrong."""
    try:
        done = _captured(command)
    except OSError:
        return False, f"{command[0]} is not installed"
    said = " ".join(done.stdout.split())[:200]
    return (False, f"{command[0]} lacks something: {said}") if done.returncode else (True, said)


def _captured(command: Sequence[str], folder: Path | None = None) -> subprocess.CompletedProcess:
    return subprocess.run(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
