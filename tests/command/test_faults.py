"""Made-up data in the forms that agencies publish, each with its known right result."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

from stpde import SRPDE, InputError, Mesh, load
from stpde.cli import fit
from stpde.plot.views import view_of

FAULTS = Path(__file__).parents[1] / "faults"
XY, LON_LAT = "--x x --y y --value v", "--x lon --y lat --value v"
NAN = np.nan


@pytest.fixture
def case(stpde, read, tmp_path, monkeypatch):
    """Puts a case's files in the scratch folder, and gives what reads one of its tables."""
    monkeypatch.setattr(fit, "_drawings", lambda *_: {})

    def enter(name):
        shutil.copytree(FAULTS / name, tmp_path, dirs_exist_ok=True)
        return lambda table, flags: read(None, flags, table)

    return enter


@pytest.mark.parametrize(
    ("name", "flags", "expected", "tolerance", "note"),
    [
        ("codes-99-999-minus9", "buoys.txt --x LON --y LAT --value WVHT", [2.28], 0.01, "99 lies"),
        ("codes-99-999-minus9", "buoys.txt --x LON --y LAT --value WTMP", [23.1], 0.05, "999 lies"),
        (
            "codes-99-999-minus9",
            "hauls.csv --x ShootLong --y ShootLat --value BotTemp",
            [8.29],
            0.03,
            "-9 lies",
        ),
        ("zero-zero-rows", f"sites.csv {LON_LAT}", [0.29, 0.9], 0.02, "rows 2, 3, 4, 5, 6, 7, 8:"),
        ("corner-touch-leak", f"sites.csv {XY} --boundary ponds.wkt", [2, 10], 0.05, ""),
        (
            "open-lines-dropped",
            f"sites.csv {XY} --boundary island_gap.geojson",
            [10, NAN, 2],
            0.1,
            "Closed 1 tiny gap",
        ),
        (
            "repeated-flag-last-wins",
            f"sites.csv {XY} --boundary island.geojson --boundary lake.geojson",
            [10, NAN, 2],
            0.1,
            "1 polygon of island.geojson for land",
        ),
        (
            "repeated-flag-last-wins",
            f"sites.csv {XY} --boundary lake.geojson --land island.geojson",
            [10, NAN, 2],
            0.1,
            "",
        ),
    ],
)
def test_right_predictions(stpde, case, name, flags, expected, tolerance, note):
    case(name)
    assert note in stpde(f"fit {flags} --model srpde --nodes 300 --out out").out
    assert_allclose(stpde("predict out at.csv").table.prediction, expected, atol=tolerance)


def test_an_open_line_is_a_barrier(stpde, case):
    case("open-lines-dropped")
    flags = f"{XY} --boundary barrier.geojson --model srpde --nodes 300"
    assert (
        "1 line of barrier.geojson for a barrier" in stpde(f"fit sites.csv {flags} --out out").out
    )
    assert_allclose(load("out").predict([[600, 401], [600, 399]]), [10, 2], atol=0.2)


@pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")
@pytest.mark.parametrize("side", [100, 0.5])
def test_the_library_keeps_apart_pieces_that_touch_at_a_point(side):
    ponds = shapely.from_wkt((FAULTS / "corner-touch-leak/ponds.wkt").read_text()).segmentize(side)
    table, mesh = pd.read_csv(FAULTS / "corner-touch-leak/sites.csv"), Mesh.from_polygon(ponds)
    X, y, at = table[["x", "y"]].to_numpy(), table.v.to_numpy(), [[99, 99], [101, 101]]
    assert_allclose(SRPDE(mesh, lambda_s=1e3).fit(X, y).predict(at), [2, 10], atol=0.1)
    with pytest.warns(UserWarning, match="piece"):
        assert np.isnan(SRPDE(mesh, lambda_s=1e3).fit(X[y < 5], y[y < 5]).predict(at)[1])


@pytest.mark.parametrize("table", ["p.shp", "p.geojson", "p64.nc", "p.zip", "p.csv.gz"])
def test_points_in_other_files(case, table):
    read = case("points-in-gis-file")
    clean = read("p.csv", "--x lon --y lat --value depth")[0]
    for axes in ["--x lon --y lat", ""][: 1 if table.endswith(("zip", "gz")) else 2]:
        data = read(table, f"{axes} --value depth")[0]
        assert_allclose(np.c_[data.X, data.y], np.c_[clean.X, clean.y], atol=1e-9)


@pytest.mark.parametrize("file", ["folder.zip", "lake.kmz", "esri.json"])
def test_boundaries_in_containers(case, file):
    data, _ = case("boundary-containers")(
        "p.csv", f"--x lon --y lat --value depth --boundary {file}"
    )
    in_degrees = data.layout.projection.region_from_plane(data.domain)
    assert_allclose(in_degrees.bounds, [9.9, 44.9, 11.1, 46.1], atol=1e-4)


@pytest.mark.parametrize("file", ["polyset.csv", "lake.bln"])
def test_rings_in_tables_of_vertices(case, file):
    data, _ = case("vertex-table-rings")("sites.csv", f"{XY} --boundary {file}")
    assert data.domain.area == 570_000 and shapely.contains_xy(data.domain, data.X).all()


