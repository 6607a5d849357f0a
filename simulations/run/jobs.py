"""The workflow's stages as commands: python -m simulations.run.jobs STAGE ARGUMENT ...

A stage imports what only it needs, because start-up is paid by every job.
"""

import gc
import json
import pickle
import sys
from importlib import import_module
from pathlib import Path

import numpy as np

from competitors.sweeps import Address
from simulations.league.race import Race, score_race
from simulations.run import batches
from simulations.scoring import Batch, score_batch
from stpde import InputError
from stpde.io.atomic import atomic_path, write_text


def simulate(address: str, batch: str, out: str) -> None:
    from simulations.catalogue import study_at

    study = study_at(address)
    replicates = [study.checked_draw(number) for number in batches.parse(batch)]
    _store(Batch(study.name, study.grid, replicates), out)


def split(application: str, out: str, *data: str) -> None:
    _store(import_module(f"simulations.applications.{application}").contest(*map(Path, data)), out)


def folds(manifest: str, batch: str, count: str, out: str) -> None:
    from simulations.league.datasets import RealData
    from simulations.league.reading import race_of

    _store(race_of(RealData(Path(manifest).parent), batches.parse(batch), int(count)), out)


def analyse(application: str, folder: str, *data: str) -> None:
    import_module(f"simulations.applications.{application}").analyse(*map(Path, [*data, folder]))


def fit(address: str, time_limit: str, samples: str, scores: str, field: str) -> None:
    """`field` gets a study's first estimate, or on real data the squared errors by site."""
    from simulations.isolation import Isolated

    batch, name = pickle.loads(Path(samples).read_bytes()), Address.parse(address).name
    if isinstance(batch, Batch) and batch.held_out:
        batch = Race.of_contest(batch)
    score = score_race if isinstance(batch, Race) else score_batch
    with Isolated(address, float(time_limit)) as run:
        rows, values = score(batch, name, run)
    with atomic_path(field) as path:
        np.save(path, values)
    write_text(json.dumps(rows), scores)


def provenance(record: str, out: str) -> None:
    write_text(json.dumps(json.loads(record), indent=2) + "\n", out)


def _store(batch: Batch | Race, out: str) -> None:
    with atomic_path(out) as path:
        path.write_bytes(pickle.dumps(batch))


if __name__ == "__main__":
    gc.set_threshold(200_000)  # imports leave no garbage, and looking for it slows them by a sixth
    name, *arguments = sys.argv[1:]
    stages = {it.__name__: it for it in (simulate, split, folds, analyse, fit, provenance)}
    stage = stages.get(name) or getattr(import_module("simulations.run.summarise"), name)
    try:
        stage(*arguments)
    except InputError as error:
        sys.exit(f"Error: {error}")
    gc.freeze()  # nor need the interpreter look for any as it exits
