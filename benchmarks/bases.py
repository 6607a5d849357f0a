"""What the GAMs gain from twice their basis: python -m benchmarks.bases [REPLICATES]"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from competitors import Sample
from competitors.parts.tensor_smooth import TensorSmooth
from competitors.py_gam import TensorGam
from competitors.soap_anisotropic import AnisotropicSoapFilm
from competitors.soap_film import SoapFilm, SoapFilmReml
from competitors.thin_plate import ThinPlate, ThinPlateReml
from simulations.catalogue import Catalogue
from simulations.league.datasets import our_datasets
from simulations.league.reading import race_of
from stpde.arrays import Floats

RIVALS: list[type[TensorSmooth]] = [SoapFilm, SoapFilmReml, AnisotropicSoapFilm]
RIVALS += [ThinPlate, ThinPlateReml, TensorGam]
STUDIES = ["cshape", "cshape_long", "holed_moving", "matern", "holed", "holed_matern"]
DATASETS = ["narain", "ozone2"]
FIRST = 1000  # far from the benchmark's own replicates

Case = tuple[Sample, Floats, Floats]  # what is fitted, where it is scored, and against what


def simulated(name: str, count: int) -> Iterator[Case]:
    study = Catalogue().studies[name]
    for replicate in map(study.draw, range(FIRST, FIRST + count)):
        yield replicate.sample, study.grid, replicate.truth


def held_out(name: str, count: int) -> Iterator[Case]:
    race = race_of(our_datasets()[name], range(1), 5)
    X, y = race.sample.X, race.sample.y
    for fold in islice((fold for fold in race.folds if fold.task == "sites"), count):
        yield replace(race.sample, X=X[fold.fitted], y=y[fold.fitted]), X[fold.held], y[fold.held]


def mean_rmse(method: TensorSmooth, basis_scale: float, cases: list[Case]) -> float:
    method.basis_scale, errors = basis_scale, []
    for sample, points, truth in cases:
        method.fit(sample)
        errors.append(np.sqrt(np.mean((method.predict(points) - truth) ** 2)))
    return float(np.mean(errors))


def doubling(cases: list[Case]) -> dict[str, str]:
    """Each rival's RMSE, and its change with twice the basis."""
    row = {}
    for kind in RIVALS:
        if kind.enters(cases[0][0].has_time):
            own, doubled = (mean_rmse(kind(), scale, cases) for scale in (1, 2))
            row[kind.name] = f"{own:.3g}, {doubled / own - 1:+.1%}"
    return row


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    rows = {name: doubling(list(simulated(name, count))) for name in STUDIES}
    rows |= {name: doubling(list(held_out(name, count))) for name in DATASETS}
    print(pd.DataFrame(rows).T[[kind.name for kind in RIVALS]].fillna("").to_string())
