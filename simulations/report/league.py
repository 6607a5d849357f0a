"""The league's part of the report."""

import pickle
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simulations import tables
from simulations.league.standings import COLUMNS, divisions
from simulations.report.report_tables import Table, read_table


class League(NamedTuple):
    table: pd.DataFrame
    scores: pd.DataFrame
    datasets: Mapping[str, Mapping[str, Any]]  # what each says of itself
    figure: Path
    notes: list[str]  # on how the sets were read

    @classmethod
    def read(
        cls, folder: Path, datasets: Mapping[str, Mapping[str, Any]], samples: list[Path]
    ) -> "League":
        races = (pickle.loads(file.read_bytes()) for file in samples)
        notes = [f"{race.name}: {note}" for race in races for note in race.notes]
        table, scores = (read_table(folder / f"{name}.csv") for name in ["league", "league_scores"])
        return cls(table, scores, datasets, folder / "league.png", notes)

    @property
    def means(self) -> dict[str, pd.DataFrame]:
        """For each division, each method's mean ratio over its sets."""
        timed = [name for name, about in self.datasets.items() if about["has_time"]]
        return {
            title: rows.groupby("method", sort=False, as_index=False).agg(
                mean_ratio=("mean_ratio", "first"),
                worst_ratio=("ratio", "max"),
                n_sets=("n_sets", "first"),
                n_best=("ratio", lambda ratios: int(ratios.eq(1).sum())),
                coverage=("coverage", "mean"),
            )
            for title, rows in divisions(self.table, timed).items()
        }

    def tables(self) -> Iterator[Table]:
        for title, means in self.means.items():
            name = "_".join(title.lower().replace(":", "").split())
            caption = (
                f"{title}. The geometric mean of the ratio over the sets where the method has one, "
                "and the mean coverage of its 95% intervals for new observations."
            )
            yield Table(f"league.{name}", caption, means)
        if self.notes:
            yield Table("league.notes", "Notes on the data.", pd.DataFrame({"note": self.notes}))
        lost = tables.failures(self.scores.rename(columns={"dataset": "study"}))
        if len(lost):
            lost = lost.rename(columns={"study": "dataset"}).drop(columns="first_replicate")
            yield Table("league.lost_fits", "Fits that failed or were skipped.", lost, folded=True)
        for name, rows in self.table.groupby("dataset", sort=False):
            about = self.datasets[name]
            caption = ". ".join(
                filter(None, map(about.get, ["description", "citation", "licence"]))
            )
            yield Table(f"league.set.{name}", f"{name}: {caption}", rows[COLUMNS[1:]], folded=True)
