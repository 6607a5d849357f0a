"""F-DCM at one level on a regular grid, in the user's own coordinates."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import shapely
from numpy.typing import ArrayLike

from stpde.arrays import Floats, chunks, distinct_sites
from stpde.errors import InputError
from stpde.geometry.polygons import Domain
from stpde.geometry.projection import Projection
from stpde.layout import Layout
from stpde.models.grid import cell_centres, cf_dataset
from stpde.progress import progress

if TYPE_CHECKING:
    from xarray import Dataset

    from stpde.functional.fdcm import FDCM

MARGIN = 0.08  # of the sites' extent


def map_layout(model: "FDCM") -> Layout:
    """The layout of a map at one level, which knows of degrees if the model is in them.

    A table with no time gives the command a t with no name, which maps leave out.
    """
    layout = replace(model.layout_, axes=tuple(filter(None, model.layout_.axes[:3])))
    if model.geographic and layout.projection.centre is None:
        return replace(layout, projection=Projection.local("EPSG:4326", model.profiles_.sites))
    return layout


def region(model: "FDCM") -> Domain:
    """What maps show: the sites' convex hull, and a margin."""
    projection = map_layout(model).projection
    sites = projection.unwrap(distinct_sites(model.profiles_.sites)[0])
    shown = shapely.multipoints(sites).convex_hull.buffer(MARGIN * np.ptp(sites, axis=0).max())
    if projection.centre is None:
        return shown
    return shown & shapely.box(projection.centre[0] - 180, -90, projection.centre[0] + 180, 90)


def sampling_times(model: "FDCM") -> Floats:
    return model.profiles_.timeline.times(np.unique(model.profiles_.steps))


def require_level(level: float, knots: Floats) -> None:
    if not isinstance(level, int | float | np.number) or not knots[0] <= level <= knots[-1]:
        raise InputError(
            f"The level must be from {knots[0]:.7g} to {knots[-1]:.7g}, not {level!r}."
        )


def level_grid(
    model: "FDCM",
    level: float,
    step: float | None,
    times: ArrayLike | None,
    covariates: Floats,
    se: bool,
) -> "Dataset":
    """See `FDCM.grid`."""
    require_level(level, model.knots_)
    layout, shown = map_layout(model), region(model)
    at = sampling_times(model) if times is None else np.unique(layout.clock.from_user(times))
    if not len(at) or not np.isfinite(at).all():
        raise InputError(f"times must be one or more finite times, not {times!r}.")
    model.note_rounded(at)
    x, y, step = cell_centres(shown, step, len(at))
    values = np.full((1 + se, len(at), len(y), len(x)), np.nan)
    for rows in chunks(len(y), 4 * len(x) * model.n_features_in_):
        east, north = np.meshgrid(x, y[rows])
        inside = shapely.contains_xy(shown, east, north)
        table = np.tile(np.r_[0, 0, 0, level, covariates], (inside.sum(), 1))
        table[:, 0], table[:, 1] = east[inside], north[inside]
        for number, time in enumerate(progress(at, "Gridding", "time")):
            table[:, 2] = time
            mean, variance = model.predictor_.at_rows(table)
            values[:, number, rows][:, inside] = [mean, np.sqrt(variance.clip(0))][: 1 + se]

    what = f"{layout.value} at {model.layout_.axes[3]} {level:g}"
    grid = cf_dataset(layout, x, y, step, at, what, values).assign_attrs(level=float(level))
    return grid if len(layout.axes) == 3 else grid.squeeze("time", drop=True)
