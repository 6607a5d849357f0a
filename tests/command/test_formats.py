"""Points and typed cells in each format; and a file is only data, or is named for what it is."""

import datetime
import decimal
import gzip
import http.server
import json
import sqlite3
import tarfile
import threading
import zipfile
from contextlib import closing
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyogrio
import pytest
import shapely
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import parquet
from pyproj import CRS, Transformer

from stpde import InputError
from stpde.cli import fit
from stpde.io.regions import read_regions

UTM, Z = "EPSG:32632", "--x x --y y --value z"


def write_layer(name, shapes, crs=UTM, kind="Unknown", fields=None, **options):
    columns = [np.asarray(column) for column in (fields or {}).values()]
    pyogrio.raw.write(
        name,
        shapely.to_wkb(shapes),
        columns,
        list(fields or {}),
        geometry_type=kind,
        crs=crs,
        **options,
    )


def write_points(name, table, crs=UTM, **options):
    fields = {"z": table.z, "date": table.date.to_numpy("M8[D]"), "bed": table.bed.to_numpy(object)}
    write_layer(name, shapely.points(table.x, table.y), crs, "Point", fields, **options)


def assert_is_survey(data, survey, order=slice(None)):
    days = (survey.date - pd.Timestamp(0)).dt.days
    expected = np.column_stack([survey.x, survey.y, days, survey.z])
    assert_allclose(np.c_[data.X[:, :3], data.y][order], expected, 1e-12)
    assert CRS(data.layout.projection.crs).to_epsg() == 32632


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "a.fgb", "a.gdb"])
def test_points_need_no_axes_and_keep_their_crs(read, survey, name):
    options = {"a.fgb": {"spatial_index": False}, "a.gdb": {"driver": "OpenFileGDB"}}
    write_points(name, survey, **options.get(name, {}))
    data, _ = read(None, "--value z --time date --covariate bed", name)
    assert_is_survey(data, survey)
    assert data.layout.covariates[0].levels == ("Geröll", "mud", "sand")


def test_one_geopackage_gives_the_points_and_the_shore(read, survey, lake):
    write_points("a.gpkg", survey, layer="hauls")
    write_layer("a.gpkg", [lake], layer="lake", append=True)
    data, notes = read(None, "--value z --boundary a.gpkg", "a.gpkg")
    assert data.domain.equals(lake) and "'hauls'" in notes and "'lake'" in notes
    write_layer("a.gpkg", [lake.envelope], kind="Polygon", layer="county", append=True)
    with pytest.raises(InputError, match="--layer"):
        read(None, "--value z --boundary a.gpkg", "a.gpkg")


def test_predict_takes_points_in_another_crs(stpde, survey, monkeypatch):
    monkeypatch.setattr(fit, "_drawings", lambda *_: {})
    write_points("utm.gpkg", survey)
    lon, lat = Transformer.from_crs(UTM, 4326, always_xy=True).transform(survey.x, survey.y)
    write_points("degrees.gpkg", survey.assign(x=lon, y=lat), "EPSG:4326")
    assert stpde("fit utm.gpkg --value z --model srpde --nodes 40 --out out").status == 0
    fitted = pd.read_csv("out/fitted.csv").fitted
    pd.DataFrame({"lon": lon, "lat": lat}).to_csv("degrees.csv")
    for name in ("degrees.gpkg", "degrees.csv"):
        assert_allclose(stpde(f"predict out {name}").table.prediction, fitted, atol=1e-6)


