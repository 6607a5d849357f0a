"""The variants of a method or a study: one for each combination of its `parameters`."""

import json
import re
from collections.abc import Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import numpy as np

from stpde import InputError

MOST_VARIANTS = 1_000
LONGEST_LABEL = 20

Grid = Mapping[str, Sequence[Any]]


class Variant(NamedTuple):
    name: str
    base: str  # the name that selects all its kin
    values: Mapping[str, Any] = {}
    replaced: tuple[str, ...] = ()  # the factors whose values the config gave

    @property
    def factors(self) -> dict[str, Any]:
        """The values as a table holds them."""
        return {factor: _plain(value) for factor, value in self.values.items()}

    def address(self, source: str) -> str:
        """A string from which a process that has not read the config can rebuild the variant."""
        grids = {self.base: {factor: [self.values[factor]] for factor in self.replaced}}
        return f"{self.name}{'@' + quote(json.dumps(grids)) if self.replaced else ''}:{source}"


class Address(NamedTuple):
    name: str
    grids: Mapping[str, Grid]
    source: str

    @classmethod
    def parse(cls, text: str) -> "Address":
        head, source = text.split(":", 1)
        name, _, grids = head.partition("@")
        return cls(name, json.loads(unquote(grids) or "{}"), source)


def variant_of(owner: Any) -> Variant:
    """The variant that a method's class or a study is; outside a sweep, just its name."""
    return vars(owner).get("_variant") or Variant(owner.name, owner.name)


def grid_of(owner: Any) -> Grid | None:
    """Its `parameters`; or None if a plug-in uses that attribute for something else."""
    parameters = getattr(owner, "parameters", {})
    is_grid = isinstance(parameters, Mapping) and all(
        isinstance(factor, str) and isinstance(values, list | tuple | range | np.ndarray)
        for factor, values in parameters.items()
    )
    return parameters if is_grid else None


def variants(owner: Any, replacement: Grid | None = None) -> list[Variant]:
    """A variant for each combination of the parameters, whose values `replacement` overrides."""
    own, replacement = grid_of(owner) or {}, replacement or {}
    for factor in replacement:
        if factor not in own and not hasattr(owner, factor):
            raise InputError(f"{owner.name} has no parameter or attribute {factor!r} to set.")
    grid = {**own, **replacement}
    for factor, values in grid.items():
        if not factor.isidentifier() or not factor.isascii() or factor in ("name", "parameters"):
            raise InputError(f"{factor!r} cannot be a parameter of {owner.name}.")
        if not len(values) or len(set(map(repr, values))) < len(values):
            raise InputError(f"The parameter {factor} of {owner.name} needs values, each once.")
    if (count := prod(map(len, grid.values()))) > MOST_VARIANTS:
        raise InputError(
            f"The parameters of {owner.name} make {count:,} combinations; the limit is "
            f"{MOST_VARIANTS:,}."
        )
    levels = [_labelled(factor, values) for factor, values in grid.items()]
    return [
        Variant(
            "-".join([owner.name, *(label for label, _ in combination)]),
            owner.name,
            dict(zip(grid, (value for _, value in combination), strict=True)),
            tuple(replacement),
        )
        for combination in (product(*levels) if grid else [])
    ]


def _labelled(factor: str, values: Sequence[Any]) -> list[tuple[str, Any]]:
    """Labels become folders. Values that make poor ones are numbered instead."""
    texts = [re.sub(r"[^\w.-]+", "_", str(_plain(it)), flags=re.ASCII).strip("_.") for it in values]
    if len({text.lower() for text in texts}) < len(texts) or max(map(len, texts)) > LONGEST_LABEL:
        texts = [f"no{number + 1}" for number in range(len(texts))]
    return [
        (f"{factor}_{text}" if text[:1].isalpha() else factor + text, value)
        for text, value in zip(texts, values, strict=True)
    ]


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float | str):
        return value
    # An object's address in memory differs from run to run.
    return getattr(value, "__name__", None) or re.sub(r" at 0x\w+", "", str(value))
