"""A fitted field on a regular grid, in the user's own coordinates."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from stpde.arrays import Floats, Mask
from stpde.errors import InputError
from stpde.geometry.location import OUTSIDE
from stpde.geometry.polygons import Domain
from stpde.layout import Layout
from stpde.models.estimate import Estimate
from stpde.models.gridding import AtTime, default_times, given_times, predicted_grid, shown_region
from stpde.spaces.tensor import Places

if TYPE_CHECKING:
    from xarray import Dataset


def region(estimate: Estimate, layout: Layout) -> Domain:
    """What maps show, in the user's coordinates."""
    support = estimate.data.support
    shown = shown_region(estimate.basis.mesh, support.sites[0], support.regions)
    return layout.projection.region_from_plane(shown)


def sampling_times(estimate: Estimate) -> Floats:
    """The times of the data or, if those outnumber the knots, the knots among them."""
    basis = estimate.basis
    knots = 2 * basis.shape[1] if basis.knots is None else basis.knots
    return default_times(estimate.data.points[:, 2], knots)


def on_link_scale(estimate: Estimate, label: str) -> str:
    link = estimate.family.link
    return label if link == "identity" else f"{link} of {label}"


def field_grid(
    estimate: Estimate,
    layout: Layout,
    step: float | None,
    times: ArrayLike | None,
    covariates: Floats,
    se: bool,
) -> "Dataset":
    """See `PDERegression.grid`."""
    at, label = _times(estimate, layout, times), on_link_scale(estimate, layout.value)
    at_cells = partial(_at_cells, estimate, layout, covariates, se)
    return predicted_grid(at_cells, layout, region(estimate, layout), step, at, label, se)


def _times(estimate: Estimate, layout: Layout, times: ArrayLike | None) -> Floats:
    time_basis = estimate.basis.time_basis
    if time_basis is None:
        if times is not None:
            raise InputError("This model is of space alone, and takes no times.")
        return np.zeros(1)
    if times is None:
        return sampling_times(estimate)
    return given_times(layout.clock, times, time_basis.covers, time_basis.knots)


def _at_cells(
    estimate: Estimate, layout: Layout, covariates: Floats, se: bool, cells: Floats
) -> tuple[Mask, AtTime]:
    sites = layout.projection.to_plane(cells)
    triangle, weights = estimate.basis.mesh.locate(sites)
    inside = triangle != OUTSIDE
    points = np.pad(sites[inside], [(0, 0), (0, estimate.basis.n_axes - 2)])
    places = Places(points, triangle[inside], weights[inside])
    held = np.broadcast_to(covariates, (len(points), len(covariates)))

    def at_time(time: float) -> ArrayLike:
        points[:, 2:] = time
        return estimate.at(places, held, "posterior" if se else None)

    return inside, at_time
