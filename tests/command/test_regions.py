"""Values over regions and intervals, counts and seasons, from files to files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Geod, Transformer

from stpde import SRPDE, STPDE, Fourier, load
from stpde.cli import fit

pytestmark = pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")

CORNERS = 1000 * np.mgrid[0:6, 0:5].reshape(2, -1).T + [500_000, 5_000_000]
SQUARES = shapely.box(*CORNERS.T, *(CORNERS + np.linspace(500, 1000, 30)[:, None]).T)
CODES = [f"{number:03}" for number in range(1, 31)]
FIT = "fit data.csv --key code --value z --nodes 60 --out out --regions"


def write_geojson(name, shapes, keys, **members):
    features = [
        {"type": "Feature", "properties": {"code": key}, "geometry": shape.__geo_interface__}
        for key, shape in zip(keys, shapes, strict=True)
    ]
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features} | members))


@pytest.fixture
def table(stpde, monkeypatch):
    """A value for each square, in reverse order, with codes that have lost their zeros."""
    monkeypatch.setattr(fit, "_drawings", lambda *_: {})
    write_geojson("squares.json", SQUARES, CODES)
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"code": range(1, 31), "w": rng.normal(size=30)})
    rows["z"] = np.sin(CORNERS[:, 0] / 1500) + rows.w + rng.normal(5, 0.1, 30)
    rows["cases"], rows["people"] = rng.poisson(40 * rows.z), rng.integers(900, 1100, 30)
    rows[::-1].to_csv("data.csv", index=False)
    return rows


@pytest.mark.parametrize("file", ["squares.json", "squares.gpkg", "squares.shp", "squares.csv"])
def test_the_fit_is_the_librarys_from_every_kind_of_file(stpde, table, file):
    if file.endswith("csv"):
        pd.DataFrame({"WKT": shapely.to_wkt(SQUARES), "CODE": CODES}).to_csv(file, index=False)
    elif not file.endswith("json"):
        fields = [np.array(CODES, dtype=object)], ["Code"]
        wkb = shapely.to_wkb(SQUARES)
        pyogrio.raw.write(file, wkb, *fields, geometry_type="Polygon", crs="EPSG:32632")
    assert stpde(f"{FIT} {file} --covariate w --model srpde").status == 0
    saved = load("out")
    model = SRPDE(saved.mesh, criterion="reml").fit_areal(SQUARES, table.z, covariates=table.w)
    mean, se = model.predict_areal(SQUARES, covariates=table.w, return_std=True)
    assert_allclose(pd.read_csv("out/fitted.csv").fitted[::-1], mean, 1e-6)
    again = stpde(f"predict out data.csv --regions {file} --key code").table[::-1]
    assert_allclose([again.prediction, again.se], [mean, se], 1e-5)


def test_totals_in_degrees_give_a_density_per_square_kilometre(stpde, table):
    change = Transformer.from_crs("EPSG:32632", "EPSG:4326", always_xy=True)
    degrees = shapely.transform(SQUARES, change.transform, interleaved=False)
    write_geojson("degrees.json", degrees, CODES)
    areas = np.abs([Geod(ellps="WGS84").geometry_area_perimeter(one)[0] for one in degrees])
    table.assign(z=7 * areas / 1e6).to_csv("data.csv", index=False)
    assert "z per km²" in stpde(f"{FIT} degrees.json --total").out
    Path("points.csv").write_text("lon,lat\n9.03,45.17\n")
    assert_allclose(stpde("predict out points.csv").table.prediction, 7, 1e-5)
    totals = stpde("predict out data.csv --regions degrees.json --key code --total").table
    assert_allclose(totals.prediction, totals.z, 1e-5)


def test_the_held_out_error_of_totals_is_that_of_means(stpde, table):
    vast = shapely.transform(SQUARES, lambda points: 100 * points)
    write_geojson("squares.json", vast, CODES)
    table.assign(z=table.z * shapely.area(vast)).to_csv("data.csv", index=False)
    assert stpde(f"{FIT} squares.json --total --covariate w").status == 0
    errors = json.loads(Path("out/summary.json").read_text())["choice"]["errors"]
    assert 0.05 < errors["auto"] < 0.5  # the noise is 0.1


def test_geojson_in_degrees_is_predicted_by_a_model_in_metres(stpde, table):
    change = Transformer.from_crs("EPSG:32632", "EPSG:4326", always_xy=True)
    degrees = shapely.transform(SQUARES, change.transform, interleaved=False)
    write_geojson("degrees.json", degrees, CODES)
    assert stpde(f"{FIT} squares.json --crs EPSG:32632 --model srpde").status == 0
    again = stpde("predict out data.csv --regions degrees.json --key code").table
    assert_allclose(again.prediction, pd.read_csv("out/fitted.csv").fitted, 1e-5)


def test_only_counts_over_areas_have_totals(stpde, table):
    fit = f"{FIT} squares.json --value cases --family poisson --model srpde"
    totals = "predict out data.csv --regions squares.json --key code --total"
    assert stpde(f"{fit} --total").status == 0
    assert stpde(totals).table.prediction.sum() == pytest.approx(table.cases.sum())
    assert stpde(f"{fit} --exposure people").status == 0
    assert "multiply by each row's exposure" in stpde(totals).err


def test_features_that_share_a_key_are_one_region(stpde, table):
    write_geojson("squares.json", SQUARES, [*CODES[:-1], CODES[0]])
    assert "Dropped 1 row, as" in stpde(f"{FIT} squares.json --outside drop").out
    areas = shapely.area(load("out").estimate_.data.support.regions)
    assert areas.max() == pytest.approx(500**2 + 1000**2)


def test_counts_out_of_a_population(stpde, table):
    flags = "squares.json --value cases --family poisson --exposure people"
    assert "cases per people" in stpde(f"{FIT} {flags}").out
    # The level is free, so a Poisson fit keeps the total.
    assert pd.read_csv("out/fitted.csv").fitted.sum() == pytest.approx(table.cases.sum())
    assert "log of cases per people" in stpde("predict out --grid 500 --out rate.nc").err


def test_seasonal_totals_over_months(stpde, table):
    months = pd.date_range("2020-01-01", periods=15, freq="MS")
    spans = pd.DataFrame({"start": months[:-1], "end": months[1:]})
    rows = table[:12].merge(spans, how="cross")
    days = (rows[["start", "end"]] - pd.Timestamp("1970")).apply(lambda column: column.dt.days)
    rows["z"] += np.sin(days.start / 58) + np.random.default_rng(0).normal(0, 0.1, len(rows))
    rows.to_csv("data.csv", index=False)
    flags = "squares.json --time start --until end --total --period 365.25 --model stpde"
    assert stpde(f"{FIT} {flags}").status == 0
    model = STPDE(load("out").mesh, criterion="reml", time_basis=Fourier(365.25))
    given = {"regions": SQUARES[rows.code - 1], "times": days, "total": True}
    expected = model.fit_areal(y=rows.z, **given).predict_areal(**given)
    assert_allclose(pd.read_csv("out/fitted.csv").fitted, expected, 1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("few.json", "few.json lacks the regions '30', '29' (rows 2, 3). Correct them"),
        ("squares.json --key people --region-key code", "It has the keys '001', '002'"),
        ("squares.json --region-key name", "has the field 'code', but not 'name'"),
        ("points.json", "The region '001' of points.json is not a polygon"),
        ("data.csv", "or a table with a column of WKT"),
        ("squares.json --x w --y w", "not both"),
        ("squares.json --until w", "--until needs a --time"),
        ("squares.json --exposure people", "needs --family poisson"),
        ("squares.json --value w --family poisson", "but a poisson value must be zero or more"),
        ("squares.json --value cases --family poisson --model matern_pde", "does not apply"),
        ("squares.json --time cases --until w", "must end after it starts"),
        ("squares.json --boundary few.json", "2 regions wholly outside the boundary"),
    ],
)
def test_refusals(stpde, table, flags, message):
    write_geojson("few.json", SQUARES[:28], CODES[:28])
    write_geojson("points.json", shapely.centroid(SQUARES), CODES)
    outcome = stpde(f"{FIT} {flags}")
    assert outcome.status == 2 and message in outcome.err, outcome.err
