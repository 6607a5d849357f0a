"""A grid as a NetCDF file must hold it to follow CF 1.8, which asks more than xarray does."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from xarray import Dataset


def as_cf(grid: "Dataset") -> "Dataset":
    grid = grid.copy()
    if "time" in grid.dims and grid.time.dtype.kind != "M":
        # CF keeps the dimension "time" for dates.
        grid = grid.assign_coords(t=grid.time.variable.to_base_variable()).swap_dims(time="t")
    if "crs" in grid.coords:
        _describe_crs(grid)
    for name, variable in grid.variables.items():
        if name in grid.data_vars:
            variable.encoding |= {"zlib": True, "complevel": 1}
        else:
            variable.encoding |= {"_FillValue": None}  # CF allows none in a coordinate
        if variable.dtype.kind == "M":
            variable.encoding |= {"dtype": "float64"}  # CF 1.8 has no 64-bit integers
    return grid


def _describe_crs(grid: "Dataset") -> None:
    from pyproj import CRS

    mapping: dict[str, Any] = grid.variables["crs"].attrs
    match mapping.get("grid_mapping_name"):
        case None:  # CF has no name for this projection, but GDAL and rioxarray find it here
            mapping["long_name"], crs = "coordinate reference system", CRS(mapping["crs_wkt"])
            code = crs.to_epsg(min_confidence=100)
            for layer in grid.values():
                del layer.encoding["grid_mapping"]
                layer.attrs["crs"] = f"EPSG:{code}" if code else crs.to_wkt("WKT1_ESRI")
        case "polar_stereographic" if "standard_parallel" in mapping:
            pole = np.copysign(90, mapping["standard_parallel"])
            mapping.setdefault("latitude_of_projection_origin", pole)
        case "mercator" if "scale_factor_at_projection_origin" in mapping:
            mapping.pop("standard_parallel", None)
        case "oblique_mercator":  # the IOOS checker's name for it
            mapping["azimuth"] = mapping["azimuth_of_central_line"]
