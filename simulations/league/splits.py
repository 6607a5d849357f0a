"""From a table in its region to a race: which rows each fold of each task fits and holds out."""

from collections.abc import Iterator
from math import ceil

import numpy as np
import shapely

from competitors import Sample
from simulations.folds import assign_folds, within_reach
from simulations.league.race import Fold
from simulations.study import generator
from stpde import Mesh
from stpde.arrays import Indices, distinct_sites
from stpde.cli.dataset import Dataset
from stpde.errors import counted, note
from stpde.geometry.polygons import Domain

ENOUGH_GAPS = 1_000  # rows in a repeat, after which further folds would add only time
FEWEST_TIMES_BEFORE = 2  # a forecast
HORIZON = 0.01  # of the times


def sample_of(data: Dataset, mesh: Mesh, family: str = "gaussian") -> Sample:
    bounded = data.domain is not None
    return Sample(data.X, data.y, region_of(data, mesh), data.has_time, bounded, family=family)


def region_of(data: Dataset, mesh: Mesh) -> Domain:
    """The pieces of the region that have data; or with no boundary, a frame around the sites."""
    sites = distinct_sites(data.X)[0]
    if data.domain is not None:
        return mesh.pieces_holding(sites).outline
    return shapely.multipoints(sites).convex_hull.buffer(0.05 * np.ptp(sites, axis=0).max(), 4)


def note_unscored(folds: list[Fold], n_rows: int) -> None:
    """For folds that should hold out every row once."""
    if unscored := n_rows - sum(fold.held.sum() for fold in folds):
        note(
            f"{counted(unscored, 'row')} could not be held out, as no other fold has that piece "
            "of the region, that first or last time, or that level of a covariate."
        )


class Splitter:
    """Makes folds that hold out only rows that can be predicted from the rest."""

    def __init__(self, name: str, data: Dataset, mesh: Mesh) -> None:
        self._name, self._points = name, data.X[:, : len(data.layout.axes)]
        self._site, self._piece = distinct_sites(data.X)[1], mesh.piece_of(data.X[:, :2])
        self._times = data.X[:, 2] if data.has_time else None
        widths = [len(data.layout.axes), *(len(one.effects) for one in data.layout.covariates)]
        self._levels: list[Indices] = [
            np.unique(columns, axis=0, return_inverse=True)[1]
            for columns in np.hsplit(data.X, np.cumsum(widths))[1:-1]
            if np.isin(columns, [0, 1]).all()
        ]

    def repeat(self, replicate: int, count: int) -> list[Fold]:
        """The folds of every task that the data allow. Forecasts are not random, so come once."""
        seed = int(generator(self._name, replicate).integers(2**32))
        count_of_sites = min(count, self._site.max() + 1)
        folds = self.given(assign_folds(self._points, "site", count_of_sites, seed), replicate)
        note_unscored(folds, len(self._site))
        folds += self.gaps(replicate, count)
        return folds + (list(self.forecasts(count)) if replicate == 0 else [])

    def given(
        self, fold: Indices, replicate: int = 0, task: str = "sites", within_times: bool = True
    ) -> list[Fold]:
        """Each fold from the rest. A row with a negative number is never held out."""
        times = self._times if within_times else None
        numbers = np.unique(fold[fold >= 0])
        masks = [within_reach(fold == it, self._piece, self._levels, times) for it in numbers]
        kept = [held for held in masks if held.any()]
        return [Fold(task, replicate, number, ~held, held) for number, held in enumerate(kept)]

    def gaps(self, replicate: int, count: int) -> list[Fold]:
        """Each site's rows are dealt round the folds, so that every fold still knows the site."""
        if self._times is None:
            return []
        # Rows of one site and time are one visit, and are held out together.
        visits, visit = np.unique(np.c_[self._site, self._times], axis=0, return_inverse=True)
        revisited = np.bincount(visits[:, 0].astype(int))[self._site] > 1
        if revisited.mean() < 0.5:
            return []
        shuffle = generator(self._name, f"gaps {replicate}").random(len(visits))
        turn = np.argsort(np.lexsort([shuffle, visits[:, 0]]))[visit] % count
        n_folds = ceil(count * ENOUGH_GAPS / revisited.sum())
        return self.given(np.where(revisited & (turn < n_folds), turn, -1), replicate, "gaps")

    def forecasts(self, count: int) -> Iterator[Fold]:
        """The next times from all earlier ones, at origins spread over the second half."""
        if self._times is None:
            return
        times, step = np.unique(self._times, return_inverse=True)
        horizon = max(int(HORIZON * len(times)), 1)
        first = max(len(times) // 2, FEWEST_TIMES_BEFORE)
        origins = np.arange(len(times) - horizon, first - 1, -horizon)[::-1]
        chosen = np.linspace(len(origins) - 1, 0, min(count, len(origins)))[::-1].round()
        for number, origin in enumerate(origins[chosen.astype(int)]):
            past, held = step < origin, (origin <= step) & (step < origin + horizon)
            for group in [self._piece, *self._levels]:
                held &= np.isin(group, group[past])
            if held.any():
                yield Fold("forecast", 0, number, past, held)
