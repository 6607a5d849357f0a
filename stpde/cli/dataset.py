"""From the flags of `fit` or `compare` to numbers that a model can take."""

from argparse import Namespace
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stpde.arrays import Floats, Indices, Mask
from stpde.cli.columns import Columns, read_columns
from stpde.cli.flags import note_repeats
from stpde.cli.georeference import georeference
from stpde.cli.long_table import Needs, long_table
from stpde.cli.long_table import require_columns as require_columns  # released from here
from stpde.cli.regions import georeferenced, in_plane, regions_of, unmatched
from stpde.errors import InputError, counted, name_some, note
from stpde.families import ALL_FAMILIES
from stpde.geometry.polygons import Domain
from stpde.geometry.projection import Projection
from stpde.io.boundaries import Boundary, read_boundary
from stpde.io.cells import TEXT, Sheet, refuse
from stpde.io.coordinates import check_names, note_hemispheres
from stpde.io.covariates import find_levels, indicators, is_labelled
from stpde.io.degrees import read_coordinates
from stpde.io.numbers import Notation
from stpde.io.regions import UNKNOWN, Regions
from stpde.io.screening import Roles, screen
from stpde.layout import Clock, Covariate, Layout
from stpde.spaces.regions import Shapes

MAX_COVARIATE_CELLS = 200_000_000
ROW_COLUMNS = ("rows", "X", "y", "weights", "offset", "regions", "ends", "columns", "sides")


@dataclass(frozen=True)
class Dataset:
    """The rows that can be used, in the plane unless they are profiles."""

    rows: pd.DataFrame  # as the file has them, indexed by their row numbers
    X: Floats  # for a region, a point in it; for an interval, its start
    y: Floats
    weights: Floats
    layout: Layout
    domain: Domain | None
    notation: Notation
    dropped: int
    offset: Floats | None = None
    regions: Shapes | None = None
    ends: Floats | None = None
    columns: pd.DataFrame | None = None  # numbers, dates and text, under the names given
    sides: Indices | None = None  # -1 where y is a limit that the truth is below, 1 where above

    @property
    def has_time(self) -> bool:
        return len(self.layout.axes) == 3

    @property
    def times(self) -> Floats:
        """Each row's time, or both ends of its interval."""
        return self.X[:, 2:3] if self.ends is None else np.column_stack([self.X[:, 2], self.ends])

    def keeping(self, kept: Mask) -> "Dataset":
        columns = {name: getattr(self, name) for name in ROW_COLUMNS}
        rest = {name: column[kept] for name, column in columns.items() if column is not None}
        return replace(self, **rest, dropped=self.dropped + int(np.sum(~kept)))

    def without_absent_levels(self) -> "Dataset":
        """Drop the factor levels that no row has any longer.

        A factor left with one level is unchanged, and is refused later.
        """
        widths = [len(self.layout.axes), *(len(one.effects) for one in self.layout.covariates)]
        blocks = np.hsplit(self.X, np.cumsum(widths)[:-1])
        covariates = list(self.layout.covariates)
        for k, one in enumerate(covariates, 1):
            level = blocks[k] @ np.arange(1, widths[k] + 1)
            if one.levels and len(used := np.unique(level)) > 1:
                blocks[k] = np.equal.outer(level, used[1:])
                covariates[k - 1] = replace(one, levels=tuple(one.levels[int(i)] for i in used))
        layout = replace(self.layout, covariates=tuple(covariates))
        return replace(self, X=np.hstack(blocks), layout=layout)


def read_dataset(options: Namespace) -> Dataset:
    """With the covariates in X, and text as indicators."""
    data = read_observations(options)
    assert data.columns is not None
    columns = [data.columns[name] for name in dict.fromkeys(options.covariate + options.factor)]
    covariates = tuple(
        find_levels(cells) if cells.dtype == TEXT else Covariate(cells.name) for cells in columns
    )
    layout = replace(data.layout, covariates=covariates)
    if len(layout.effects) * len(data.y) > MAX_COVARIATE_CELLS:
        raise InputError(
            f"Rows × covariates ({len(data.y):,} × {len(layout.effects)}) must be at most "
            f"{MAX_COVARIATE_CELLS:,}. Use fewer covariates, or group their levels."
        )
    effects = [
        indicators(one, cells, data.notation) if one.levels else cells
        for one, cells in zip(covariates, columns, strict=True)
    ]
    return replace(data, X=np.column_stack([data.X, *effects]), layout=layout, columns=None)


