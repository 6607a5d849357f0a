"""What the plots need of a model, whether it has a formula or one field."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats, Mask
from stpde.errors import InputError
from stpde.families import Family
from stpde.geometry import Mesh
from stpde.geometry.polygons import Domain, width_of
from stpde.layout import Layout
from stpde.linalg.threads import blas_threads
from stpde.models import grid as field_grid
from stpde.models.additive import grid as formula_grid
from stpde.models.additive.fit import Fit
from stpde.models.additive.model import Model
from stpde.models.auto.model import AutoModel
from stpde.models.base import PDERegression
from stpde.models.gridding import near_data
from stpde.plot.canvas import plain
from stpde.plot.images import Images, bled, sampled
from stpde.spaces.support import Support

Fitted = PDERegression | AutoModel | Model
SPECK = 0.15  # of the region's width
FEWEST_CURVE_TIMES, MOST_CURVE_TIMES = 61, 2000


class View(ABC):
    """Points are in the plane of the fit, and the region is in the user's coordinates."""

    layout: Layout
    family: Family
    mesh: Mesh | None
    has_shore: bool
    support: Support
    region: Domain
    label: str  # of what the maps show
    conditions: str = ""  # under which they show it
    has_log_scale = False  # where its values are skewed amounts
    censored: NDArray[Any] | None = None  # see `Response`

    @property
    def has_time(self) -> bool:
        return len(self.layout.axes) == 3

    @property
    @abstractmethod
    def values(self) -> Floats:
        """The data, as they would be under the conditions of the maps."""

    @abstractmethod
    def sampling_times(self) -> Floats: ...

    @abstractmethod
    def images(self, times: Floats | None, se: bool) -> Images:
        """Of the mean response, or else of its standard error."""

    @abstractmethod
    def curves(self, sites: Floats) -> tuple[Floats, Floats, Floats]:
        """Some times, and η and its variance by site and time."""

    def rows_at(self, time: float) -> Mask:
        ends = self.support.times
        slack = 1e-6 * np.ptp(ends)
        return (ends[:, 0] - slack <= time) & (time <= ends[:, -1] + slack)


def view_of(model: Fitted, covariates: dict[str, Any] | None = None) -> View:
    check_is_fitted(model)
    if isinstance(model, Model):
        return FormulaView(model, covariates or {})
    if covariates is not None:
        raise InputError("covariates are for a Model. Other maps hold them at their means.")
    return AverageView(model) if isinstance(model, AutoModel) else FieldView(model)


class FieldView(View):
    """Covariates are at their means."""

    def __init__(self, model: PDERegression) -> None:
        self._model, self._estimate = model, (estimate := model.estimate_)
        self.layout, self.family, self.support = (
            model.layout_,
            estimate.family,
            estimate.data.support,
        )
        self.mesh, self.has_shore = model.mesh_, model.mesh_.has_boundary
        self.region, self.label = field_grid.region(estimate, self.layout), value_label(self.layout)
        self._held = estimate.data.covariates.mean(axis=0)

    @cached_property
    def values(self) -> Floats:
        data = self._estimate.data
        effect = data.offset + (data.covariates - self._held) @ self._estimate.beta
        return self.family.without(data.y, effect)

    def sampling_times(self) -> Floats:
        return field_grid.sampling_times(self._estimate)

    def images(self, times: Floats | None, se: bool) -> Images:
        step = width_of(self.region) / (700 if times is None or len(times) == 1 else 300)
        grid = self._model.grid(step, times, covariates=self._held, se=se)
        eta, x, y = grid["field"].to_numpy(), grid.x.to_numpy(), grid.y.to_numpy()
        values = self.family.mean_derivative(eta) * grid.se.values if se else self.family.mean(eta)
        return Images(x, y, step, np.array([*map(bled, values.reshape(-1, len(y), len(x)))]))

    def curves(self, sites: Floats) -> tuple[Floats, Floats, Floats]:
        basis, (first, last) = self._estimate.basis, np.quantile(self.support.times, [0, 1])
        cycles = (last - first) / getattr(basis.time_basis, "period", np.inf)
        count = int(
            np.clip(
                3 * basis.shape[1] * max(2 * cycles, 1) - 8, FEWEST_CURVE_TIMES, MOST_CURVE_TIMES
            )
        )
        times = np.linspace(first, last, count)
        table = _over_time(sites, times, self._held)
        eta, variance = self._estimate.predict(table, "posterior").reshape(2, -1, count)
        return times, eta, variance


