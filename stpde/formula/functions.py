"""The functions that a formula may call. There are no others."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.formula.limits import MAX_DEGREE


@dataclass(frozen=True)
class Function:
    apply: Callable[..., Any]
    n_arguments: int = 1
    options: tuple[str, ...] = ()  # keys of OPTIONS, in the order that they may be given unnamed
    takes: str = "numbers"  # or "dates", "levels" or "anything"
    learn: Callable[..., Any] | None = None  # from the fitted rows to the state that apply takes
    increasing: bool = False  # strictly, so that it carries a detection limit over


def _moments(x: Floats) -> tuple[float, float]:
    if not len(x) or x.min() == x.max():
        raise InputError("its argument does not vary")
    return float(x.mean()), float(x.std(ddof=1))


def _standardise(x: Floats, moments: tuple[float, float]) -> Floats:
    return (x - moments[0]) / moments[1]


def _learn_poly(x: Floats, degree: int = 1) -> tuple[Any, ...]:
    """Stieltjes' three-term recurrence for the polynomials that are orthonormal on x."""
    if (distinct := len(np.unique(x))) <= degree:
        raise InputError(f"it needs more than {degree} distinct values, and has {distinct}")
    moments, constant = _moments(x), len(x) ** -0.5
    x = _standardise(x, moments)
    previous, current, norm, steps = np.zeros_like(x), np.full_like(x, constant), 0.0, []
    for _ in range(degree):
        shift = x @ current**2
        following = (x - shift) * current - norm * previous
        norm = float(np.linalg.norm(following))
        previous, current = current, following / norm
        steps.append((shift, norm))
    return moments, constant, steps


def _poly(x: Floats, state: tuple[Any, ...]) -> Floats:
    moments, constant, steps = state
    x = _standardise(x, moments)
    basis, last_norm = [np.zeros_like(x), np.full_like(x, constant)], 0.0
    for shift, norm in steps:
        basis.append(((x - shift) * basis[-1] - last_norm * basis[-2]) / norm)
        last_norm = norm
    return np.array(basis[2:]).T


def _calendar(part: str) -> Function:
    return Function(lambda dates: np.asarray(getattr(dates, part), float), takes="dates")


FUNCTIONS = {
    "log": Function(np.log, increasing=True),
    "log2": Function(np.log2, increasing=True),
    "log10": Function(np.log10, increasing=True),
    "log1p": Function(np.log1p, increasing=True),
    "exp": Function(np.exp, increasing=True),
    "sqrt": Function(np.sqrt, increasing=True),
    "abs": Function(np.abs),
    "sin": Function(np.sin),
    "cos": Function(np.cos),
    "tan": Function(np.tan),
    "floor": Function(np.floor),
    "round": Function(lambda x, digits=0: np.round(x, digits), options=("digits",)),
    "minimum": Function(np.minimum, 2),
    "maximum": Function(np.maximum, 2),
    "I": Function(lambda x: x, takes="anything", increasing=True),
    "C": Function(lambda x, reference=None: x, options=("reference",), takes="levels"),
    "center": Function(np.subtract, learn=lambda x: x.sum() / len(x)),
    "scale": Function(_standardise, learn=_moments),
    "poly": Function(_poly, options=("degree",), learn=_learn_poly),
    "year": _calendar("year"),
    "month": _calendar("month"),
    "dayofyear": _calendar("day_of_year"),
    "hour": _calendar("hour"),
}

# The whole numbers that each option may be, or None for any literal.
OPTIONS = {"digits": range(-15, 16), "degree": range(1, MAX_DEGREE + 1), "reference": None}
ALIASES = {"factor": "C", "as.factor": "C", "pmin": "minimum", "pmax": "maximum"}
