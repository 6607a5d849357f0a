"""Reading the publishers' files: R's data, and layers of shapes."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import rdata
import shapely

from stpde.io.boundaries import from_gdal


def read_r(path: Path) -> dict[str, Any]:
    """The objects in an .rda or .RData file."""
    with warnings.catch_warnings():
        # Classes that rdata does not know come as their plain lists, which is all that is needed.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding", UserWarning)
        return rdata.read_rda(path)


def read_points(path: Path) -> pd.DataFrame:
    """A layer's attributes, with x and y."""
    points, _, fields = from_gdal(path, None, of_regions=True)
    return pd.DataFrame({"x": shapely.get_x(points), "y": shapely.get_y(points), **fields})
