"""What is needed to repeat a run."""

import json
import platform
import subprocess
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, distribution, version

from simulations.bundle import ROOT

SEEDS = (
    "A replicate's data come from numpy.random.default_rng([crc32(study), replicate]). Before each "
    "fit, the global generators of NumPy and Python are seeded with crc32('STUDY REPLICATE'). "
    "A data set's folds come from its name and their repeat in the same way."
)


def software() -> dict[str, str | None]:
    return {
        "stpde": _version("stpde"),
        "commit": _commit(),
        "python": platform.python_version(),
        "snakemake": _version("snakemake"),
        "platform": f"{platform.system()} {platform.machine()}",
    }


def _version(package: str) -> str | None:
    with suppress(PackageNotFoundError):
        return version(package)
    return None


def _commit() -> str | None:
    """That of the checkout, or of an install from a git URL. A wheel has none."""
    if (ROOT / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            commit, edits = (
                subprocess.check_output(["git", *words.split()], cwd=ROOT, text=True).strip()
                for words in ["rev-parse HEAD", "--no-optional-locks status --porcelain"]
            )
            return commit + (" with uncommitted changes" if edits else "")
    with suppress(PackageNotFoundError):
        origin = json.loads(distribution("stpde").read_text("direct_url.json") or "{}")
        return origin.get("vcs_info", {}).get("commit_id")
    return None
