"""Running a contender as a child process, for its time, peak memory and error."""

import os
import pickle
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed.contenders import CONTENDERS
from benchmarks.speed.in_r import PEERS, has_r, write_for_r
from benchmarks.speed.problems import Case

IN_R = {"mgcv_soap": "soap", "mgcv_gam": "gam", "mgcv_bam": "bam", "gstat": "krig"}


def prepare(case: Case, folder: Path) -> None:
    (folder / "case.pickle").write_bytes(pickle.dumps(case._asdict()))


def measure(case: Case, folder: Path, entry: str, threads: int, limit: float) -> dict[str, Any]:
    """`entry` is a contender's name and basis sizes. It is stopped after `limit` seconds."""
    name, *sizes = entry.split()
    if name in IN_R:
        if not has_r():
            return {"status": "R is not installed"}
        if not (folder / "data.csv").exists():
            write_for_r(folder, case.X, case.y, case.points, case.domain)
    status, peak = _run(_command(folder, name, sizes), threads, limit)
    if status != "ok":
        return {"status": status, "mib": peak}
    fit, predict = map(float, (folder / "seconds.txt").read_text().split())
    errors = pd.read_csv(folder / "predictions.csv").to_numpy(float).ravel() - case.truth
    # mgcv's soap film gives no value close to the boundary, and is scored where it gives one.
    rmse = np.sqrt(np.nanmean(errors**2)) if len(errors) else np.nan
    return {"status": status, "fit_s": fit, "total_s": fit + predict, "mib": peak, "rmse": rmse}


def native_shares(folder: Path) -> dict[str, float]:
    """Where our time goes, from py-spy's samples of the native stack."""
    stacks = folder / "stacks.txt"
    spy = [
        Path(sys.executable).with_name("py-spy"),
        "record",
        "-n",
        "-r",
        "50",
        "-f",
        "raw",
        "-o",
        stacks,
    ]
    _run([*spy, "--", *_command(folder, "stpde", [])], 1, 3600)
    counts = dict.fromkeys(["lapack", "factors", "sparse_products", "other"], 0)
    for line in stacks.read_text().splitlines():
        stack, _, count = line.rpartition(" ")
        if re.search(r"(ours|<lambda>) \([^)]*contenders", stack):  # not its imports
            counts[_kind_of_work(stack)] += int(count)
    return {f"{kind}_share": count / sum(counts.values()) for kind, count in counts.items()}


def _kind_of_work(stack: str) -> str:
    innermost = stack.rpartition(";")[2]
    if "openblas" in innermost:
        return "lapack"
    if re.search(r"(frontal|dissection|banded)\.py", stack):  # ordering, assembling and sweeping
        return "factors"
    return "sparse_products" if "_sparsetools" in innermost else "other"


def _command(folder: Path, name: str, sizes: list[str]) -> list[Any]:
    if name in CONTENDERS:
        return [sys.executable, "-m", "benchmarks.speed.contenders", folder, name, *sizes]
    return ["Rscript", PEERS, IN_R[name], folder, *sizes]


def _run(command: list[Any], threads: int, limit: float) -> tuple[str, float]:
    """How it ended, and its peak resident memory in MiB."""
    environment = os.environ | dict.fromkeys(
        ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], str(threads)
    )
    # A child inherits its parent's peak, so a small process starts it and reports.
    launcher: list[Any] = [
        sys.executable,
        "-S",
        Path(__file__).with_name("peak.py"),
        str(limit),
        *command,
    ]
    status, kib = subprocess.check_output(launcher, env=environment, text=True).split()[-2:]
    return {"ok": "ok", "late": f"over {limit:g} s"}.get(status, "failed"), int(kib) / 1024
