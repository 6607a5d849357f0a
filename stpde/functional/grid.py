"""F-DCM at one level on a regular grid, in the user's own coordinates."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import shapely
from numpy.typing import ArrayLike

from stpde.arrays import Floats, Mask, distinct_sites
from stpde.errors import InputError
from stpde.functional.fitted import FittedFDCM
from stpde.geometry.polygons import Domain
from stpde.geometry.projection import Projection
from stpde.layout import Layout
from stpde.models.gridding import AtTime, given_times, predicted_grid

if TYPE_CHECKING:
    from xarray import Dataset

MARGIN = 0.08  # of the sites' extent


def map_layout(model: FittedFDCM) -> Layout:
    """The layout of a map at one level, with a projection if the model is geographic.

    A table with no time gives the command a t with no name, which maps leave out.
    """
    layout = replace(model.layout_, axes=tuple(filter(None, model.layout_.axes[:3])))
    if model.geographic and layout.projection.centre is None:
        return replace(layout, projection=Projection.local("EPSG:4326", model.profiles_.sites))
    return layout


def region(model: FittedFDCM) -> Domain:
    """What maps show: the sites' convex hull, and a margin."""
    projection = map_layout(model).projection
    sites = projection.unwrap(distinct_sites(model.profiles_.sites)[0])
    shown = shapely.multipoints(sites).convex_hull.buffer(MARGIN * np.ptp(sites, axis=0).max())
    if projection.centre is None:
        return shown
    return shown & shapely.box(projection.centre[0] - 180, -90, projection.centre[0] + 180, 90)


def sampling_times(model: FittedFDCM) -> Floats:
    return model.profiles_.timeline.times(np.unique(model.profiles_.steps))


def require_level(level: float, knots: Floats) -> None:
    if not isinstance(level, int | float | np.number) or not knots[0] <= level <= knots[-1]:
        raise InputError(
            f"The level must be from {knots[0]:.7g} to {knots[-1]:.7g}, not {level!r}."
        )


def level_grid(
    model: FittedFDCM,
    level: float,
    step: float | None,
    times: ArrayLike | None,
    covariates: Floats,
    se: bool,
) -> "Dataset":
    """See `FDCM.grid`."""
    require_level(level, model.knots_)
    layout, shown = map_layout(model), region(model)
    at = sampling_times(model) if times is None else given_times(layout.clock, times)
    model.note_rounded(at)

    def at_cells(cells: Floats) -> tuple[Mask, AtTime]:
        inside = shapely.contains_xy(shown, cells)
        table = np.tile(np.r_[0, 0, 0, level, covariates], (inside.sum(), 1))
        table[:, :2] = cells[inside]

        def at_time(time: float) -> ArrayLike:
            table[:, 2] = time
            mean, variance = model.predictor_.at_rows(table)
            return [mean, variance.clip(0)] if se else [mean]

        return inside, at_time

    label = f"{layout.value} at {model.layout_.axes[3]} {level:g}"
    grid = predicted_grid(at_cells, layout, shown, step, at, label, se, model.n_features_in_)
    return grid.assign_attrs(level=float(level))
