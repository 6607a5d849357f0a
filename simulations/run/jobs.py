"""The workflow's stages as commands: python -m simulations.run.jobs STAGE ARGUMENT ...

A stage imports what only it needs, because start-up is paid by every job.
"""

import json
import pickle
import sys
from importlib import import_module
from pathlib import Path

import numpy as np

from simulations.run import batches
from simulations.scoring import Batch, score_batch
from stpde.io.atomic import atomic_path, write_text


def simulate(address: str, batch: str, out: str) -> None:
    from simulations.catalogue import study_at

    study = study_at(address)
    replicates = [study.checked_draw(number) for number in batches.parse(batch)]
    _store(Batch(study.name, study.grid, replicates), out)


def split(application: str, out: str, *data: str) -> None:
    _store(import_module(f"simulations.applications.{application}").contest(*map(Path, data)), out)


def analyse(application: str, folder: str, *data: str) -> None:
    import_module(f"simulations.applications.{application}").analyse(*map(Path, [*data, folder]))


def fit(address: str, time_limit: str, samples: str, scores: str, field: str) -> None:
    from simulations.isolation import Isolated

    batch = pickle.loads(Path(samples).read_bytes())
    with Isolated(address, float(time_limit)) as run:
        rows, first_field = score_batch(batch, address.partition(":")[0], run)
    with atomic_path(field) as path:
        np.save(path, first_field)
    write_text(json.dumps(rows), scores)


def provenance(record: str, out: str) -> None:
    write_text(json.dumps(json.loads(record), indent=2) + "\n", out)


def _store(batch: Batch, out: str) -> None:
    with atomic_path(out) as path:
        path.write_bytes(pickle.dumps(batch))


if __name__ == "__main__":
    name, *arguments = sys.argv[1:]
    stages = {stage.__name__: stage for stage in (simulate, split, analyse, fit, provenance)}
    (stages.get(name) or getattr(import_module("simulations.run.summarise"), name))(*arguments)
