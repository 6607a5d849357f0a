"""The BLAS threads used while solving.

NumPy and SciPy each bring their own pool of threads. Work that alternates between them sets the
pools spinning against each other, and was measured to run six times slower than one thread.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def blas_threads(large_products: bool = False) -> Iterator[None]:
    """One thread in each pool, unless the work is mostly large products: then NumPy keeps its own.

    A context or a decorator; the caller's setting is restored afterwards.
    """
    pools = _controller().select(user_api="blas")
    if large_products:
        paths = [pool["filepath"] for pool in pools.info()]
        pools = pools.select(
            filepath=[path for path in paths if "scipy.libs" in path or "scipy/" in path]
        )
    with pools.limit(limits=1):
        yield
