"""The parameters of terms and families, and the scales on which they are estimated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from stpde.arrays import Floats

DIFFERENCE_STEP = 1e-5


class Transform(NamedTuple):
    """From a parameter to its working value, on which the likelihood is nearly quadratic."""

    forward: Callable[[float], float]
    inverse: Callable[[float], float]
    jacobian: Callable[[float], float]  # d value / d working value, as a function of the value


LOG = Transform(np.log, np.exp, lambda value: value)


def linear(unit: float = 1) -> Transform:
    return Transform(lambda value: value / unit, lambda working: working * unit, lambda _: unit)


def between(low: float, high: float) -> Transform:
    """The logit of the position in an open interval."""
    width = high - low
    return Transform(
        lambda value: logit((value - low) / width),
        lambda working: low + width * expit(working),
        lambda value: (value - low) * (high - value) / width,
    )


@dataclass(frozen=True)
class Parameter:
    """A number to estimate. Values and derivatives are in its own units, not the working ones.

    Parameters
    ----------
    name : as `Model.parameters_` reports it.
    start, lower, upper : where the search begins, and its bounds. Equal bounds fix the value.
    transform : the working scale.
    prior : the median, and the standard deviation on the working scale, of a normal prior.
    at_lower, at_upper : what an estimate at that bound means and what to try, if it is a problem.
    """

    name: str
    start: float
    lower: float
    upper: float
    transform: Transform = LOG
    prior: tuple[float, float] | None = None
    at_lower: str = ""
    at_upper: str = ""

    @property
    def is_fixed(self) -> bool:
        return self.lower == self.upper

    def fixed_at(self, value: float) -> Self:
        return replace(self, start=value, lower=value, upper=value)


def central_differences(
    function: Callable[[Floats], Any],
    values: Floats,
    parameters: Sequence[Parameter],
    working_step: float = DIFFERENCE_STEP,
) -> list[Any]:
    """The function's derivative in each parameter, to about nine digits."""
    steps = [one.transform.jacobian(value) for one, value in zip(parameters, values, strict=True)]
    return [
        (function(values + step) - function(values - step)) / (2 * step.sum())
        for step in working_step * np.diag(steps)
    ]
