"""A fitted field on a regular grid, in the user's own coordinates."""

from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from stpde.arrays import Floats, chunks
from stpde.errors import InputError
from stpde.geometry.location import OUTSIDE
from stpde.geometry.polygons import Domain
from stpde.layout import Layout
from stpde.models.estimate import Estimate
from stpde.progress import progress
from stpde.spaces.splines import distinct_times
from stpde.spaces.tensor import Places

if TYPE_CHECKING:
    from xarray import Dataset

MAX_CELLS = 100_000_000
DEFAULT_CELLS_ACROSS = 200


def region(estimate: Estimate, layout: Layout) -> Domain:
    """What maps show, in the user's coordinates: the mesh, or with no boundary the sites' reach."""
    mesh = estimate.basis.mesh
    shown = mesh.outline
    if not mesh.has_boundary:
        support = estimate.data.support
        sites = support.sites[0]
        every = 1 + len(sites) // 5000
        sample = shapely.multipoints(sites[::every])
        gap = np.ptp(sites, axis=0).max() * np.clip(len(sites) ** -0.5, 0.03, 0.1)
        near = shapely.concave_hull(sample, np.clip(140 / len(sites), 0.3, 1))
        if support.regions is not None:
            near = shapely.union_all([near, *shapely.convex_hull(support.regions[::every])])
        shown = shown & near.buffer(gap)
    return layout.projection.region_from_plane(shown)


def sampling_times(estimate: Estimate) -> Floats:
    """The times of the data or, if those outnumber the knots, the knots among them."""
    times, knots = distinct_times(estimate.data.points[:, 2]), estimate.basis.knots
    if knots is None:
        knots = np.linspace(times[0], times[-1], 2 * estimate.basis.shape[1])
    if len(times) <= max(len(knots), 1000) and 2 * len(times) <= len(estimate.data.y):
        return times
    return np.unique(knots.clip(times[0], times[-1]))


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
    at = _times(estimate, layout, times)
    x, y, step = cell_centres(region(estimate, layout), step, len(at))
    values = _values(estimate, layout, x, y, at, covariates, se)
    value = on_link_scale(estimate, layout.value)
    grid = cf_dataset(layout, x, y, step, at, value, values)
    return grid if estimate.basis.time_basis else grid.squeeze("time", drop=True)


def _times(estimate: Estimate, layout: Layout, times: ArrayLike | None) -> Floats:
    time_basis = estimate.basis.time_basis
    if time_basis is None:
        if times is not None:
            raise InputError("This model is of space alone, and takes no times.")
        return np.zeros(1)
    if times is None:
        return sampling_times(estimate)
    at = np.unique(layout.clock.from_user(times))
    if not len(at) or not time_basis.covers(at).all():
        if time_basis.knots is None:
            raise InputError("The grid's times must be one or more, and finite.")
        first, last = layout.clock.labels(time_basis.knots[[0, -1]])
        raise InputError(f"The grid's times must lie within the model's, {first} to {last}.")
    return at


def cell_centres(shown: Domain, step: float | None, n_times: int) -> tuple[Floats, Floats, float]:
    """Cells whose sides lie at multiples of the step, so that grids of one step line up."""
    low, high = np.reshape(shown.bounds, (2, 2))
    width = float((high - low).max())
    if step is None:
        step = float(f"{width / DEFAULT_CELLS_ACROSS:.1g}")
    if not isinstance(step, int | float | np.number) or not 0 < step <= width / 2:
        raise InputError(
            f"The grid's step must be positive and at most half the region's width, which is "
            f"{width:.4g} in the units of x and y, not {step!r}."
        )
    with np.errstate(over="ignore"):
        cells = np.prod((high - low) / step + 1) * n_times
    if cells > MAX_CELLS:
        least = 1.1 * np.sqrt(np.prod(high - low) * n_times / MAX_CELLS)
        raise InputError(
            f"A step of {step:g} gives {cells:.3g} cells, and the limit is {MAX_CELLS:,}. Use a "
            f"step of {least:.2g} or more{', or fewer times' if n_times > 1 else ''}."
        )
    first = np.floor(low / step + 1e-6)
    stop = np.maximum(np.ceil(high / step - 1e-6), first + 2)  # GDAL finds the step from two
    x, y = (step * (np.arange(a, b) + 0.5) for a, b in zip(first, stop, strict=True))
    return x, y, float(step)


