"""Us and the peers, side by side: python -m benchmarks.speed [PROBLEM ...]"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.speed.measure import measure, native_shares, prepare
from benchmarks.speed.problems import SERIES, TARGETS, Case
from stpde.io.tables import write_csv
from stpde.plot.canvas import panels, save

MEASURES = ["fit_s", "total_s", "mib", "rmse"]


def race(case: Case, entries: list[str], options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        prepare(case, folder)
        for entry in entries:
            runs = [measure(case, folder, entry, options.threads, options.limit)]
            # Short times are noisy, so they are the median of three.
            if runs[0].get("total_s", 99) < 3:
                runs += [measure(case, folder, entry, options.threads, options.limit) for _ in "ab"]
            row = sorted(runs, key=lambda run: run.get("total_s", 0))[len(runs) // 2]
            if entry == "stpde" and options.shares:
                row |= native_shares(folder)
            print(entry, row, flush=True)
            yield {"contender": entry} | row


def targets(names: list[str], options: argparse.Namespace) -> pd.DataFrame:
    """A ratio is the contender's figure over ours, so above one we are ahead."""
    rows = []
    for name in names:
        build, peers = TARGETS[name]
        if name == "victoria" and options.victoria is None:
            print("Lake Victoria is left out; add it with --victoria DIR.")
            continue
        case = build(options.victoria) if name == "victoria" else build()
        entries = ["stpde", *([] if options.alone else peers)]
        rows += [{"problem": name} | row for row in race(case, entries, options)]
    table = pd.DataFrame(rows)
    table = table.reindex(columns=list(dict.fromkeys(["problem", "contender", *MEASURES, *table])))
    ours = table[table["contender"] == "stpde"].set_index("problem")
    for column in MEASURES:
        table[f"{column}_ratio"] = table[column] / table["problem"].map(ours[column])
    return table


def scaling(options: argparse.Namespace) -> pd.DataFrame:
    table = pd.DataFrame(
        {"series": name, "size": size} | row
        for name, (build, sizes) in SERIES.items()
        for size in sizes
        for row in race(build(size), ["stpde"], options)
    )
    for column in ["total_s", "mib"]:
        table[f"{column}_growth"] = table[column] / table.groupby("series")[column].shift()
    return table


def scaling_plot(table: pd.DataFrame) -> Figure:
    figure, grid = panels(len(SERIES), len(SERIES), (3.6, 3.2))
    for axes, (name, series) in zip(grid, table.groupby("series", sort=False), strict=True):
        for column, label in [("total_s", "seconds"), ("mib", "peak memory")]:
            axes.loglog(series["size"], series[column] / series[column].iloc[0], "o-", label=label)
        axes.loglog(series["size"], [1, 13, 169], ":", color="0.4", label="13× for each 10×")
        axes.set_xlabel(str(name))
    grid[0].set_ylabel("as a multiple of the smallest")
    grid[0].legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    every = [*TARGETS, "scaling"]
    parser.add_argument("problems", nargs="*", default=every, help=", ".join(every))
    parser.add_argument("--victoria", type=Path, help="a folder with the Lake Victoria data")
    parser.add_argument("--threads", type=int, default=1, help="for every contender")
    parser.add_argument("--limit", type=float, default=120, help="seconds for one run")
    parser.add_argument("--alone", action="store_true", help="leave out the peers")
    parser.add_argument("--shares", action="store_true", help="profile our runs with py-spy too")
    parser.add_argument("--out", type=Path, default=Path("results/speed"))
    options = parser.parse_args()
    if unknown := set(options.problems) - set(every):
        parser.error(f"unknown problems: {', '.join(unknown)}")
    tables = {}
    if names := [name for name in options.problems if name in TARGETS]:
        tables["targets"] = targets(names, options)
    if "scaling" in options.problems:
        tables["scaling"] = scaling(options)
        save(scaling_plot(tables["scaling"]), options.out / "scaling.png")
    for name, table in tables.items():
        write_csv(table, options.out / f"{name}.csv")
        print(table.to_string(index=False, float_format="{:.3g}".format, na_rep=""))


if __name__ == "__main__":
    main()
