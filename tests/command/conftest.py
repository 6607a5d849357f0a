import io
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import shapely
from problems import ELL, in_space_time

from stpde.cli.arguments import parser
from stpde.cli.dataset import read_dataset
from stpde.cli.main import main
from stpde.cli.remarks import remarks


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        return pd.read_csv(io.StringIO(self.out))


@pytest.fixture
def stpde(capsys, tmp_path, monkeypatch):
    """Runs a command line, or its words, in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(line.split() if isinstance(line, str) else line)
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Reads a table as `fit` does, and gives its notes too."""
    monkeypatch.chdir(tmp_path)

    def run(content, flags="--x x --y y --value z", name="data"):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        with remarks() as said:
            data = read_dataset(parser().parse_args(f"fit {name} --out out {flags}".split()))
        return data, " ".join(said["notes"])

    return run


@pytest.fixture(scope="session")
def survey():
    """Five visits to 25 sites in an L-shaped lake with an island, in UTM metres."""
    X, z = in_space_time(n_covariates=1)
    return pd.DataFrame(
        {
            "x": (1000 * X[:, 0] + 500_000).round(1),
            "y": (1000 * X[:, 1] + 5_000_000).round(1),
            "date": pd.Timestamp("2020-03-10") + pd.to_timedelta(4 * X[:, 2], "D"),
            "depth": X[:, 3].round(2),
            "bed": np.resize(["sand", "mud", "Geröll"], len(z)),
            "z": (z + np.resize([2, 0, 0], len(z))).round(2),
        }
    )


@pytest.fixture(scope="session")
def lake():
    return shapely.transform(ELL, lambda points: 1000 * points + [500_000, 5_000_000])
