"""The table of points at which a saved model is to predict."""

from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyproj import CRS

from stpde.arrays import Floats, Mask
from stpde.cli.long_table import require_columns
from stpde.cli.regions import in_plane, unmatched
from stpde.errors import note
from stpde.geometry.projection import conversion
from stpde.io.cells import Sheet
from stpde.io.coordinates import WGS84, are_lon_lat, could_be_degrees, usual_axes
from stpde.io.crs import read_crs
from stpde.io.date_parts import parts_of, time_cells, time_columns_of
from stpde.io.degrees import read_coordinates
from stpde.io.numbers import Notation
from stpde.io.regions import UNKNOWN, Regions
from stpde.io.shapes import without_remarks
from stpde.io.sheets import read_sheet
from stpde.io.times import read_times_as
from stpde.layout import Layout


class Points:
    """A table with the fit's columns, and `others`. With a `key`, its rows name regions.

    An axis whose name in the layout is empty is not read.
    """

    def __init__(
        self,
        options: Namespace,
        layout: Layout,
        others: Iterable[str | None],
        key: str | None = None,
        optional: Iterable[str] = (),
    ) -> None:
        self._options, self._layout, self._key = options, layout, key
        times = [name for name in layout.axes[2:3] if name]
        names = [*filter(None, others), *(covariate.name for covariate in layout.covariates)]
        wanted = [*([key] if key else filter(None, layout.axes[:2])), *names, *optional]
        wanted += [part for name in times for part in time_columns_of(name)]
        sheet = read_sheet(options.points, wanted, options.encoding, options.sheet)
        self._axes = _axes(sheet, layout)
        names += [part for name in times for part in parts_of(sheet, name)]
        place = [key] if key else list(self._axes) if layout.axes[0] else []
        require_columns(sheet, [*place, *names])
        self.sheet = sheet if len(place) < 2 else without_remarks(sheet, *self._axes)
        missing = [*layout.missing, *options.missing]
        self.notation = Notation.of(self.sheet, options.decimal, missing, codes=False)

    def places(self, regions: Regions | None, fitted: Floats) -> tuple[Any, Mask]:
        """Each row's site or polygon in the plane of the `fitted` points, and if it has one."""
        sheet, projection = self.sheet, self._layout.projection
        if regions is None or self._key is None:
            sites = projection.to_plane(self.sites())
            return sites, np.isfinite(sites[:, 0]) & np.isfinite(sites[:, 1])
        keys = sheet.column(self._key)
        found, shapes = regions.find(keys), np.full(len(keys), None)
        if not (known := found != UNKNOWN).all():
            note(f"{unmatched(regions, keys, found)}.")
        if known.any():
            # Beside a model in metres, such small numbers can only be degrees.
            far = projection.centre is None and not could_be_degrees(fitted).all()
            shapes[known] = in_plane(regions, found[known], projection, degrees=far)[0]
        return shapes, known

    def sites(self) -> Floats:
        """In the coordinates of the fitted data."""
        sheet, fitted = self.sheet, self._layout.projection.crs
        sites = read_coordinates(sheet, self._axes, self.notation)[0]
        source = sheet.crs if self._axes == sheet.axes else None
        if not (source and fitted) and self._axes != self._layout.axes[:2]:
            took = "Took {!r} and {!r} for".format(*self._axes)
            if fitted and _is_derived(CRS(fitted)) and are_lon_lat(*self._axes):
                source = WGS84
                note(f"{took} degrees in WGS 84, and converted them to the fit's CRS.")
            else:
                note("{} the fit's {!r} and {!r}.".format(took, *self._layout.axes))
        change = source and fitted and conversion(read_crs(source, sheet.name), CRS(fitted))
        return change(sites) if change else sites

    def times(self) -> Floats:
        options, layout = self._options, self._layout
        cells, form = time_cells(self.sheet, layout.axes[2], self.notation, options.time_format)
        return read_times_as(layout.clock, cells, self.notation, form, options.timezone)


def _axes(sheet: Sheet, layout: Layout) -> tuple[str, str]:
    """The columns of x and y: a GIS file's own, else the fit's, else unambiguous usual names."""
    x, y = layout.axes[:2]
    if sheet.axes and sheet.crs and layout.projection.crs:
        return sheet.axes
    if sheet.has(x) or sheet.has(y):
        return x, y
    found = sheet.axes or usual_axes(list(sheet.cells.columns))
    if found is None or sheet.axes:
        return found or (x, y)
    suits = layout.projection.crs if are_lon_lat(*found) else layout.projection.centre is None
    return found if suits else (x, y)


def _is_derived(crs: CRS) -> bool:
    """Whether its coordinates are other than plain degrees: projected, or about a rotated pole."""
    return crs.is_projected or crs.is_derived
