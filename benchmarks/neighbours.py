"""What `gpboost` gains from twice the neighbours, and `forest` from twice the trees.

python -m benchmarks.neighbours [--folds N] [DATASET ...]
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from competitors import Method, Sample
from competitors.forest import Forest
from competitors.gp_boost import GPBoost
from simulations.league.datasets import our_datasets
from simulations.league.race import Fold
from simulations.league.reading import race_of

SIZES = {GPBoost: "neighbours", Forest: "n_trees"}


def held_out_rmse(method: Method, whole: Sample, folds: Sequence[Fold]) -> float:
    errors = []
    for fold in folds:
        method.fit(replace(whole, X=whole.X[fold.fitted], y=whole.y[fold.fitted]))
        errors.append(method.predict(whole.X[fold.held]) - whole.y[fold.held])
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def main() -> None:
    available = our_datasets()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="*", default=["narain", "ozone2", "colorado", "pm10"])
    parser.add_argument("--folds", type=int, default=2, help="how many of each task's five")
    options = parser.parse_args()
    if unknown := set(options.datasets) - set(available):
        parser.error(f"no data set {', '.join(sorted(unknown))}; there are {', '.join(available)}")
    for name in options.datasets:
        race = race_of(available[name], range(1), 5)
        for task in ("sites", "gaps"):
            if not (folds := [it for it in race.folds if it.task == task][: options.folds]):
                continue
            for kind, size in SIZES.items():
                doubled = kind()
                setattr(doubled, size, 2 * getattr(kind, size))
                usual, larger = (held_out_rmse(it, race.sample, folds) for it in (kind(), doubled))
                figures = f"RMSE {usual:.4g}, doubled {larger:.4g}, gain {1 - larger / usual:+.1%}"
                print(f"{name}, {task}, {kind.name}: {figures}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
