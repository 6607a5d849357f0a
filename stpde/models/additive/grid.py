"""A `Model`'s prediction on a regular grid, in the user's own coordinates."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from stpde.arrays import Floats, Mask
from stpde.errors import InputError
from stpde.formula.messages import suggest
from stpde.geometry.polygons import Domain
from stpde.layout import Layout
from stpde.models import inputs
from stpde.models.additive.fit import Fit
from stpde.models.gridding import AtTime, default_times, given_times, near_data, predicted_grid
from stpde.terms.group import Group
from stpde.terms.rows import Rows

if TYPE_CHECKING:
    from xarray import Dataset

TIMES_IF_SCATTERED = 24


class Scenario:
    """What a map shows: which terms, and the other columns' values."""

    def __init__(self, fit: Fit, covariates: dict[str, Any]) -> None:
        formula, rows = fit.problem.formula, fit.problem.data.rows
        axes = [axis for axis in rows.axes if axis is not None]
        if rows.axes.x is None or any(axis.columns != (axis.name,) for axis in axes):
            raise InputError(
                "A grid needs a term in space over plain columns, such as field(x, y)."
            )
        if not isinstance(covariates, dict):
            raise InputError("covariates must be a dict, with a value or a raster for each column.")
        known = {axis.name for axis in axes}
        others = [name for name in formula.columns if name not in known]
        for name in (name for name in covariates if name not in others):
            advice = suggest(str(name), others, "covariate")
            raise InputError(f"The model has no covariate {name!r:.60}. {advice}")
        known |= set(covariates)
        self.offsets = [offset for offset in formula.offsets if known >= set(offset.columns)]
        self.terms = [-1] + [
            number
            for number, effect in enumerate(fit.effects)
            if not isinstance(effect.term, Group) or known >= set(effect.term.factor.columns)
        ]
        typical = rows.table.typical(fit.predictor.fixed.discrete)
        self.values = {name: covariates.get(name, typical[name]) for name in others}
        used = fit.predictor.fixed_columns.union(
            *(fit.effects[number].call.columns for number in self.terms[1:])
        )
        self.held = {name: typical[name] for name in others if name in used - known}
        self.left_out = [f"offset({one})" for one in formula.offsets if one not in self.offsets]
        self.left_out += [one.label for k, one in enumerate(fit.effects) if k not in self.terms]

    def describe(self) -> str:
        """In words, such as 'with depth at 31.5, and without (1 | vessel)'."""
        held = [
            f"{name} at {value:.4g}" if isinstance(value, float) else f"{name} at {value}"
            for name, value in self.held.items()
        ]
        parts = {"with": held, "without": self.left_out}
        return ", and ".join(f"{word} {', '.join(some)}" for word, some in parts.items() if some)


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
    rows = fit.problem.data.rows
    assert rows.axes.t is not None
    starts = rows.numbers(rows.axes.t)
    return default_times(
        starts if rows.ends is None else (starts + rows.ends) / 2, TIMES_IF_SCATTERED
    )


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
    scenario, link = Scenario(fit, covariates), fit.problem.family.link
    if len(layout.axes) == 2 and times is not None:
        raise InputError("This model is of space alone, and takes no times.")
    at: Floats = np.zeros(1)
    if len(layout.axes) > 2:
        at = sampling_times(fit) if times is None else given_times(layout.clock, times)
    label = f"{link} of {layout.value}" if scale == "link" and link != "identity" else layout.value
    sources = {name: _source(value, name, layout) for name, value in scenario.values.items()}
    at_cells = partial(_at_cells, fit, layout, scenario, sources, se, scale)
    grid = predicted_grid(
        at_cells, layout, region(fit, layout), step, at, label, se, 1 + len(sources)
    )
    if conditions := scenario.describe():
        grid.attrs["comment"] = f"The prediction {conditions}."
    return grid


def _source(value: Any, name: str, layout: Layout) -> Callable[[Floats, Any], Any]:
    """A column's values as a function of the cells' centres and the user's time."""
    return value if callable(value) else lambda cells, time: value


def _at_cells(
    fit: Fit,
    layout: Layout,
    scenario: Scenario,
    sources: dict[str, Callable[[Floats, Any], Any]],
    se: bool,
    scale: str,
    cells: Floats,
) -> tuple[Mask, AtTime]:
    sites, mesh, fitted = layout.projection.to_plane(cells), fit.problem.mesh, fit.problem.data.rows
    inside: Mask = np.isfinite(sites[:, 0] + sites[:, 1])
    if mesh is not None and mesh.has_boundary:
        inside = mesh.contains(sites)
    places = {
        axis.name: column
        for axis, column in zip(fitted.axes[:2], sites[inside].T, strict=True)
        if axis
    }

    def at_time(time: float) -> ArrayLike:
        when = layout.clock.to_user(np.array([time]))[0] if fitted.axes.t else None
        frame = pd.DataFrame(
            places | {k: source(cells[inside], when) for k, source in sources.items()}
        )
        if fitted.axes.t:
            frame[fitted.axes.t.name] = when
        complete = frame.notna().all(axis=1).to_numpy()
        rows = Rows(fitted.table.like(frame[complete], list(frame)), fitted.axes)
        results = np.full((1 + se, len(frame)), np.nan)
        results[:, complete] = fit.moments(rows, "mode", se, scenario.terms, scenario.offsets)
        if scale == "response":
            results[1:] *= fit.problem.family.mean_derivative(results[0]) ** 2
            results[0] = fit.problem.family.mean(results[0])
        return results

    return inside, at_time
