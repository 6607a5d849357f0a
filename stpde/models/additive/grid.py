"""A `Model`'s prediction on a regular grid, in the user's own coordinates."""

import ast
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from stpde.arrays import Floats, Mask
from stpde.errors import InputError
from stpde.formula import Expression, Table
from stpde.formula.columns import Column, kind_of, label
from stpde.formula.interpreter import Interpreter
from stpde.formula.messages import suggest
from stpde.geometry.polygons import Domain
from stpde.io.rasters import Raster, is_raster
from stpde.layout import Layout
from stpde.models import inputs
from stpde.models.additive.fit import Fit
from stpde.models.gridding import AtTime, default_times, given_times, near_data, predicted_grid
from stpde.terms.group import Group
from stpde.terms.rows import Rows

if TYPE_CHECKING:
    from xarray import Dataset

TIMES_IF_SCATTERED = 24
# From the cells' centres to a function of the user's time, which gives a column's values.
Source = Callable[[Floats], Callable[[Any], Any]]


class Scenario:
    """What a map shows: which terms, and the other columns' values."""

    def __init__(self, fit: Fit, layout: Layout, covariates: dict[str, Any]) -> None:
        formula, rows = fit.problem.formula, fit.problem.data.rows
        if not can_be_mapped(fit):
            raise InputError(
                "A grid needs a term in space over plain columns, such as field(x, y), and any "
                "time must come from one column."
            )
        if not isinstance(covariates, dict):
            raise InputError("covariates must be a dict, with a value or a raster for each column.")
        self.fit, self.layout = fit, in_column_times(fit, layout)
        self._axes = [axis.columns[0] for axis in rows.axes if axis is not None]
        others = [name for name in formula.columns if name not in self._axes]
        for name in (name for name in covariates if name not in others):
            advice = suggest(str(name), others, "covariate")
            raise InputError(f"The model has no covariate {name!r:.60}. {advice}")
        known = {*self._axes, *covariates}
        self.offsets = [offset for offset in formula.offsets if known >= set(offset.columns)]
        self.terms = [-1] + [
            number
            for number, effect in enumerate(fit.effects)
            if not isinstance(effect.term, Group) or known >= set(effect.term.factor.columns)
        ]
        used = fit.predictor.fixed_columns.union(
            *(fit.effects[number].call.columns for number in self.terms[1:])
        )
        self._discrete = discrete_columns(fit)
        typical = rows.table.typical(self._discrete)
        self._constants = {name: typical[name] for name in others if name not in known}
        self._changing: list[Raster] = []
        self._sources = {name: self._source(value, name) for name, value in covariates.items()}
        self.held = {k: one for k, one in self._constants.items() if k in used | known}
        self.left_out = [f"offset({one})" for one in formula.offsets if one not in self.offsets]
        self.left_out += [one.label for k, one in enumerate(fit.effects) if k not in self.terms]

    def describe(self) -> str:
        """In words, such as 'with depth at 31.5, and without (1 | vessel)'."""
        held = [f"{name} at {_short(value)}" for name, value in self.held.items()]
        parts = {"with": held, "without": self.left_out}
        return ", and ".join(f"{word} {', '.join(some)}" for word, some in parts.items() if some)

    def require_times(self, times: Floats) -> None:
        """Refuse a raster that changes in time, but has none of these."""
        for raster in self._changing:
            raster.require_times(self.layout.clock.to_user(times) if self._axes[2:] else None)

    def at_cells(self, cells: Floats, se: bool, scale: str) -> tuple[Mask, AtTime]:
        """See `gridding.AtCells`."""
        sites, mesh = self.layout.projection.to_plane(cells), self.fit.problem.mesh
        inside: Mask = np.isfinite(sites[:, 0] + sites[:, 1])
        if mesh is not None and mesh.has_boundary:
            inside = mesh.contains(sites)
        sources = {name: source(cells[inside]) for name, source in self._sources.items()}

        def at_time(time: float) -> ArrayLike:
            results = self._moments(pd.DataFrame(self._columns(sites[inside], sources, time)), se)
            return on_response_scale(self.fit, results) if scale == "response" else results

        return inside, at_time

    def over_time(self, sites: Floats, times: Floats) -> Floats:
        """η and its variance, by site and time. The sites are in the plane."""
        cells = self.layout.projection.from_plane(sites)
        sources = {name: source(cells) for name, source in self._sources.items()}
        frame = pd.concat([pd.DataFrame(self._columns(sites, sources, time)) for time in times])
        return self._moments(frame, True).reshape(2, len(times), -1).swapaxes(1, 2)

    def at_fitted_rows(self) -> Floats:
        """η there. A column that varies over the map keeps the rows' own values."""
        rows = self.fit.problem.data.rows
        rows = replace(rows, table=rows.table.like(rows.table.frame.assign(**self._constants)))
        return self.fit.moments(rows, "mode", False, self.terms, self.offsets)[0]

    def _columns(self, sites: Floats, sources: dict[str, Any], time: float) -> dict[str, Any]:
        when = self.layout.clock.to_user(np.array([time]))[0] if self._axes[2:] else None
        axes = dict(zip(self._axes, [*sites.T, when], strict=False))
        return axes | self._constants | {name: source(when) for name, source in sources.items()}

    def _moments(self, frame: pd.DataFrame, se: bool) -> Floats:
        fitted = self.fit.problem.data.rows
        known = np.flatnonzero(frame.notna().all(axis=1))
        rows = Rows(fitted.table.like(frame.iloc[known], list(frame)), fitted.axes)
        usable = ~np.any([np.zeros(len(rows)), *obstacles(self.fit, rows.table).values()], axis=0)
        results = np.full((1 + se, len(frame)), np.nan)
        results[:, known[usable]] = self.fit.moments(
            rows.take(usable), "mode", se, self.terms, self.offsets
        )
        return results

    def _source(self, value: Any, name: str) -> Source:
        fitted = self.fit.problem.data.rows.table
        if is_raster(value) or (
            isinstance(value, str) and kind_of(fitted.rows.column(name)) == "numbers"
        ):
            value = Raster(value, name, self.layout.projection.crs, name in self._discrete)
        if isinstance(value, Raster):
            value.require_overlap(shapely.get_coordinates(region(self.fit, self.layout)))
            if not value.has_time:
                return lambda cells: _at_any_time(value(cells))
            self._changing.append(value)
        if callable(value):
            return lambda cells: partial(value, cells)
        if np.ndim(value):
            raise InputError(
                f"The covariate {name!r} must be one value, a raster with coordinates, or a "
                "function of the cells and the time."
            )
        for reason in obstacles(self.fit, fitted.like({name: [value]}, [name])):
            raise InputError(f"The covariate {name!r} cannot be {value!r:.60}, as {reason}.")
        self._constants[name] = value
        return lambda cells: _at_any_time(value)