@pytest.mark.parametrize("layout", ["points", "stations", "counts", "indices"])
def test_netcdf(read, survey, layout):
    table = survey.sort_values(["x", "date"], ignore_index=True)
    sites, own = table[::5], "obs" if layout == "points" else "station"
    places = table if layout == "points" else sites
    data = xarray.Dataset(
        {
            axis: (
                own,
                places[axis] / 1000,
                {"standard_name": f"projection_{axis}_coordinate", "units": "km"},
            )
            for axis in "xy"
        }
        | {"crs": ((), 0, CRS(UTM).to_cf()), "name": (own, np.full(len(places), b"buoy"))}
    )
    if layout == "stations":
        data = data.assign(
            date=table.date[:5].to_numpy(),
            z=(("date", "station"), table.z.to_numpy().reshape(-1, 5).T),
        )
    else:
        data = data.assign(date=("obs", table.date), z=("obs", table.z))
    if layout == "counts":
        data["size"] = ("station", np.full(25, 5), {"sample_dimension": "obs"})
    if layout == "indices":
        data["of"] = ("obs", np.arange(125) // 5, {"instance_dimension": "station"})
    data.to_netcdf("a.nc")
    found, _ = read(None, "--value z --time date", "a.nc")
    assert_is_survey(found, table, np.lexsort(found.X[:, [2, 0]].T))


def test_netcdf_is_unpacked_and_never_paired_by_guess(read):
    with netCDF4.Dataset("a.nc", "w") as file:
        for name, size in {"n": 4, "m": 3}.items():
            file.createDimension(name, size)
        for name, dimension in {"lon": "n", "lat": "n", "z": "n", "other": "m"}.items():
            variable = file.createVariable(name, "i2", dimension, fill_value=7)
            variable[:] = [1, 2, 7, 500][: variable.size] if name == "z" else range(variable.size)
        file["z"].setncatts({"scale_factor": 0.5, "valid_max": np.int16(100)})
    assert read(None, "--value z", "a.nc")[0].y.tolist() == [0.5, 1]
    with pytest.raises(InputError, match="different dimensions"):
        read(None, "--value other", "a.nc")


def test_typed_cells_are_not_parsed_again(read):
    book = openpyxl.Workbook()
    for row in [list("xyzt"), [0, 0, 1, datetime.date(2020, 1, 2)], [0, 1, 2, "2020-03-01"]]:
        book.active.append(row)
    book.save("a.xlsx")
    data, _ = read(None, f"{Z} --time t --time-format %Y-%d-%m", "a.xlsx")
    assert data.layout.clock.labels(data.X[:, 2]) == ["2020-01-02", "2020-01-03"]
    book.active["C2"] = "=A2*2"
    book.save("a.xlsx")
    with pytest.raises(InputError, match=r"'=A2\*2' in row 2, a formula"):
        read(None, Z, "a.xlsx")
    columns = {"x": [0, 1], "y": np.float32([1, 1234.56]), "z": [decimal.Decimal("11.224")] * 2}
    parquet.write_table(pa.table(columns | {"note": ["1,5"] * 2}), "a.parquet")
    assert read(None, f"{Z} --missing 1234.56", "a.parquet")[0].y.tolist() == [11.224]


@pytest.mark.parametrize(
    ("written", "named"),
    [("UTF-8", None), ("cp1252", "UTF-8"), ("cp1252", "1252"), ("UTF-8", "1252")],
)
@pytest.mark.filterwarnings("ignore::stpde.DataWarning")
def test_a_shapefiles_names_whatever_its_cpg_says(tmp_path, lake, written, named):
    file = tmp_path / "a.shp"
    write_layer(
        file, [lake], UTM, "Polygon", {"name": np.array(["Köln"], object)}, encoding=written
    )
    file.with_suffix(".cpg").write_text(named or "")
    assert read_regions(file, "name").keys == ["Köln"]


def test_a_long_cell_of_wkt(tmp_path, lake):
    pd.DataFrame({"name": ["a"], "wkt": [lake.segmentize(1).wkt]}).to_csv(tmp_path / "a.csv")
    assert read_regions(tmp_path / "a.csv", "name").polygons(0)[0].area == pytest.approx(lake.area)


def test_an_archive_of_several_tables(read, survey):
    survey.to_csv("raw.csv")
    survey[:9].to_csv("checked.csv")
    with tarfile.open("a.tgz", "w:gz") as archive:
        archive.add("raw.csv")
        archive.add("checked.csv")
    with pytest.raises(InputError, match=r"\['raw', 'checked'\].*--sheet"):
        read(None, Z, "a.tgz")
    assert_array_equal(read(None, f"{Z} --sheet checked.csv", "a.tgz")[0].y, survey.z[:9])


@pytest.mark.parametrize(
    ("content", "pattern"),
    [
        (b"<!DOCTYPE html>\n<html><body>Not found", "is a web page"),
        (b"%PDF-1.7\n", "is a PDF"),
        (gzip.compress(b"RDX3\nX\n"), "is a file of R objects"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        (b"7z\xbc\xaf\x27\x1c", "7-Zip archive. Unpack it"),
        (bytes(range(256)), "binary file of an unknown kind"),
        (gzip.compress(b"x,y,z\n" * 99)[:-9], "gzip file, but damaged"),
        (json.dumps({"type": "Topology"}).encode(), "TopoJSON"),
        (gzip.compress(bytes(2**20)) * 70, "unpacks to over 64 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_is_named_for_what_it_is(read, content, pattern):
    with pytest.raises(InputError, match=pattern):
        read(content)


@pytest.fixture
def server():
    """The address of a server on loopback, which must be asked for nothing."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def handle(self):
            asked.append(self.client_address)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as mock:
        threading.Thread(target=mock.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{mock.server_port}/lake.geojson"
        mock.shutdown()
    assert not asked


def test_a_boundary_opens_nothing_that_it_names(read, survey, lake, server):
    layer = f'<OGRVRTLayer name="lake"><SrcDataSource>{server}</SrcDataSource></OGRVRTLayer>'
    virtual = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("lake.vrt", virtual)
    link = (
        f"<kml><!--{virtual}--><NetworkLink><Link><href>{server}</href></Link></NetworkLink></kml>"
    )
    grid = {"type": "name", "properties": {"name": "+proj=longlat +nadgrids=./grid.gsb"}}
    for name, text, pattern in [
        ("a.gpkg", virtual, "only points to other data"),
        ("a.zip", None, "only points to other data"),
        ("a.kml", link, "holds no shapes"),
        ("a.json", json.dumps(lake.__geo_interface__ | {"crs": grid}), "refers to another file"),
    ]:
        if text:
            Path(name).write_text(text)
        with pytest.raises(InputError, match=pattern):
            read(survey.to_csv(), f"{Z} --boundary {name}")


def test_code_in_a_geopackage_is_not_run(read, survey, lake, server):
    write_layer("a.gpkg", [lake], layer="lake")
    with closing(sqlite3.connect("a.gpkg")) as database:
        database.executescript(
            "CREATE VIEW endless AS WITH RECURSIVE r(n) AS (SELECT 1 UNION SELECT n + 1 FROM r) "
            "SELECT n FROM r; PRAGMA writable_schema = ON; INSERT INTO sqlite_master VALUES "
            f"('table', 'far', 'far', 0, 'CREATE VIRTUAL TABLE far USING VirtualOGR(''{server}'')')"
        )
    data, notes = read(survey.to_csv(), f"{Z} --boundary a.gpkg")
    assert data.domain.equals(lake) and "'endless', 'far'" in notes


def test_netcdf_takes_no_values_from_another_file(read):
    Path("private").write_bytes(bytes(24))
    with h5py.File("a.nc", "w") as file:
        file.create_dataset("z", (3,), "f8", external=[("private", 0, 24)])
    with pytest.raises(InputError, match="only points to data elsewhere"):
        read(None, "--value z", "a.nc")


@pytest.mark.parametrize(
    ("units", "scale"),
    [("degrees_east", 1), ("degrees_W", -1), ("radian", np.pi / 180), ("degrees", 1)],
)
def test_netcdf_coordinates_are_the_values_own_in_their_units(read, units, scale):
    lon, lat = np.array([[-75.0, -74.5, -74.2], [37, 37.6, 37.1]])
    xarray.Dataset(
        {
            "ship_lon": ("n", [0.0] * 3, {"units": "degrees_east"}),
            "ship_lat": ("n", [0.0] * 3, {"units": "degrees_north"}),
            "a": ("n", scale * lon, {"units": units, "standard_name": "longitude"}),
            "b": ("n", lat, {"units": "degrees_north"}),
            "z": (("n", "sigma"), np.ones((3, 2)), {"coordinates": "a b"}),
        },
        {"sigma": [0.1, 0.9]},
    ).to_netcdf("a.nc")
    data, notes = read(None, "--value z", "a.nc")
    assert_allclose(data.layout.projection.from_plane(data.X[::2]), np.c_[lon, lat])
    assert "differ in column 'sigma'" in notes


def test_a_wrong_crs_in_the_file_is_named_and_can_be_overruled(read):
    points = shapely.to_wkb(shapely.points([[10, 45], [11, 46], [10, 46]]))
    pyogrio.raw.write("a.shp", points, [np.ones(3)], ["z"], geometry_type="Point", crs="EPSG:32632")
    assert "give --crs EPSG:4326" in read(None, "--value z", "a.shp")[1]
    assert read(None, "--value z --crs EPSG:4326", "a.shp")[0].layout.projection.centre
