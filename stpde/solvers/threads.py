"""One BLAS thread while solving.

NumPy and SciPy each bring their own pool of threads. Work that alternates between them sets the
pools spinning against each other, and was measured to run six times slower than one thread.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or a decorator; the caller's setting is restored afterwards."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
