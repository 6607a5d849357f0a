"""Any model's predictions on a regular grid, in the user's own coordinates."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from stpde.arrays import Floats, Mask, chunks
from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.geometry.polygons import Domain
from stpde.layout import Clock, Layout
from stpde.progress import progress
from stpde.spaces.splines import distinct_times

if TYPE_CHECKING:
    from xarray import Dataset

MAX_CELLS = 100_000_000
DEFAULT_CELLS_ACROSS = 200

# From a time to the means at some cells and, if standard errors are wanted, their variances.
AtTime = Callable[[float], ArrayLike]
# From cells' centres, as rows of the user's x and y, to those that have values and their `AtTime`.
AtCells = Callable[[Floats], tuple[Mask, AtTime]]


def shown_region(mesh: Mesh, sites: Floats, regions: Any = None) -> Domain:
    """What maps show, in the plane: the mesh or, if it has no boundary, the part near the data.

    `sites` are distinct. Areal data also give their polygons, as `regions`.
    """
    return mesh.outline if mesh.has_boundary else mesh.outline & near_data(sites, regions)


def near_data(sites: Floats, regions: Any = None) -> Domain:
    every = 1 + len(sites) // 5000
    sample = shapely.multipoints(sites[::every])
    gap = np.ptp(sites, axis=0).max() * np.clip(len(sites) ** -0.5, 0.03, 0.1)
    near = shapely.concave_hull(sample, np.clip(140 / len(sites), 0.3, 1))
    if regions is not None:
        near = shapely.union_all([near, *shapely.convex_hull(regions[::every])])
    return near.buffer(gap)


def default_times(row_times: Floats, knots: Floats | int) -> Floats:
    """The data's distinct times or, if those are too many to map, the knots within their span.

    A number in place of the knots stands for that many equally spaced times.
    """
    times = distinct_times(row_times)
    if isinstance(knots, int):
        knots = np.linspace(times[0], times[-1], knots)
    if len(times) <= max(len(knots), 1000) and 2 * len(times) <= len(row_times):
        return times
    return np.unique(knots.clip(times[0], times[-1]))


def given_times(
    clock: Clock,
    times: ArrayLike,
    covers: Callable[[Floats], Mask] = np.isfinite,
    knots: Floats | None = None,
) -> Floats:
    """The user's times as sorted, distinct numbers, all of which the model `covers`.

    A model that predicts only between its first and last `knots` gives them for the message.
    """
    at = np.unique(clock.from_user(times))
    if not len(at) or not covers(at).all():
        if knots is None:
            raise InputError("The grid's times must be one or more, and finite.")
        first, last = clock.labels(knots[[0, -1]])
        raise InputError(f"The grid's times must lie within the model's, {first} to {last}.")
    return at


def predicted_grid(
    at_cells: AtCells,
    layout: Layout,
    shown: Domain,
    step: float | None,
    times: Floats,
    label: str,
    se: bool,
    n_columns: int = 1,
) -> "Dataset":
    """The `field` and any `se` over the bounds of `shown`, which is in the user's coordinates.

    Cells go to `at_cells` in chunks, each once for all times. The chunks are shorter if it builds
    a table of `n_columns` for them. A layout of two axes takes one time, and the grid has none.
    """
    x, y, step = cell_centres(shown, step, len(times))
    values = np.full((1 + se, len(times), len(y), len(x)), np.nan)
    for rows in chunks(len(y), 4 * len(x) * n_columns):
        cells = np.column_stack([np.tile(x, len(y[rows])), np.repeat(y[rows], len(x))])
        inside, at_time = at_cells(cells)
        for number, time in enumerate(progress(times, "Gridding", "time")):
            values[:, number, rows][:, inside.reshape(-1, len(x))] = at_time(time)
    np.sqrt(values[1:], out=values[1:])
    grid = cf_dataset(layout, x, y, step, times, label, values)
    return grid if len(layout.axes) > 2 else grid.squeeze("time", drop=True)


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