def read_observations(options: Namespace, needs: Needs | None = None) -> Dataset:
    """With only the axes in X, and every column that was read in `columns`."""
    _require_consistent(options)
    note_repeats(options)
    regions = regions_of(options)
    sheet, axes, time, value = long_table(options, needs)
    notation = Notation.of(sheet, options.decimal, options.missing, not options.keep_codes)
    sites, in_degrees = None, False
    if not regions and (needs is None or needs.has_sites):
        sites, in_degrees = read_coordinates(sheet, axes, notation)
    found = read_columns(sheet, notation, time, value, options, needs)
    numbers = ({} if sites is None else dict(zip(axes, sites.T, strict=True))) | found.numbers
    present = {name: ~np.isnan(values) for name, values in numbers.items()}
    present |= {name: is_labelled(sheet.column(name), notation) for name in found.labels}
    kept = _weighty(_complete(present, sheet), numbers, sheet, options)
    roles = _roles(sheet, sites, found, value, time, options)
    kept = screen(found.unexplained, kept, roles, notation.codes, bool(options.boundary))
    if needs is None or needs.is_plain:
        _require_in_family(sheet.column(value)[kept], numbers[value][kept], options.family)

    boundary, shapes = _boundaries(options, axes), None
    if regions:
        region = regions.find(sheet.column(options.key))
        kept = _matched(kept, regions, region, sheet.column(options.key), options.outside)
        projection, domain = georeferenced(regions, region[kept], boundary, options.crs)
        shapes, sites = in_plane(regions, region[kept], projection)
        axes = axes if projection.centre is None else ("lon", "lat")
    elif sites is None:
        projection, domain, sites = Projection(), None, np.zeros((kept.sum(), 2))
    else:
        own, sites = _own_crs(sheet, sites, notation), sites[kept]
        if not (options.crs or own):
            check_names(sites, axes, list(sheet.cells.columns))
        note_hemispheres(sites, axes, sheet.cells[kept])
        flat = options.along is None  # profiles are fitted on the globe itself
        projection, domain = georeference(
            sites, axes, boundary, options.crs, flat,
            own=own, in_degrees=in_degrees, rows=sheet.cells.index[kept],
        )  # fmt: skip
        sites = projection.to_plane(sites) if flat else sites
    numbers = {name: values[kept] for name, values in numbers.items()}
    clock = found.clocks.get(time, Clock())
    label = _rate(value, options, projection, clock)
    every_axis = (*axes, *filter(None, [time, options.along]))
    layout = Layout(every_axis, label, (), projection, clock, tuple(options.missing))
    return Dataset(
        sheet.cells[kept], np.column_stack([sites, *(numbers[name] for name in every_axis[2:])]),
        numbers.get(value, np.full(len(sites), np.nan)),
        numbers.get(options.weight, np.ones(len(sites))), layout, domain, notation,
        int(np.sum(~kept)), options.exposure and np.log(numbers[options.exposure]), shapes,
        numbers.get(options.until), found.frame(sheet, kept),
        None if found.sides is None else found.sides[kept],
    )  # fmt: skip


def _require_consistent(options: Namespace) -> None:
    if options.regions and (options.x or options.y):
        raise InputError("Give --x and --y for values at sites, or --regions: not both.")
    if (options.x is None) != (options.y is None):
        raise InputError("Name the sites' columns with both --x and --y.")
    if options.until and (options.wide or not options.time):
        raise InputError("--until needs a --time column, at which each interval starts.")
    if options.total and not (options.regions or options.until):
        raise InputError("--total needs --regions or --until, over which values are totals.")
    if options.exposure and ALL_FAMILIES[options.family].link != "log":
        raise InputError(
            "--exposure needs --family poisson or gamma, negative_binomial or tweedie."
        )
    if options.exposure and options.total:
        raise InputError("--total makes area and duration the exposure. Give it or --exposure.")


