"""Cutting replicates into the ranges of jobs, such that no earlier work is done again."""

import re
from collections.abc import Sequence
from pathlib import Path


def cover(count: int, size: int, preferred: Sequence[Sequence[range]] = ()) -> list[range]:
    """Ranges that hold each of `count` replicates once.

    They are taken from the first list in `preferred` that has one to offer, or else are new and
    of at most `size`.
    """
    usable = [[known for known in group if known.stop <= count] for group in preferred]
    ranges, start = [], 0
    while start < count:
        stop = count
        for group in usable:
            if stops := [
                known.stop for known in group if known.start == start < known.stop <= stop
            ]:
                stop = max(stops)
                break
            stop = min([stop, *(known.start for known in group if known.start > start)])
        else:
            stop = min(stop, start + size)
        ranges.append(range(start, stop))
        start = stop
    return ranges


def stored(folder: Path, suffix: str) -> list[range]:
    """The ranges that have a file in the folder."""
    names = (file.stem for file in folder.glob(f"*{suffix}"))
    return [parse(name) for name in names if re.fullmatch(r"\d+-\d+", name)]


def label(batch: range) -> str:
    return f"{batch.start}-{batch.stop - 1}"


def parse(text: str) -> range:
    first, last = map(int, text.split("-"))
    return range(first, last + 1)
