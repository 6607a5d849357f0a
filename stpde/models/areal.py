"""Means and totals over regions and intervals of time, as users give them."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from stpde.arrays import Floats, Indices
from stpde.errors import InputError, name_rows
from stpde.families import Family
from stpde.geometry import Mesh
from stpde.geometry.polygons import valid_domain
from stpde.models import inputs
from stpde.spaces.regions import Shapes
from stpde.spaces.support import Support

KINDS = [shapely.GeometryType[name] for name in ("POINT", "POLYGON", "MULTIPOLYGON")]


def read_support(regions: Any, times: ArrayLike | None, has_time: bool) -> Support:
    """One region or (x, y) site for each row, with its time or its start and end."""
    inputs.require_few_rows(regions, "regions")
    if not isinstance(regions, shapely.Geometry) and np.ndim(regions) == 2:
        shapes, shape, sites = None, None, inputs.read_table(regions, "regions")
        if sites.shape[1] != 2:
            raise InputError(f"Sites must have two columns, x and y, not shape {sites.shape}.")
    else:
        shapes, shape = _distinct_shapes(regions)
        sites = shapely.get_coordinates(shapely.point_on_surface(shapes))[shape]
        if not shapely.area(shapes).any():
            shapes = shape = None
    if not len(sites):
        raise InputError("regions is empty.")
    if (times is not None) != has_time:
        raise InputError(
            "Give times: for each row one time, or a start and an end."
            if has_time
            else "This model is of space alone, and takes no times."
        )
    if times is None:
        return Support(sites, shapes, shape)
    ends = _read_times(times, len(sites))
    intervals = ends if np.ptp(ends, axis=1).any() else None
    return Support(np.column_stack([sites, ends.mean(axis=1)]), shapes, shape, intervals)


def read_covariates(covariates: ArrayLike | None, n_rows: int) -> Any:
    """A table, from one or from a single column. A data frame stays one."""
    if covariates is None:
        return np.empty((n_rows, 0))
    table: Any = covariates
    if np.ndim(table) == 1:
        table = table.to_frame() if hasattr(table, "to_frame") else np.reshape(table, (-1, 1))
    if np.ndim(table) != 2 or len(table) != n_rows:
        raise InputError(
            f"covariates must have a row for each of {n_rows} regions, not shape {np.shape(table)}."
        )
    return table


def sizes(support: Support, mesh: Mesh) -> Floats:
    """Area within the mesh × duration, of those two that the rows have."""
    total = np.ones(len(support.points))
    for size in support.sizes(mesh):
        if size is not None:
            total = total * size
    return total


def as_means(
    data: inputs.Observations, mesh: Mesh, family: Family, total: bool
) -> inputs.Observations:
    """The rows as observations of the field's means, with the weights or offsets to match."""
    by_size = data.by_size and family.link == "identity" and not data.support.is_pointwise
    size = sizes(data.support, mesh)
    if (by_size or total) and not size.all():
        raise InputError(
            f"Some rows are over a region or an interval, but there is a point or an instant in "
            f"{name_rows(size == 0)}. Give means rather than totals, and a sample_weight."
        )
    if total:
        require_totals(family)
    if total and family.link == "log":
        data = data._replace(offset=data.offset + np.log(size))
    elif total:
        weights = data.weights * size**2
        data = data._replace(y=data.y / size, offset=data.offset / size, weights=weights)
    return data._replace(weights=size if by_size else data.weights, by_size=by_size)


def require_totals(family: Family) -> None:
    if family.link == "logit":
        raise InputError(f"A {family.name} response is a share, so it has no total.")


def _distinct_shapes(regions: Any) -> tuple[Shapes, Indices]:
    given = np.atleast_1d(np.asarray(regions, dtype=object))
    if given.ndim != 1:
        raise InputError("regions must be a list of shapely polygons, one for each row.")
    # A panel repeats the same few objects, which need be compared only once.
    _, first, same = np.unique(np.fromiter(map(id, given), np.uint64), True, True)
    objects = given[first]
    objects[~shapely.is_geometry(objects)] = None
    bad = ~np.isin(shapely.get_type_id(objects), KINDS) | shapely.is_empty(objects)
    if bad.any():
        raise InputError(
            "regions must be shapely polygons or points, and not empty: see "
            f"{name_rows(bad[same])}, where the first is {given[bad[same]][0]!r:.40}."
        )
    _, kept, shape = np.unique(shapely.to_wkb(objects), True, True)
    shapes = shapely.force_2d(objects[kept])
    for number in np.flatnonzero(~shapely.is_valid(shapes)):
        try:
            shapes[number] = valid_domain(shapes[number])
        except InputError as error:
            rows = name_rows(shape[same] == number)
            raise InputError(f"The region in {rows} cannot be used. {error}") from None
    return shapes, shape[same]


def _read_times(times: Any, n_rows: int) -> Floats:
    """Two columns, equal for an instant."""
    if np.shape(times) not in [(n_rows,), (n_rows, 1), (n_rows, 2)]:
        raise InputError(
            f"times must have one time, or a start and an end, for each of {n_rows} rows, not "
            f"shape {np.shape(times)}."
        )
    table = inputs.read_table(times if np.ndim(times) == 2 else np.c_[times], "times")[:, [0, -1]]
    if (backwards := table[:, 1] < table[:, 0]).any():
        raise InputError(f"The interval ends before it starts in {name_rows(backwards)}.")
    return table
