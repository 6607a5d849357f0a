"""Locking results/ for one run.

Snakemake's own lock outlives a kill, and has to be lifted by hand. This one ends with the process.
"""

from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout
from snakemake.exceptions import WorkflowError

RESULTS = Path("results")
_LOCK = FileLock(Path(".snakemake", "stpde.lock"), timeout=0)


def lock_results_dir() -> None:
    """Lock the folder against other runs, and delete the partial files of a killed one."""
    try:
        with suppress(NotImplementedError):  # some clusters' file systems have no locks
            _LOCK.acquire()
    except Timeout:
        raise WorkflowError(f"Another run is writing to {RESULTS.resolve()}.") from None
    for leftover in RESULTS.rglob(".*.partial.*"):
        leftover.unlink(missing_ok=True)


take_charge = lock_results_dir  # its released name


def closing_words(started: float) -> str:
    """The ranking and where the report is, if this run has written them."""
    ranking = RESULTS / "ranking.txt"
    if not ranking.exists() or ranking.stat().st_mtime < started:
        return ""
    report = (RESULTS / "report.html").resolve()
    return f"\n{ranking.read_text(encoding='utf-8')}The report is {report}\n"
