"""The CPU time of a call."""

import time
from collections.abc import Callable
from typing import Any


def timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return call(*arguments), time.process_time() - start