def _values(
    estimate: Estimate,
    layout: Layout,
    x: Floats,
    y: Floats,
    times: Floats,
    covariates: Floats,
    se: bool,
) -> Floats:
    """The means and any standard errors, by time, y and x. Each cell is located only once."""
    values = np.full((1 + se, len(times), len(y), len(x)), np.nan)
    for rows in chunks(len(y), 4 * len(x)):
        cells = np.column_stack([np.tile(x, len(y[rows])), np.repeat(y[rows], len(x))])
        sites = layout.projection.to_plane(cells)
        triangle, weights = estimate.basis.mesh.locate(sites)
        inside = triangle != OUTSIDE
        points = np.pad(sites[inside], [(0, 0), (0, estimate.basis.n_axes - 2)])
        places = Places(points, triangle[inside], weights[inside])
        held = np.broadcast_to(covariates, (len(points), len(covariates)))
        for number, time in enumerate(progress(times, "Gridding", "time")):
            points[:, 2:] = time
            results = estimate.at(places, held, "posterior" if se else None)
            values[:, number, rows][:, inside.reshape(-1, len(x))] = results
    np.sqrt(values[1:], out=values[1:])
    return values


def cf_dataset(
    layout: Layout,
    x: Floats,
    y: Floats,
    step: float,
    times: Floats,
    label: str,
    values: Floats,
) -> "Dataset":
    """The field and any standard errors, by time, y and x, under the CF conventions."""
    import xarray

    labels = {"field": label, "se": f"standard error of {label}"}
    coordinates = cf_coordinates(layout, x, y, step)
    # CF's time has units, which plain numbers lack.
    clock = {"axis": "T", "standard_name": "time"} if layout.clock.dates else {}
    clock["long_name"] = layout.axes[-1]
    grid = xarray.Dataset(
        {
            name: (("time", "y", "x"), layer, {"long_name": labels[name]})
            for name, layer in zip(labels, values, strict=False)
        },
        coordinates | {"time": ("time", layout.clock.to_user(times), clock)},
        {"Conventions": "CF-1.8", "title": label, "source": "stpde", "step": step},
    )
    grid.attrs["history"] = "Estimated by stpde"
    for layer in grid.values():
        if "crs" in coordinates:
            layer.encoding["grid_mapping"] = "crs"
        else:  # by these, GDAL places a grid whose axes have no units
            transform = [step, 0, x[0] - step / 2, 0, step, y[0] - step / 2]
            layer.attrs |= {"res": [step, step], "transform": transform}
    return grid


def cf_coordinates(layout: Layout, x: Floats, y: Floats, step: float) -> dict[str, Any]:
    """The axes as the CF conventions describe them, which without a CRS is by name alone."""
    axes = [{"long_name": name} for name in layout.axes[:2]]
    coordinates: dict[str, Any] = {}
    if layout.projection.crs is not None:
        from pyproj import CRS

        crs = CRS(layout.projection.crs)
        known = {axis["axis"]: axis for axis in crs.cs_to_cf()}
        axes = [axis | known.get(letter, {}) for axis, letter in zip(axes, "XY", strict=True)]
        coordinates["crs"] = ((), np.int32(0), crs.to_cf())
        for axis in axes if crs.is_projected else []:
            # GDAL takes any axis X for longitude, and shifts it by 360, unless its units are "m".
            if axis.get("units") == "metre":
                axis["units"] = "m"
            else:
                axis.pop("axis", None)
    return coordinates | {"x": ("x", x, axes[0]), "y": ("y", y, axes[1])}