def _roles(
    sheet: Sheet,
    sites: Floats | None,
    found: Columns,
    value: str,
    time: str | None,
    options: Namespace,
) -> Roles:
    def named(*names: str | None) -> dict[str, Floats]:
        return {name: found.numbers[name] for name in names if name in found.numbers}

    dates = [name for name in options.covariate if name in found.clocks]
    measured = [name for name in [value, *options.covariate] if name not in dates]
    levels = {name: pd.factorize(sheet.column(name))[0] for name in found.labels}
    others = named(options.along, options.until) | levels
    return Roles(sites, named(time, *dates), named(*measured), others)


def _own_crs(sheet: Sheet, sites: Floats, notation: Notation) -> str | None:
    """The file's CRS, if the chosen columns hold the coordinates of its own points."""
    if sheet.axes is None or sheet.crs is None:
        return None
    points = read_coordinates(sheet, sheet.axes, notation)[0]
    return sheet.crs if np.isclose(sites, points, 1e-4, 1e-3).all(axis=1).mean() > 0.5 else None


def _boundaries(options: Namespace, axes: tuple[str, str]) -> list[Boundary]:
    """The first --boundary makes the region. Any other file adds to it, or takes from it."""
    waters = [
        read_boundary(path, axes, options.layer, is_extra=number > 0)
        for number, path in enumerate(dict.fromkeys(options.boundary or []))
    ]
    layer = options.land_layer or (None if waters else options.layer)
    return waters + [
        read_boundary(path, axes, layer, is_extra=True, flag="--land-layer")._replace(is_land=True)
        for path in dict.fromkeys(options.land or [])
    ]


def _complete(present: dict[str, Mask], sheet: Sheet) -> Mask:
    for name, found in present.items():
        if not found.any():
            raise InputError(f"Column {name!r} of {sheet.name} has no values.")
        if not found.all():
            rows = name_some(sheet.cells.index[~found].unique(), "row")
            note(f"Dropped {counted(np.sum(~found), 'observation')} with no {name!r}, in {rows}.")
    return np.all(list(present.values()), axis=0)


def _weighty(kept: Mask, numbers: dict[str, Floats], sheet: Sheet, options: Namespace) -> Mask:
    for kind, name in {"weight": options.weight, "exposure": options.exposure}.items():
        if name is None:
            continue
        if (negative := numbers[name] < 0).any():
            raise refuse(sheet.column(name)[negative], f", but no {kind} may be negative.")
        if (weightless := kept & (numbers[name] == 0)).any():
            note(f"Dropped {counted(weightless.sum(), 'row')} of {kind} zero.")
            kept = kept & ~weightless
    if not kept.any():
        raise InputError(f"No row of {sheet.name} is complete, with a weight above zero.")
    return kept


def _require_in_family(cells: pd.Series, values: Floats, name: str) -> None:
    family = ALL_FAMILIES[name]
    if (bad := ~family.allows(values)).any():
        raise refuse(cells[bad], f", but a {name} value must be {family.allowed}.")


def _matched(
    kept: Mask, regions: Regions, found: Indices, cells: pd.Series, outside: str | None
) -> Mask:
    known = kept & (found != UNKNOWN)
    if (known != kept).any():
        lack = unmatched(regions, cells[kept], found[kept])
        if not known.any():
            keys = name_some(list(map(repr, regions.keys)), "key")
            raise InputError(f"{lack}. It has the {keys}. Check --key and --region-key.")
        if outside != "drop":
            raise InputError(f"{lack}. Correct them, or give --outside drop to leave them out.")
        note(f"Dropped {counted(np.sum(known != kept), 'row')}, as {lack}.")
    return known


def _rate(value: str, options: Namespace, projection: Projection, clock: Clock) -> str:
    """The name of what the model estimates."""
    units = [options.exposure]
    if options.total:
        units += [options.regions and ("km²" if projection.centre else "unit area")]
        units += [options.until and ("day" if clock.dates else "unit time")]
    return " per ".join([value, *filter(None, units)])
