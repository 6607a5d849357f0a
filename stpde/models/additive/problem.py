"""A formula's terms and a family on some data, ready to be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stpde.arrays import Floats
from stpde.errors import InputError, name_rows
from stpde.families import Family
from stpde.formula import FixedEffects, Formula
from stpde.geometry import Mesh
from stpde.models.additive.data import Data
from stpde.models.identifiability import require_places_inside
from stpde.parameters import Parameter
from stpde.terms import Context
from stpde.terms.base import Options
from stpde.terms.effect import Effect
from stpde.terms.rows import require_moderate


@dataclass(frozen=True, eq=False)
class Problem:
    """What every choice among the terms' options shares."""

    formula: Formula
    mesh: Mesh | None
    family: Family
    priors: bool
    data: Data

    def effect(self, number: int, chosen: Options, saved: dict[str, Any] | None = None) -> Effect:
        rows, response = self.data
        context = Context(
            rows, response.weights, self.mesh, self.formula.calls, number, saved or {}
        )
        return Effect(context, chosen, self._term_sd)

    @cached_property
    def start(self) -> Floats:
        """An η near each response."""
        return self.family.start(*self.data.response[:2])

    @cached_property
    def family_parameters(self) -> list[Parameter]:
        residuals = np.zeros(len(self.start)) if self.is_exact else self.residuals
        return self.family.parameters(self.data.response, residuals)

    @cached_property
    def residuals(self) -> Floats:
        """Of a linear fit on the scale of the link, which set the scale of every search."""
        rows, response = self.data
        fixed = FixedEffects(self.formula, rows.table)
        columns, names = fixed.matrix(rows.table), [self.formula.response.name, *fixed.names]
        for values, name in zip([response.y, *columns.T], names, strict=True):
            require_moderate(values, name)
        left = self.start - sum(rows.numbers(offset) for offset in self.formula.offsets)
        if self.formula.expanded[0]:
            left, columns = left - left.mean(), columns - columns.mean(axis=0)
        root = np.sqrt(response.weights)
        columns = root[:, None] * columns / np.linalg.norm(columns, axis=0).clip(min=1e-300)
        return left - columns @ np.linalg.lstsq(columns, root * left)[0] / root

    @cached_property
    def is_exact(self) -> bool:
        """Whether the fixed effects leave only rounding, so that nothing can be estimated."""
        is_constant = np.abs(self.residuals).max() <= 1e-12 * np.abs(self.start).max()
        return bool(is_constant and self.data.response.censored is None)

    @property
    def _term_sd(self) -> float:
        """Each term starts with an equal share of three quarters of the variance."""
        sd = float(np.sqrt(np.mean(self.residuals**2)))
        if self.family.link != "identity":
            sd = np.clip(sd, 0.01, 1.5)
        elif self.is_exact:
            sd = float(np.abs(self.start).max()) or 1
        return sd * np.sqrt(0.75 / len(self.formula.calls))

    def require_informative(self, n_unpenalised: int) -> None:
        y, _, censored = self.data.response
        if len(y) <= n_unpenalised:
            raise InputError(
                f"Found {len(y)} observation(s); at least {n_unpenalised + 1} are needed, one more "
                "than the model has unpenalised coefficients."
            )
        limits = {"log": [0], "logit": [0, 1]}.get(self.family.link, [])
        if not np.ptp(y) and y[0] in limits:
            raise InputError(
                f"Every response is {y[0]:g}, so a {self.family.name} fit would diverge."
            )
        if censored is not None and censored.all() and not np.ptp(censored):
            raise InputError("Every response is a detection limit, so the fit would diverge.")


def require_inside(mesh: Mesh | None, rows: Any, weights: Floats) -> None:
    if mesh is not None and rows.axes.x is not None:
        require_places_inside(mesh, rows.support(*rows.axes[:2]), weights > 0)


def require_covered(effects: Sequence[Effect], data: Data) -> None:
    for effect in effects:
        if not np.all(covered := effect.term.covers(data.rows)):
            raise InputError(
                f"{effect.label} is not defined in {name_rows(~np.asarray(covered))}, which lie "
                "outside its mesh or its knots."
            )
