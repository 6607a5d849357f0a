"""What the command writes is whole or as it was, lies in its place, and stays text."""

import csv
import signal
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyproj import CRS

from stpde import STPDE, Mesh
from stpde.geometry.projection import Projection
from stpde.io.tables import csv_text
from stpde.layout import Clock

KILOMETRES = "+proj=utm +zone=9 +units=km"


@pytest.fixture(scope="module")
def model():
    """With x from 200 to 400, which GDAL is apt to take for longitudes."""
    X = np.random.default_rng(0).uniform([200, 0, 0], [400, 80, 3], (60, 3))
    return STPDE(Mesh.around(X[:, :2], n_nodes=20), lambda_s=1, lambda_t=1).fit(
        X, np.sin(X.sum(axis=1))
    )


@pytest.fixture
def save(stpde, model):
    def run(crs=None, dates=False):
        projection = Projection(crs and CRS(crs).to_wkt())
        model.layout_ = replace(model.layout_, projection=projection, clock=Clock(dates))
        model.save("model")
        return "predict model --grid 4 --at " + ("1970-01-02" if dates else "1")

    return run


@contextmanager
def room_for(size):
    resource = pytest.importorskip("resource")
    limits, handler = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("name", ["g.tif", "g.nc", "g.csv"])
def test_a_full_disk_keeps_the_earlier_file(stpde, save, name):
    line = f"{save()} --out {name}"
    assert stpde(line).status == 0
    before = Path(name).read_bytes()
    for size in (0, len(before) // 2, len(before) - 1):
        with room_for(size):
            outcome = stpde(line)
        assert outcome.status == 2 and name in outcome.err
        assert Path(name).read_bytes() == before and not list(Path().glob(".*"))


def test_sidecars_are_replaced_with_their_file(stpde, save):
    for suffix in ("ovr", "aux.xml"):
        Path(f"g.tif.{suffix}").write_text("old")
    for crs, sidecars in [("ESRI:54035", ["g.tif.aux.xml"]), ("EPSG:32632", [])]:
        assert stpde(f"{save(crs)} --out g.tif").status == 0
        assert sorted(file.name for file in Path().iterdir()) == ["g.tif", *sidecars, "model"]
        with rasterio.open("g.tif") as raster:
            assert CRS(raster.crs).equals(crs)


@pytest.mark.parametrize("crs", [None, "EPSG:32632", "EPSG:2263", "EPSG:3857", KILOMETRES])
def test_netcdf_lies_where_the_geotiff_does(stpde, save, crs):
    for name in ("g.tif", "g.nc"):
        assert stpde(f"{save(crs)} --out {name}").status == 0
    with rasterio.open("g.tif") as tiff, rasterio.open("netcdf:g.nc:field") as other:
        assert_allclose(other.bounds, tiff.bounds)
        assert_allclose(other.read(1), tiff.read(1), 1e-6)
        assert crs is None or CRS(other.crs).equals(tiff.crs)


@pytest.mark.parametrize("dates", [False, True])
def test_time_is_declared_only_with_units(stpde, save, dates):
    assert stpde(f"{save(dates=dates)} --out g.nc").status == 0
    with netCDF4.Dataset("g.nc") as file:
        assert file["time"].dtype == float
        assert {name in file["time"].ncattrs() for name in ("axis", "units", "standard_name")} == {
            dates
        }


@given(st.lists(st.text("a=+-@;,\t\r\n '\"", min_size=1), min_size=1, max_size=3))
def test_any_text_stays_in_its_cell_and_is_no_formula(cells):
    text = csv_text(pd.DataFrame({cells[0]: cells, "value": 1.5}))
    rows = list(csv.reader(text.splitlines(keepends=True), strict=True))
    for (found, _), cell in zip(rows, [cells[0], *cells], strict=True):
        assert found in (cell, f"'{cell}")
        assert not found.lstrip().startswith(("=", "@", "+a", "-a"))
        assert ";" not in cell or '"{}"'.format(found.replace('"', '""')) in text


def test_a_grid_does_not_replace_netcdf_data(stpde, save):
    with netCDF4.Dataset("mine.nc", "w") as file:
        file.createVariable("v", float)
    assert "holds data" in stpde(f"{save()} --out mine.nc").err