class AverageView(View):
    """Covariates are at their means."""

    def __init__(self, model: AutoModel) -> None:
        self._model, self._held = model, model.data_.covariates.mean(axis=0)
        self.layout, self.family, self.support = (
            model.layout_,
            model.ensemble_.family,
            model.data_.support,
        )
        self.mesh, self.has_shore = model.mesh_, model.mesh_.has_boundary
        self.region, self.label = _near_survey(model), value_label(self.layout)
        self.has_log_scale = self.family.link == "log"

    @cached_property
    def values(self) -> Floats:
        data, effect = self._model.data_, self._model.data_.offset
        if data.covariates.size:
            effect = effect + self._model.covariate_effects(np.ones(len(effect), bool))
        return self.family.without(data.y, effect)

    def sampling_times(self) -> Floats:
        return self._model.sampling_times()

    def images(self, times: Floats | None, se: bool) -> Images:
        at = np.zeros(1) if times is None else times

        def at_cells(cells: Floats) -> Floats:
            inside, at_time = self._model.at_cells(self._held, se, cells)
            eta, *variance = np.swapaxes([at_time(time) for time in at], 0, 1)
            results = np.full((len(at), len(cells)), np.nan)
            results[:, inside] = (
                self.family.mean_derivative(eta) * np.sqrt(variance[0])
                if se
                else self.family.mean(eta)
            )
            return results

        return sampled(at_cells, self.region, len(at), len(self._model.mesh_.nodes))

    def curves(self, sites: Floats) -> tuple[Floats, Floats, Floats]:
        times = self.sampling_times()
        if 4 * len(times) < FEWEST_CURVE_TIMES:  # among many, the bands between would be a blur
            times = np.union1d(times, np.linspace(times[0], times[-1], FEWEST_CURVE_TIMES))
        table = _over_time(sites, times, self._held)
        eta, variance = self._model.link_moments(table).reshape(2, -1, len(times))
        return times, eta, variance


class FormulaView(View):
    """Other columns are as `Model.grid` has them."""

    def __init__(self, model: Model, covariates: dict[str, Any]) -> None:
        self._fit = fit = model.fit_
        self._scenario = formula_grid.Scenario(fit, model.layout_, covariates)
        self.layout, self.family = self._scenario.layout, fit.problem.family
        self.mesh, self.has_shore = mesh_of(fit), getattr(fit.problem.mesh, "has_boundary", False)
        x, y, _ = (rows := fit.problem.data.rows).axes
        assert x is not None and y is not None
        self.support = rows.support(x, y, formula_grid.time_column(fit))
        self.region, self.label = formula_grid.region(fit, self.layout), plain(self.layout.value)
        self.conditions = plain(self._scenario.describe())
        self.censored = fit.problem.data.response.censored
        self.has_log_scale = self.family.link == "log"

    @cached_property
    def values(self) -> Floats:
        effect = self._fit.eta - self._scenario.at_fitted_rows()
        return self.family.without(self._fit.problem.data.response.y, effect)

    def sampling_times(self) -> Floats:
        return formula_grid.sampling_times(self._fit)

    def rows_at(self, time: float) -> Mask:
        """Under a time such as year(date), all those that share its value."""
        rows, now = self._fit.problem.data.rows, super().rows_at(time)
        assert rows.axes.t is not None
        values = rows.numbers(rows.axes.t)
        return now if rows.ends is not None else np.isin(values, values[now])

    @blas_threads()
    def images(self, times: Floats | None, se: bool) -> Images:
        at = np.zeros(1) if times is None else times
        self._scenario.require_times(at)

        def at_cells(cells: Floats) -> Floats:
            inside, at_time = self._scenario.at_cells(cells, se, "response")
            results = np.full((len(at), len(cells)), np.nan)
            results[:, inside] = [np.asarray(at_time(time))[-1] for time in at]
            return np.sqrt(results) if se else results

        return sampled(at_cells, self.region, len(at))

    @blas_threads()
    def curves(self, sites: Floats) -> tuple[Floats, Floats, Floats]:
        """At the data's times, as a field may tell little of those between; unless it is a pde."""
        times, effects = self.sampling_times(), self._fit.effects
        if all(one.call.name == "pde" for one in effects if _is_in_time(one)):
            times = np.union1d(times, np.linspace(times[0], times[-1], FEWEST_CURVE_TIMES))
        eta, variance = self._scenario.over_time(sites, times)
        return times, eta, variance


def mesh_of(fit: Fit, given: bool = True) -> Mesh | None:
    """The finest that a term uses; or else, if `given`, any that only bounds the region."""
    used = [getattr(one.term, "mesh", None) or one.term.state.get("mesh") for one in fit.effects]
    meshes = [mesh for mesh in used if isinstance(mesh, Mesh)]
    return max(meshes, key=lambda it: len(it.nodes), default=fit.problem.mesh if given else None)


def value_label(layout: Layout) -> str:
    names = [covariate.name for covariate in layout.covariates]
    held = ", ".join(names) if len(names) < 4 else "covariates"
    return plain(layout.value + (f", at mean {held}" if names else ""))


def _near_survey(model: AutoModel) -> Domain:
    """The region; or, if the sites would be a speck in it, the part around them."""
    region, support = model.region(), model.data_.support
    near = model.layout_.projection.region_from_plane(near_data(support.sites[0], support.regions))
    if width_of(near) > SPECK * width_of(region):
        return region
    return region & near.envelope.buffer(width_of(near) / 4, join_style="mitre")


def _over_time(sites: Floats, times: Floats, covariates: Floats) -> Floats:
    """A row of X for each site and time."""
    columns = [np.repeat(sites, len(times), axis=0), np.tile(times, len(sites))]
    return np.column_stack([*columns, np.tile(covariates, (len(times) * len(sites), 1))])


def _is_in_time(effect: Any) -> bool:
    return "t" in effect.term.axes[: len(effect.call.arguments)]
