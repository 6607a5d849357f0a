"""stpde fit --formula, and predictions from it, against the same Model fitted in Python."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose
from pyproj import Transformer

from stpde import Model, load
from stpde.cli import formula_fit, outputs
from stpde.cli.main import main

FAULTS = Path(__file__).parents[1] / "faults"
FIELD = "field(x, y, nu=1.5, range=1500, anisotropy=False)"
FORMULA = f"z ~ bed + log(depth) + (1 | boat) + offset(log(hours)) + ar1(date) + {FIELD}"
pytestmark = pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")


def depth_at(x, y):
    return 5 + (x - 500_000) / 500 + (y - 5_000_000) / 1000


@pytest.fixture(scope="module")
def hauls(survey):
    rng, count = np.random.default_rng(0), len(survey)
    boat, hours = np.arange(count) % 7, rng.uniform(1, 3, count).round(2)
    depth = depth_at(survey.x, survey.y).round(3)
    z = survey.z + np.log(depth * hours) + rng.normal(size=7)[boat]
    return survey.assign(depth=depth, boat=[f"{k}A" for k in boat], hours=hours, z=z.round(3))


@pytest.fixture(scope="module")
def fitted(hauls, tmp_path_factory):
    """The folder of a fit to an awkward table, whose depths come from a raster in degrees."""
    folder = tmp_path_factory.mktemp("formula")
    lon, lat = np.meshgrid(8.99 + 0.001 * np.arange(60), 45.19 - 0.001 * np.arange(60))
    values = depth_at(*Transformer.from_crs(4326, 32632, always_xy=True).transform(lon, lat))
    with rasterio.open(
        folder / "depth.tif", "w", "GTiff", 60, 60, 1, "EPSG:4326", dtype="float64",
        transform=rasterio.Affine(0.001, 0, 8.9895, 0, -0.001, 45.1905),
    ) as file:  # fmt: skip
        file.write(values, 1)
    table = pd.concat([hauls.head(1).assign(z=-9999), hauls]).drop(columns="depth")
    table = table.assign(year=table.date.dt.year, month=table.date.dt.month, day=table.date.dt.day)
    table.drop(columns="date").to_csv(folder / "data.csv", sep=";", decimal=",", index=False)
    flags = f"--time year,month,day --crs EPSG:32632 --raster depth={folder / 'depth.tif'}"
    with pytest.MonkeyPatch.context() as patch:
        # test_model_plots.py draws them.
        patch.setattr(formula_fit.plot, "terms", lambda model: None)
        for name in ["field_map", "se_map", "residuals", "site_curves"]:
            patch.setattr(formula_fit.plot, name, lambda *_, **__: None)
        patch.setattr(outputs, "save", lambda _, path: path.touch())
        arguments = [str(folder / "data.csv"), "--formula", FORMULA, "--out", str(folder / "out")]
        assert main(["fit", *arguments, *flags.split()]) == 0
    return folder


@pytest.fixture(scope="module")
def oracle(hauls):
    return Model(FORMULA).fit(hauls)


@pytest.fixture
def fit(stpde, monkeypatch):
    monkeypatch.setattr(formula_fit, "_drawings", lambda *_: {})
    return lambda flags: stpde(["fit", *shlex.split(flags), "--out", "out"])


def test_the_folder_holds_the_same_model(fitted, oracle, hauls):
    drawn = {file.stem for file in fitted.glob("out/*.png")}
    assert drawn == {"map", "se", "residuals", "terms", "curves"}
    rows = pd.read_csv(fitted / "out/fitted.csv")
    assert_allclose(rows.depth, hauls.depth, atol=1e-3)
    assert_allclose(rows.fitted, oracle.predict(hauls), atol=2e-3)
    assert_allclose(rows.fitted + rows.residual, hauls.z)
    assert 0.8 < rows.quantile_residual.std() < 1.2
    figures = json.loads((fitted / "out/summary.json").read_text())
    assert (figures["n"], figures["dropped"], figures["period"][0]) == (125, 1, "2020-03-10")
    assert figures["terms"]["(1 | boat)"]["basis"] == "7 levels"


def test_predictions_at_points(stpde, fitted, oracle, hauls):
    at = hauls.head(6).assign(year=2020, month=4, day=1, date=pd.Timestamp("2020-04-01"))
    at = at.assign(boat=["0A", "new", "2a", "3A", "4A", ""])
    odd = at.assign(bed=["SAND", *at.bed[1:3], "rock", *at.bed[4:]], depth=[*at.depth[:4], -1, 5])
    odd.to_csv("at.csv", index=False)
    said = stpde(f"predict {fitted}/out at.csv")
    expected = oracle.predict(at.head(3).assign(boat=["0A", "new", "2A"]), return_std=True)
    assert_allclose(said.table[["prediction", "se"]].head(3).T, expected, atol=5e-3)
    assert said.table.prediction[3:].isna().all() and said.err.count("No prediction") == 3
    for reason in ["level of bed: row 5", "log(depth) is undefined there: row 6", "value: row 7"]:
        assert reason in said.err

    at[["x", "y", "year", "month", "day"]].to_csv("at.csv", index=False)
    said = stpde(f"predict {fitted}/out at.csv --set bed=mud --raster depth={fitted}/depth.tif")
    expected = oracle.predict(at.assign(bed="mud", boat="new", hours=1), return_std=True)
    assert_allclose(said.table[["prediction", "se"]].T, expected, atol=5e-3)
    assert "new level" in said.err and "offset(log(hours))" in said.err


def test_a_grid_takes_rasters_and_says_what_it_holds(stpde, fitted, oracle):
    flags = f"{fitted}/out --grid 400 --at 2020-03-14 --out grid.csv"
    said = stpde(f"predict {flags} --raster depth={fitted}/depth.tif --set bed=mud --set boat=1A")
    assert "with bed at mud, boat at 1A, and without offset(log(hours))" in said.err
    cells = pd.read_csv("grid.csv").assign(date="2020-03-14", bed="mud", boat="1A", hours=1)
    expected = oracle.predict(cells.assign(depth=depth_at(cells.x, cells.y)), return_std=True)
    assert_allclose(cells[["field", "se"]].T, expected, atol=5e-3)
    for flag, message in [
        ("bed=rock", "never saw"),
        ("depth=deep", "needs a number"),
        ("dept=1", "Did you mean 'depth'"),
        ("depth=2500", "--set gives 'depth' as 2500, far from"),
        ("depth=5 --at 2020-03-14,2020-03-15", "Repeat the flag"),
    ]:
        assert message in stpde(f"predict {flags} --set {flag}").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--formula 'z ~ field(x, y)' --covariate depth", "Write + depth, or + s(depth)"),
        ("--formula 'z ~ field(x, y)' --lambda-s 2", "Write pde(x, y, lambda_s=2)"),
        ("--formula 'z ~ field(x, y)' --x lon", "--x names 'lon', but the formula has 'x'"),
        ("--formula 'z ~ depth' --nodes 50", "--nodes needs a term in space"),
        ("--formula 'z ~ dept'", "Did you mean 'depth'"),
        ("--formula 'z ~ log(hours - 2.99)'", "undefined in rows 2, 3, 4"),
        ("--x x --y y --value z --family student --model srpde", "--model does not apply"),
        ("--x x --y y --value z --set depth=1", "--set needs a --formula"),
    ],
)
def test_refusals(fit, hauls, flags, message):
    hauls.head(9).to_csv("data.csv", index=False)
    outcome = fit(f"data.csv {flags}")
    assert outcome.status == 2 and message in outcome.err


def test_many_levels_and_dates_with_no_term_in_space(fit, stpde):
    rng, plot = np.random.default_rng(1), np.arange(360) // 3
    table = pd.DataFrame({"plot": [f"p{k}" for k in plot], "n": 20, "same": np.arange(360) % 3})
    table["day"] = pd.Timestamp("2020-01-13") + pd.to_timedelta(rng.integers(300, size=360), "D")
    table["k"] = rng.binomial(20, rng.uniform(0.2, 0.8, 120))[plot]
    table.to_csv("data.csv", index=False, date_format="%d/%m/%Y")
    formula = "I(k / n) ~ month(day) + (1 | plot) + (1 | same)"
    said = fit(f"data.csv --formula '{formula}' --family binomial --weight n --no-priors").out
    model = Model(formula, family="binomial", priors=False).fit(table, "n")
    assert load("out").log_likelihood_ == pytest.approx(model.log_likelihood_)
    assert said.count("(1 | same) collapsed") == 1
    assert_allclose(stpde("predict out data.csv").table.prediction, model.predict(table), 1e-4)


def test_a_wide_table_takes_its_names_from_the_formula(fit, hauls):
    table = hauls.assign(when=hauls.date.dt.strftime("%Y-%m-%d"))
    table.pivot(index=["x", "y"], columns="when", values="z").to_csv("wide.csv")
    formula = f"z ~ rw(date) + {FIELD}"
    assert fit(f"wide.csv --wide --formula '{formula}'").status == 0
    assert_allclose(load("out").predict(hauls), Model(formula).fit(hauls).predict(hauls), atol=1e-3)


def test_regions_in_degrees(fit, stpde):
    west, south = np.meshgrid(10 + np.arange(4) / 10, 45 + np.arange(3) / 10)
    shapes = shapely.box(west, south, west + 0.1, south + 0.1).ravel()
    pd.DataFrame({"name": range(12), "wkt": shapely.to_wkt(shapes)}).to_csv("r.csv", index=False)
    z = 10 + np.sin(8 * west.ravel()) + np.random.default_rng(0).normal(0, 0.1, 12)
    pd.DataFrame({"name": range(12), "z": z}).to_csv("data.csv", index=False)
    areal = "--regions r.csv --key name"
    formula = "z ~ field(x, y, nu=1, range=30, anisotropy=False, subdivisions=1)"
    assert fit(f"data.csv --formula '{formula}' {areal} --crs EPSG:4326 --nodes 40").status == 0
    means = stpde(f"predict out data.csv {areal}").table.prediction
    assert_allclose(means, pd.read_csv("out/fitted.csv").fitted)
    assert_allclose(means, z, atol=0.3)
    totals = stpde(f"predict out data.csv {areal} --total").table.prediction
    assert_allclose(totals / means, 87.3, rtol=0.01)  # km²


def test_detection_limits(fit, stpde):
    case = FAULTS / "non-detects"
    flags = "--x lon --y lat --value v"
    assert "--family censored_gaussian" in fit(f"{case}/lt.csv {flags}").err
    said = fit(f"{case}/lt.csv {flags} --family censored_gaussian").out
    assert "v ~ field(lon, lat)" in said and "11 censored" in said
    assert stpde(f"predict out {case}/at.csv").table.prediction[0] == pytest.approx(0.31, abs=0.1)


@pytest.mark.parametrize("apart", [False, True])
def test_the_ways_to_write_a_limit(fit, apart):
    marks, values = ["<", "", "", ">", "", ""], ["0,5", "0,7", "1,2", "2", "1,1", "0,9"]
    table = {"no2": 1, "no3": [*map("".join, zip(marks, values, strict=True))]}
    if apart:
        table = {"no3": values, "no3_flag": marks, "no2": 1, "no2_flag": marks[::-1]}
    pd.DataFrame(table).to_csv("data.csv", sep=";")
    assert fit("data.csv --formula 'log(no3) ~ 1' --family censored_gaussian").status == 0
    y, _, sides = load("out").fit_.problem.data.response
    assert_allclose(np.exp(y), [0.5, 0.7, 1.2, 2, 1.1, 0.9])
    assert sides.tolist() == [-1, 0, 0, 1, 0, 0]


def test_rain_stays_above_zero(fit, stpde):
    rain = FAULTS / "negative-rain/rain.csv"
    formula = "rain ~ field(x, y, nu=1.5, anisotropy=False)"
    assert "--family tweedie" in fit(f"{rain} --formula '{formula}'").out
    assert "below zero" not in fit(f"{rain} --formula '{formula}' --family tweedie").out
    stpde("predict out --grid 5 --out g.csv --no-se")
    rows = pd.read_csv("out/fitted.csv")
    assert pd.read_csv("g.csv").field.min() > 0 and rows.fitted.corr(rows.rain) > 0.9


def test_a_survey_in_the_corner_of_a_large_lake(fit, stpde):
    case, field = FAULTS / "large-boundary-flat-map", "field(x, y, nu=2.5, anisotropy=False)"
    flags = f"--formula 'v ~ t + {field}' --boundary {case}/lake.wkt --nodes 30"
    assert "too coarse" not in fit(f"{case}/monthly.csv {flags}").out
    assert_allclose(stpde(f"predict out {case}/at.csv").table.prediction, [3.6, 7.6], atol=0.25)
