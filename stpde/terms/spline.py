"""A smooth function of a covariate: s(v), or s(v, period=365.25)."""

from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.formula import Expression
from stpde.priors.independent import Ridge
from stpde.priors.loading import Loading
from stpde.spaces.splines import CubicSplines, distinct_times, without_bursts
from stpde.terms.base import Context, Term
from stpde.terms.options import require_few_cells, require_number
from stpde.terms.rows import Rows

DEFAULT_SIZE, MAX_SIZE = 20, 500


class Spline(Term):
    """A cubic spline with the penalty ∫f''², on knots at quantiles, and linear beyond them.

    With a `period` it is a sum of harmonics under the same penalty. `k` is the size of the basis.
    The function has mean zero over the data, and `sd` is its root mean square under the prior.
    """

    name, may_vanish = "s", True

    def __init__(
        self, context: Context, v: Expression, *, k: int | None = None, period: float | None = None
    ) -> None:
        if context.call.options.get("bs") == "re":
            raise InputError(f"Write a random effect as (1 | {v}).")
        require_number(k, "k", 4, MAX_SIZE, whole=True)
        require_few_cells(len(context.rows), k := k or DEFAULT_SIZE)
        require_number(period, "period", 1e-100, 1e100)
        self._v, self._period, seen = v, period, context.rows.numbers(v)
        distinct = distinct_times(seen if period is None else seen % period)
        if len(distinct) < 3:
            raise InputError(
                f"{v.name} has {len(distinct)} distinct value(s), and needs 3 or more."
            )
        self._is_limited = k < len(distinct)
        quantiles = np.quantile(distinct, np.linspace(0, 1, min(k - 2, len(distinct))))
        self._knots = np.array(context.saved.get("knots", without_bursts(quantiles)), float)
        if not (2 <= len(self._knots) <= MAX_SIZE and (np.diff(self._knots) > 0).all()):
            raise InputError(f"{v.name} has too few values that are well apart, to place knots.")
        self._orders = np.arange(1, k // 2 + 1)
        if period is None:
            modes = CubicSplines(self._knots).modes()
            padded = np.pad(self._knots, 3, mode="edge")
            self._spline = BSpline(padded, modes.vectors[:, 2:] / modes.roughness[2:] ** 0.5, 3)
        columns = self._columns(seen)
        self._centre, self._middle = columns.mean(axis=0), seen.mean()
        self._scale = np.sqrt(columns.var(axis=0).sum())
        self.prior = Ridge(columns.shape[1])

    def loading(self, rows: Rows) -> Loading:
        if any(rows.varies(self._v.columns)):
            columns = rows.mean(lambda at: self._columns(at.numbers(self._v)), self._v.columns)
            key = np.arange(len(rows))
        else:
            values, key = np.unique(rows.numbers(self._v), return_inverse=True)
            columns = self._columns(values)
        return Loading.of(((columns - self._centre) / self._scale, key))

    def unpenalised(self, rows: Rows) -> Floats:
        if self._period is not None:
            return np.ones((len(rows), 1))
        line = rows.mean_of(self._v) - self._middle
        return np.column_stack([np.ones(len(rows)), line])

    @property
    def state(self) -> dict[str, Any]:
        return {"knots": self._knots.tolist()}

    def advice(self, values: dict[str, float], edf: float) -> str | None:
        if self._is_limited and edf > 0.9 * self.prior.pattern.size > 5:
            return "it uses nearly all of its basis, so it may be too smooth. Raise k"
        return None

    def _columns(self, values: Floats) -> Floats:
        """Functions whose penalty is the sum of their squared coefficients."""
        if self._period is not None:
            angles = np.outer(2 * np.pi * (values % self._period) / self._period, self._orders)
            return np.hstack([np.sin(angles), np.cos(angles)]) / np.tile(self._orders, 2) ** 2
        within = values.clip(*self._knots[[0, -1]])
        columns, beyond = self._spline(within), within != values
        columns[beyond] += (values - within)[beyond, None] * self._spline(within[beyond], 1)
        return columns