def _at_any_time(values: Any) -> Callable[[Any], Any]:
    return lambda time: values


def _short(value: Any) -> str:
    if isinstance(value, pd.Timestamp):
        return label(value.round("min"))
    return f"{float(f'{value:.4g}'):g}" if isinstance(value, float) else label(value)


def can_be_mapped(fit: Fit) -> bool:
    x, y, t = fit.problem.data.rows.axes
    is_plain = all(axis is not None and axis.is_column for axis in (x, y))
    return is_plain and (t is None or len(t.columns) == 1)


def time_column(fit: Fit) -> Expression | None:
    """The column that the terms' time comes from, such as `date` for year(date)."""
    t = fit.problem.data.rows.axes.t
    return Expression.column(t.columns[0]) if t is not None and len(t.columns) == 1 else None


def in_column_times(fit: Fit, layout: Layout) -> Layout:
    """The layout, with the `time_column` in place of any expression of it."""
    rows, column = fit.problem.data.rows, time_column(fit)
    if column is None or column == rows.axes.t or layout.axes[2] != str(rows.axes.t):
        return layout
    return replace(layout, axes=(*layout.axes[:2], column.name), clock=rows.table.clock(column))


def discrete_columns(fit: Fit) -> set[str]:
    """Those whose values are levels, and must not be averaged."""
    table = fit.problem.data.rows.table
    factors = [one.term.factor for one in fit.effects if isinstance(one.term, Group)]
    factors += [one for one in _expressions(fit)[1] if not table.is_numeric(one)]
    return {name for factor in factors for name in factor.columns}


