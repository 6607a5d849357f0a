"""stpde bench: the workflow, from wherever the package is, writing to the current folder."""

import os
import re
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

from simulations.bundle import ROOT, WORKFLOW

SETS_CORES = re.compile(r"(-[a-z]*[cje](\d+|all)?|--(cores|jobs|executor|profile))(=.*)?")


def run(options: Namespace) -> None:
    command = [sys.executable, "-P", "-m", "snakemake", *arguments_for(options.arguments)]
    if os.name == "posix":
        os.execv(sys.executable, command)  # so that signals reach Snakemake
    sys.exit(subprocess.call(command))


def arguments_for(given: list[str]) -> list[str]:
    """With our Snakefile, all cores unless told otherwise, and our profiles known by name."""
    words = [part for word in given for part in re.split(r"(?<=^--profile)=", word)]
    for i, name in enumerate(words[1:], 1):
        shipped = WORKFLOW / "profiles" / name
        if words[i - 1] == "--profile" and shipped.is_dir() and not Path(name).exists():
            words[i] = str(shipped)
    is_set = any(map(SETS_CORES.fullmatch, words)) or "SNAKEMAKE_PROFILE" in os.environ
    return [*([] if is_set else ["--cores=all"]), f"--snakefile={ROOT / 'Snakefile'}", *words]