@pytest.mark.parametrize("file", ["ocean.geojson", "ocean_corners.geojson"])
def test_a_world_ocean_is_cropped(case, file):
    data, notes = case("world-ocean-polygon")("northsea.csv", f"{LON_LAT} --boundary {file}")
    assert "cropped" in notes and shapely.contains_xy(data.domain, data.X).all()
    assert data.domain.area < 4 * shapely.multipoints(data.X).envelope.area


@pytest.mark.parametrize("file", ["land.geojson", "coast.geojson"])
def test_land(stpde, case, file):
    flags = "--x lon --y lat --value density"
    data, _ = case("land-polygon")("tows.csv", f"{flags} --land {file}")
    island = data.layout.projection.to_plane(np.array([[-129.05, 51.7]]))
    assert shapely.contains_xy(data.domain, data.X).all()
    assert not shapely.contains_xy(data.domain, island).any()
    error = stpde(f"fit tows.csv {flags} --boundary {file} --out out").err
    assert "give it as --land" in error and "--outside" not in error


def test_camel_case_names_are_degrees(case):
    data, _ = case("camelcase-lon-lat")("hauls.csv", "--x ShootLong --y ShootLat --value BotTemp")
    assert data.layout.projection.centre == pytest.approx((4, 56), abs=1)


@pytest.mark.parametrize("table", ["dms.csv", "hemi.csv"])
def test_degrees_as_text(case, table):
    data, _ = case("dms-text")(table, "--x longitude --y latitude --value v")
    first = data.layout.projection.from_plane(data.X)[0]
    assert_allclose(first, [-95.3314, 44.7894], atol=2e-4)


def test_packed_degrees_are_refused(case):
    with pytest.raises(InputError, match=r"packed DDMMSS.*--x dec_long_va --y dec_lat_va"):
        case("packed-dms-as-planar")("sites.tsv", "--x long_va --y lat_va --value alt_va")


def test_a_row_of_units_with_a_number_in_it(case):
    data, _ = case("erddap-units-row")(
        "erddap.csv", "--x longitude --y latitude --value temperature"
    )
    assert (len(data.y), data.dropped) == (40, 0)


def test_numbers_with_no_leading_digit(stpde, case):
    assert len(case("leading-dot-rows")("stata.csv", XY)[0].y) == 30
    assert stpde(f"fit stata.csv {XY} --model srpde --nodes 50 --out out").status == 0
    assert stpde("predict out at.csv").table.prediction.notna().tolist() == [True] * 4


def test_mixed_units_are_named_by_row(case):
    flags = "--x ActivityLocation/LongitudeMeasure --y ActivityLocation/LatitudeMeasure"
    data, notes = case("mixed-units")("units.csv", f"{flags} --value ResultMeasureValue")
    rows = ", ".join(map(str, data.rows.index[data.y > 100]))
    assert f"rows {rows}: about 1,000 times" in notes and f"'ug/l' in rows {rows}" in notes


def test_a_date_in_three_columns(stpde, case):
    read = case("repeated-flag-last-wins")
    data, _ = read("ymd.csv", f"{LON_LAT} --time year,month,day")
    times = data.layout.clock.labels(np.unique(data.X[:, 2]))
    assert (len(times), times[0], times[-1]) == (9, "2019-03-15", "2021-09-15")
    flags = f"{LON_LAT} --model stpde --nodes 30 --out out"
    stpde(f"fit ymd.csv {flags} --time year --time month")
    notes = " ".join(json.loads(Path("out/summary.json").read_text())["notes"])
    assert "--time month counts, and not --time year" in notes and "year,month,day" in notes
    stpde(f"fit ymd.csv {flags} --time year,month,day")
    assert_allclose(
        stpde("predict out ymd.csv").table.prediction, pd.read_csv("out/fitted.csv").fitted
    )


def test_detection_limits(case):
    read = case("non-detects")
    with pytest.raises(InputError, match=r"detection limit.*biases the map upwards"):
        read("lt.csv", LON_LAT)
    data, notes = read("lt.csv", f"{LON_LAT} --missing <0.50")
    assert data.dropped == 11 and "biases the map upwards" in notes


def test_a_map_below_zero_says_so(stpde, case):
    case("negative-rain")
    fitted = stpde("fit rain.csv --x x --y y --value rain --model srpde --nodes 200 --out out")
    said, cells = stpde("predict out --grid 2 --out g.csv").err, pd.read_csv("g.csv").field
    assert "below zero" in fitted.out and f"below zero, to {cells.min():.3g}" in said


def test_a_mesh_too_coarse_for_the_sites_is_named(stpde, case):
    case("large-boundary-flat-map")
    said = stpde(f"fit monthly.csv {XY} --time t --boundary lake.wkt --model stpde --out out").out
    assert "mesh is too coarse" in said and "data show no pattern" not in said


def test_a_small_survey_in_a_large_lake(stpde, case):
    case("large-boundary-flat-map")
    assert "coarse" not in stpde(f"fit monthly.csv {XY} --time t --boundary lake.wkt --out out").out
    assert_allclose(stpde("predict out at.csv").table.prediction, [3.6, 7.6], atol=0.25)
    assert view_of(load("out")).region.area < 1e8  # of the lake's 3e10


def test_sites_at_zero_zero_go_as_if_they_had_never_been_there(case):
    read = case("zero-zero-rows")
    assert_array_equal(read("sites.csv", LON_LAT)[0].X, read("without.csv", LON_LAT)[0].X)


def test_every_command_says_which_of_two_values_counts(stpde):
    assert "--to b counts, and not --to a" in stpde("data list --to a --to b").err