def obstacles(fit: Fit, table: Table) -> dict[str, Mask]:
    """The rows that the formula cannot take, by the reason. Absent columns are not looked at."""
    fitted, (expressions, factors) = fit.problem.data.rows.table, _expressions(fit)
    found = {}
    for one in (one for one in expressions if set(one.columns) <= set(table.columns)):
        rows = _Lenient(table)
        rows.values(one.tree)
        found[f"{one} is undefined there"] = rows.undefined
        if one in factors and not fitted.is_numeric(one):
            levels, seen = rows.levels(one.tree), fitted.rows.levels(one.tree).unique()
            found[f"the fit never saw that level of {one}"] = ~levels.isin(seen)
    return {reason: np.asarray(rows) for reason, rows in found.items() if rows.any()}


def _expressions(fit: Fit) -> tuple[list[Expression], list[Expression]]:
    """All those of the predictor; and those that take no new level, if they are factors."""
    formula = fit.problem.formula
    factors = [factor for term in formula.expanded[1] for factor in term]
    factors += [call.options["by"] for call in formula.calls if "by" in call.options]
    arguments = [argument for call in formula.calls for argument in call.arguments]
    return [*dict.fromkeys([*factors, *formula.offsets, *arguments])], factors


class _Lenient(Interpreter):
    """Marks the rows where a value is undefined, rather than refusing the table."""

    def __init__(self, table: Table) -> None:
        super().__init__(table.rows.columns, len(table), table.rows.fitted)
        self.undefined = np.zeros(len(table), bool)

    def values(self, node: ast.expr) -> Column:
        with np.errstate(all="ignore"):
            values = self._evaluate(node)
        if isinstance(values, np.ndarray) and len(values):
            self.undefined |= ~np.isfinite(values).reshape(len(values), -1).all(axis=1)
            return np.nan_to_num(values, posinf=0, neginf=0)
        return values


def on_response_scale(fit: Fit, moments: Floats) -> Floats:
    """From rows of η and of any variance, by the delta method."""
    family, (eta, *variance) = fit.problem.family, moments
    return np.array([family.mean(eta), *(family.mean_derivative(eta) ** 2 * it for it in variance)])


def region(fit: Fit, layout: Layout) -> Domain:
    """What maps show, in the user's coordinates."""
    mesh, rows = fit.problem.mesh, fit.problem.data.rows
    if mesh is not None and mesh.has_boundary:
        return layout.projection.region_from_plane(mesh.outline)
    support = rows.support(*rows.axes[:2])  # type: ignore[arg-type]
    near = near_data(support.sites[0], support.regions)
    return layout.projection.region_from_plane(shapely.make_valid(near))


def sampling_times(fit: Fit) -> Floats:
    """The times of the data or, if the sites do not share them, some that span them."""
    rows, column = fit.problem.data.rows, time_column(fit)
    assert column is not None and rows.axes.t is not None
    times = rows.numbers(column) if rows.ends is None else (rows.numbers(column) + rows.ends) / 2
    if column != rows.axes.t:  # one time for each value of the expression
        by_value = pd.Series(times).groupby(rows.numbers(rows.axes.t))
        times = by_value.transform("quantile", interpolation="lower").to_numpy()
    return default_times(times, TIMES_IF_SCATTERED)


def model_grid(
    fit: Fit,
    layout: Layout,
    step: float | None,
    times: ArrayLike | None,
    covariates: dict[str, Any],
    se: bool,
    scale: str,
) -> "Dataset":
    """See `Model.grid`."""
    inputs.require_choice(scale, "scale", ("response", "link"))
    scenario, link = Scenario(fit, layout, covariates), fit.problem.family.link
    layout = scenario.layout
    if len(layout.axes) == 2 and times is not None:
        raise InputError("This model is of space alone, and takes no times.")
    at: Floats = np.zeros(1)
    if len(layout.axes) > 2:
        at = sampling_times(fit) if times is None else given_times(layout.clock, times)
    name = f"{link} of {layout.value}" if scale == "link" and link != "identity" else layout.value
    scenario.require_times(at)
    at_cells, n_columns = (
        partial(scenario.at_cells, se=se, scale=scale),
        len(fit.problem.formula.columns),
    )
    grid = predicted_grid(at_cells, layout, region(fit, layout), step, at, name, se, n_columns - 1)
    if conditions := scenario.describe():
        grid.attrs["comment"] = f"The prediction {conditions}."
    return grid
