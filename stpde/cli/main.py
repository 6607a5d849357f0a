"""Running a command, so that bad input ends in a message and status 2."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from stpde.cli.arguments import parser
from stpde.errors import ConvergenceError, InputError


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    options = parser().parse_args(arguments)
    # Collecting garbage among the many objects of imports and large files takes seconds.
    gc.set_threshold(200_000)
    try:
        # Only now, so that --help need not wait for the scientific libraries.
        import_module(options.module).run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        _drop_unwritten_output()
    except (InputError, ConvergenceError) as error:
        return _fail(str(error))
    except OSError as error:
        _drop_unwritten_output()
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except MemoryError:
        return _fail("Out of memory. Use fewer --nodes or --knots, or a coarser grid.")
    except KeyboardInterrupt:
        return 130
    return 0


def _drop_unwritten_output() -> None:
    """Discard output that cannot be flushed, or Python retries at exit and changes the status."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str) -> int:
    print(f"stpde: error: {message}", file=sys.stderr)
    return 2
