"""A note for maps that go below zero, of values that never do."""

import numpy as np

from stpde.arrays import Floats
from stpde.errors import note

ROUNDING = 1e-3  # of the largest value


def may_go_negative(link: str, y: Floats) -> bool:
    return link == "identity" and y.min() >= 0


def note_negatives(link: str, y: Floats, name: str, values: Floats, what: str) -> None:
    """`y` are the data, and `values` the estimates in `what`."""
    values = values[~np.isnan(values)]
    below = values < -ROUNDING * y.max()
    if may_go_negative(link, y) and below.any():
        families = "tweedie" if y.min() == 0 else "gamma, or tweedie if it can be zero"
        note(
            f"No {name!r} is negative, but the estimate goes below zero, to {values.min():.3g}, in "
            f"{max(below.mean(), 0.01):.0%} of {what}. If it cannot be negative, fit it with "
            f"--family {families}."
        )
