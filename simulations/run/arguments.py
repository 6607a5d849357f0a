"""The arguments of a summarising stage, which are told apart by kind."""

import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulations.catalogue import study_at
from simulations.study import Study
from simulations.tables import scores_table
from stpde.arrays import Floats


class Arguments:
    """The roster is JSON, the address of a study has a colon, and the rest are files."""

    def __init__(self, words: Sequence[str]) -> None:
        self._words = [word for word in words if not word.startswith("{")]
        roster: Any = next((json.loads(word) for word in words if word.startswith("{")), {})
        self.ours: list[str] = roster.get("ours", [])
        self.variants: dict[str, tuple[str, dict[str, Any]]] = roster.get("variants", {})
        self.datasets: dict[str, dict[str, Any]] = roster.get("datasets", {})

    def files(self, suffix: str) -> list[Path]:
        return [Path(word) for word in self._words if word.endswith(suffix) and ":" not in word]

    @cached_property
    def studies(self) -> list[Study]:
        return [study_at(word) for word in self._words if ":" in word]

    @cached_property
    def scores(self) -> pd.DataFrame:
        batches = (json.loads(file.read_bytes()) for file in self.files(".json"))
        return scores_table(row for batch in batches for row in batch)

    @property
    def fields(self) -> dict[str, Floats]:
        return {file.parent.name: np.load(file) for file in self.files(".npy")}

    @property
    def squares(self) -> dict[tuple[str, str], Floats]:
        """By data set and method, the squared errors of all batches, summed by task and site."""
        parts: dict[tuple[str, str], list[Floats]] = {}
        for file in self.files(".npy"):
            parts.setdefault((file.parts[-4], file.parent.name), []).append(np.load(file))
        return {
            key: np.where(np.isnan(batches).all(axis=0), np.nan, np.nansum(batches, axis=0))
            for key, batches in parts.items()
        }
