"""Progress bars, shown on a terminal once the work has taken a while, and never when piped."""

from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

DELAY_SECONDS = 2


def progress(steps: Iterable[Any] | None, task: str, unit: str = "step") -> tqdm:
    """Iterate over `steps`; or with None, a context whose `update` counts one step."""
    return tqdm(steps, task, unit=f" {unit}", disable=None, delay=DELAY_SECONDS, leave=False)
