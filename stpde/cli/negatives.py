"""A note for maps that go below zero, of values that never do."""

import numpy as np

from stpde.arrays import Floats
from stpde.errors import note
from stpde.models.base import PDERegression

ROUNDING = 1e-3  # of the largest value


def may_go_negative(model: PDERegression) -> bool:
    return model.estimate_.family.link == "identity" and model.estimate_.data.y.min() >= 0


def note_negatives(model: PDERegression, values: Floats, what: str) -> None:
    values = values[~np.isnan(values)]
    below = values < -ROUNDING * model.estimate_.data.y.max()
    if may_go_negative(model) and below.any():
        note(
            f"No {model.layout_.value!r} is negative, but the estimate goes below zero, to "
            f"{values.min():.3g}, in {max(below.mean(), 0.01):.0%} of {what}. If it cannot be "
            "negative, read those as zero."
        )
