"""Covariates from GeoTIFF, NetCDF and xarray. A plane is what bilinear sampling gives exactly."""

import h5py
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray
from numpy.testing import assert_allclose
from pyproj import CRS, Transformer

from stpde import InputError, Model
from stpde.io import rasters
from stpde.io.rasters import Raster

X, Y = 500_005 + 10.0 * np.arange(8), 5_000_055 - 10.0 * np.arange(6)
NORTH_UP = rasterio.Affine(10, 0, 500_000, 0, -10, 5_000_060)
POINTS = np.random.default_rng(0).uniform([X[0], Y[-1]], [X[-1], Y[0]], (20, 2))


def plane(x, y):
    return (x - 500_000) + 2 * (y - 5_000_000)


VALUES = plane(*np.meshgrid(X, Y))
ARRAY = xarray.DataArray(VALUES, {"y": Y, "x": X}, ("y", "x"), "depth")


def write(path, values, transform=NORTH_UP, **settings):
    with rasterio.open(
        path, "w", "GTiff", 8, 6, 1, transform=transform, dtype=values.dtype, **settings
    ) as file:
        file.write(values, 1)
    return path


def test_a_geotiff_in_another_crs_by_tiles(tmp_path, monkeypatch):
    monkeypatch.setattr(rasters, "TILE", 3)
    degrees = Transformer.from_crs(32632, 4326, always_xy=True).transform(*POINTS.T)
    raster = Raster(write(tmp_path / "a.tif", VALUES, crs="EPSG:32632"), crs="EPSG:4326")
    assert_allclose(raster(np.column_stack(degrees)), plane(*POINTS.T), atol=1e-4)
    with pytest.raises(InputError, match=r"misses the region.*UTM zone 32N.*WGS 84"):
        raster.require_overlap(np.array([[20.0, 45], [21, 46]]))


def test_edges_nodata_and_classes(tmp_path):
    values = VALUES.astype("int16")
    values[0, 1] = -9999
    path = write(tmp_path / "a.tif", values, nodata=-9999)
    at = np.array([[X[0] - 4, Y[0]], [X[0] - 6, Y[0]], [X[1], Y[0]], [X[0] + 4, Y[0]]])
    assert_allclose(Raster(path)(at), [values[0, 0], np.nan, np.nan, values[0, 0]])
    assert Raster(path, nearest=True)(np.array([[X[3] + 4, Y[2] - 4]])) == values[2, 3]


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_in_kilometres_with_time(tmp_path, form):
    days = pd.to_datetime(["2020-01-01", "2020-01-11"])
    array = xarray.concat([ARRAY, ARRAY + 10], pd.Index(days, name="time")).transpose("x", ...)
    array = array.assign_coords(
        x=("x", X / 1000, {"units": "km"}), y=("y", Y / 1000, {"units": "km"})
    )
    grids = {"depth": array.assign_attrs(grid_mapping="crs"), "other": ARRAY.variable}
    file = xarray.Dataset(grids | {"crs": ((), 0, CRS(32632).to_cf())})
    file.to_netcdf(tmp_path / "a.nc", format=form, engine="netcdf4")
    raster = Raster(f"{tmp_path}/a.nc:depth", crs="EPSG:32632")
    assert_allclose(raster(POINTS, np.datetime64("2020-01-04")), plane(*POINTS.T) + 3, atol=1e-5)
    assert np.isnan(raster(POINTS, np.datetime64("2021-01-01"))).all()
    with pytest.raises(InputError, match="grids 'depth', 'other'"):
        Raster(tmp_path / "a.nc", "height")


def test_longitudes_from_0_to_360():
    array = xarray.DataArray([[0, 10.0]] * 2, {"lat": [0, 10], "lon": [340, 350]}, ("lat", "lon"))
    assert_allclose(Raster(array)(np.array([[-17.0, 5]])), 3)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_only_a_local_file_that_holds_its_values_and_its_place(tmp_path):
    plain = write(tmp_path / "plain.tif", VALUES, None)
    (tmp_path / "virtual.tif").write_text(f"<VRTDataset>{plain}</VRTDataset>")
    (tmp_path / "cut.tif").write_bytes(plain.read_bytes()[:20])
    with h5py.File(tmp_path / "link.nc", "w") as file:
        file["depth"] = h5py.ExternalLink("other.nc", "depth")
    for source, message in [
        (plain, "does not say where its cells lie"),
        (xarray.DataArray(VALUES), "does not say where its cells lie"),
        (ARRAY.expand_dims(level=[1, 2]), "select one level"),
        (tmp_path / "virtual.tif", "virtual file"),
        (tmp_path / "cut.tif", "cannot be read"),
        (tmp_path / "link.nc", "only points to data elsewhere"),
        (f"/vsizip/{tmp_path}/a.zip/a.tif", "not a file on this computer"),
    ]:
        with pytest.raises(InputError, match=message):
            Raster(source)


def test_files_beside_a_geotiff_are_not_read(tmp_path):
    path = write(tmp_path / "a.tif", VALUES)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(path, "r+") as file:
        file.write_mask(False)
    assert (tmp_path / "a.tif.msk").exists()
    assert_allclose(Raster(path)(POINTS), plane(*POINTS.T))


@pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")
def test_a_grid_shows_the_whole_prediction(tmp_path):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"x": POINTS[:, 0], "y": POINTS[:, 1], "depth": rng.uniform(1, 99, 20)})
    table["z"] = np.log(table.depth) + rng.normal(0, 0.1, 20)
    model = Model("z ~ log(depth) + field(x, y, sd=0.1, range=30, nu=1.5, anisotropy=False)")
    model.fit(table)
    for source in [ARRAY - 80, str(write(tmp_path / "a.tif", VALUES - 80))]:
        grid = model.grid(10, covariates={"depth": source}, se=False)
        cells = grid.to_dataframe().reset_index().eval("depth = x - 500000 + 2 * y - 10000080")
        known = cells.x.isin(X) & cells.y.isin(Y) & (cells.depth > 0)
        assert known.sum() > 10 and cells.field[~known].isna().all()
        assert_allclose(cells.field[known], model.predict(cells[known]))
    assert f"with depth at {table.depth.mean():.4g}" in model.grid(20, se=False).comment
    with pytest.raises(InputError, match="misses the region"):
        model.grid(covariates={"depth": ARRAY.assign_coords(x=X + 1000)})
