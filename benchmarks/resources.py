"""What each rule of the workflow needs: python -m benchmarks.resources [stpde bench's arguments]"""

import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pandas as pd
import psutil

JOBS = "simulations.run.jobs"
SECONDS_BETWEEN_SAMPLES = 0.5


def running_jobs(workflow: psutil.Process) -> Iterator[dict[str, Any]]:
    """The age of each job, and the memory of all its processes."""
    for process in workflow.children(recursive=True):
        with suppress(psutil.Error, ValueError):
            words = process.cmdline()
            stage, subject = words[words.index(JOBS) + 1 :][:2]
            family = [process, *process.children(recursive=True)]
            yield {
                "rule": subject if stage == "analyse" else stage,
                "job": process.pid,
                "seconds": time.time() - process.create_time(),
                "mib": sum(member.memory_info().rss for member in family) / 2**20,
            }


def main() -> None:
    start = time.monotonic()
    samples: list[dict[str, Any]] = []
    workflow = psutil.Popen([sys.executable, "-m", "stpde", "bench", *sys.argv[1:]])
    while workflow.poll() is None:
        samples += running_jobs(workflow)
        time.sleep(SECONDS_BETWEEN_SAMPLES)
    jobs = pd.DataFrame(samples).groupby(["rule", "job"]).max()
    print(jobs.groupby("rule").agg(["count", "median", "max"]).round().to_string())
    print(f"The run took {(time.monotonic() - start) / 60:.1f} minutes.")
    sys.exit(workflow.returncode)


if __name__ == "__main__":
    main()
