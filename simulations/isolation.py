"""A method in a process of its own, so that a crash or a hang costs one fit and no more."""

import faulthandler
import gc
import os
import pickle
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread
from typing import Any, Self

import psutil

from competitors.registry import method_at
from simulations.trial import InProcess, Outcome, Task

START_SECONDS = 60  # allowed for imports, on top of the limit
MIB = 2**20


class Isolated:
    """A `Runner` for the method at an address. Use it in a `with` block."""

    def __init__(self, address: str, time_limit: float) -> None:
        self._address, self._limit = address, time_limit
        self._worker: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.restart()

    def __call__(self, task: Task) -> Outcome:
        try:
            if self._worker is None:
                self._start()
            return self._ask(task, self._limit)
        except (ChildProcessError, TimeoutError) as error:
            self.restart()
            return Outcome("failed", str(error))

    def _start(self) -> None:
        # A killed worker cannot remove its scratch files, so they go where we can.
        self._scratch = TemporaryDirectory(prefix="stpde-", ignore_cleanup_errors=True)
        self._worker = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONHASHSEED": "0", "TMPDIR": self._scratch.name},
        )
        self._ask((self._address, self._limit), START_SECONDS + self._limit)

    def _ask(self, question: object, seconds: float) -> Any:
        worker: Any = self._worker
        answers = []

        def exchange() -> None:
            with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
                pickle.dump(question, worker.stdin)
                worker.stdin.flush()
                answers.append(pickle.load(worker.stdout))

        # In a thread, since a pipe stays open for as long as anything that the method forked.
        thread = Thread(target=exchange, daemon=True)
        thread.start()
        deadline = time.monotonic() + seconds
        while not answers and worker.poll() is None:
            if time.monotonic() > deadline:
                raise TimeoutError(f"stopped at the time limit of {self._limit:g} s")
            thread.join(0.05) if thread.is_alive() else time.sleep(0.01)
        if not answers:
            raise ChildProcessError(_ending(worker.returncode))
        return answers[0]

    def restart(self) -> None:
        """End the process. The next task gets a new one."""
        if self._worker is None:
            return
        family = []
        if self._worker.poll() is None:
            with suppress(psutil.Error):
                family = psutil.Process(self._worker.pid).children(recursive=True)
        for process in [self._worker, *family]:
            with suppress(psutil.Error):
                process.kill()
        self._worker.wait()
        self._worker = None
        self._scratch.cleanup()


def _ending(status: int) -> str:
    if status >= 0:
        return f"the interpreter exited with status {status}"
    hint = ", perhaps for want of memory" if -status == signal.SIGKILL else ""
    return f"the interpreter crashed with signal {-status} ({signal.strsignal(-status)}){hint}"


def _serve() -> None:
    # The method gets other streams, so that it may print and read what it likes.
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    log = os.dup(2)
    faulthandler.enable(log)

    def reply(answer: object) -> None:
        pickle.dump(answer, answers)
        answers.flush()

    address, limit = pickle.load(questions)
    gc.disable()  # imports leave no garbage, and looking for it slows them by a sixth
    run = InProcess(method_at(address))
    gc.freeze()
    gc.enable()
    reply("ready")
    with suppress(EOFError, BrokenPipeError):
        while True:
            task = pickle.load(questions)
            # The last resort, should the job itself be killed while the method hangs.
            faulthandler.dump_traceback_later(limit + 10, exit=True, file=log)
            outcome = run(task)
            faulthandler.cancel_dump_traceback_later()
            outcome.costs["peak_mib"] = _peak_bytes() / MIB
            reply(outcome)


def _peak_bytes() -> float:
    """The most that this process, or any one that it ran, has held in memory so far."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    children = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    if sys.platform == "darwin":
        return max(children, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    # On Linux getrusage would count the peak of the process that started this one.
    own = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return 1024 * max([children, *map(int, own)])


if __name__ == "__main__":
    _serve()
