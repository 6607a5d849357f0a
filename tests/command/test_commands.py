"""fit, predict and compare, from files to files."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray
from numpy.testing import assert_allclose
from pyproj import Transformer

from competitors.baseline import Mean
from simulations.commands.compare import cross_validate
from simulations.folds import assign_folds, within_reach
from stpde import STPDE, Mesh, load
from stpde.cli import fit, outputs
from stpde.cli.main import main

DATA = "data.csv --x x --y y --value z --boundary lake.wkt --nodes 40"
QUICK = f"fit {DATA} --out out"


@pytest.fixture
def files(stpde, survey, lake, monkeypatch):
    """The survey on disk, with drawing turned off."""
    survey.to_csv("data.csv", index=False)
    Path("lake.wkt").write_text(lake.wkt)
    monkeypatch.setattr(fit, "_drawings", lambda *_: {})


@pytest.fixture(scope="module")
def fitted(survey, lake, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    survey.assign(note="=1+1").to_csv(folder / "data.csv", index=False)
    (folder / "lake.wkt").write_text(lake.wkt)
    flags = f"{QUICK} --time date --covariate depth --covariate bed --crs EPSG:32632"
    flags += " --model stpde"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main(flags.split()) == 0
    return folder / "out"


def test_help_imports_nothing_heavy():
    code = "import sys; from stpde.cli.main import parser; parser(); print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "importlib.metadata"} & set(imported)


def test_help_offers_the_benchmarks_commands_too(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    offered = {"fit", "predict", "compare", "methods", "check", "data", "bench"}
    assert offered < set(capsys.readouterr().out.split())


def test_fit_is_the_librarys(fitted, survey, lake):
    days = (survey.date - survey.date.min()).dt.days
    X = np.column_stack(
        [survey.x, survey.y, days, survey.depth, survey.bed == "mud", survey.bed == "sand"]
    )
    model = STPDE(Mesh.from_polygon(lake, n_nodes=40), criterion="reml").fit(X, survey.z)
    summary = json.loads((fitted / "summary.json").read_text())
    assert (summary["n"], summary["dropped"]) == (125, 0)
    assert_allclose([summary["edf"], summary["sigma2"]], [model.edf_, model.sigma2_], 1e-6)
    assert list(summary["beta"]) == ["depth", "bed[mud]", "bed[sand]"]
    assert_allclose([one["estimate"] for one in summary["beta"].values()], [1, 0, 2], atol=0.2)
    assert_allclose([one["se"] for one in summary["beta"].values()], model.beta_se_, 1e-6)
    table = pd.read_csv(fitted / "fitted.csv")
    assert_allclose(table.fitted, model.predict(X), 1e-6)
    assert_allclose(table.fitted + table.residual, survey.z)
    assert (table.note == "'=1+1").all()
    figures = {file.stem for file in fitted.glob("*.png")}
    assert figures == {"map", "se", "curves", "residuals", "profile", "mesh"}


@pytest.mark.parametrize("flags", ["", "--time date --factor bed"])
def test_the_summarys_formula_can_be_given_back(stpde, files, flags):
    said = stpde(f"{QUICK} --covariate depth {flags}").out
    summary = json.loads(Path("out/summary.json").read_text())
    averaged, held = pd.read_csv("out/fitted.csv").fitted, summary["held_out"]
    assert f"RMSE {held['rmse']:.4g} at 25 sites, against {held['baseline_rmse']:.4g}" in said
    assert all(one["formula"] in said for one in summary["members"])
    assert ("C(bed)" in summary["formula"]) == bool(flags)
    again = [*QUICK.split(), "--formula", summary["formula"]]
    assert stpde(again).status == 0
    assert (pd.read_csv("out/fitted.csv").fitted - averaged).std() < 0.15 * averaged.std()


@pytest.mark.parametrize(
    ("flags", "model"), [("", "matern_pde"), ("--time date", "stpde_interaction")]
)
def test_the_default_offers_all_that_a_preset_does(stpde, files, flags, model):
    offered = []
    for named in ["", f"--model {model}"]:
        assert stpde(f"{QUICK} --covariate depth {flags} {named}").status == 0
        saved = load("out")
        names = {name for name in dir(saved) if name[0] != "_" and hasattr(saved, name)}
        keys = json.loads(Path("out/summary.json").read_text())
        offered.append({*keys, *(names - saved.get_params().keys() - {"lambda_s", "operator"})})
    assert not offered[1] - offered[0]


def test_settings_of_the_presets_choose_among_those(stpde, files):
    said = stpde(f"{QUICK} --time date --knots 4").out
    choice = json.loads(Path("out/summary.json").read_text())["choice"]
    assert list(choice["errors"]) == ["stpde_interaction", "stpde"]
    assert f"Took --model {choice['model']}: {choice['reason']}." in said
    assert "does not apply" in stpde(f"{QUICK} --time date --knots 4 --model auto").err


def test_predict_keeps_every_row_in_place(stpde, fitted, survey):
    points = survey[:5].assign(se="mine")
    points.loc[1, "x"], points.loc[2, "depth"], points.loc[3, "bed"] = 0, np.nan, "rock"
    points.to_csv("points.csv", sep=";", decimal=",", index=False)
    outcome = stpde(f"predict {fitted} points.csv")
    assert list(outcome.table) == [*survey, "se_input", "prediction", "se"]
    expected = pd.read_csv(fitted / "fitted.csv").fitted[:5] * [1, np.nan, np.nan, np.nan, 1]
    assert_allclose(outcome.table.prediction, expected)
    assert (outcome.table.se[[0, 4]] > 0).all()
    assert (
        "outside the region or the period fitted: row 3" in outcome.err and "'rock'" in outcome.err
    )


def test_grids_lie_where_gdal_and_xarray_put_them(stpde, fitted):
    for suffix in ["tif", "nc", "csv"]:
        flags = f"--grid 100 --at 2020-03-13 --at 2020-03-20 --out field.{suffix}"
        assert stpde(f"predict {fitted} {flags}").status == 0
    x, y, dry = 501_850, 5_000_250, (501_550, 5_001_550)
    model, point = load(fitted), [[x, y, (pd.Timestamp("2020-03-20") - pd.Timestamp(0)).days]]
    expected = [model.field(point)[0], model.field_se(point)[0]]
    for source, bands in [("field.tif", [1, 3]), ("netcdf:field.nc:field", [1])]:
        with rasterio.open(source) as raster:
            assert raster.crs.to_epsg() == 32632
            assert_allclose(raster.bounds, [500_000, 5_000_000, 502_000, 5_002_000])
            wet, land = raster.sample([(x, y), dry])
            assert_allclose(wet[bands], expected[: len(bands)], 1e-6)
            assert np.isnan(land).all()
    with xarray.open_dataset("field.nc") as grid:
        cell = grid.sel(x=x, y=y, time="2020-03-20")
        assert_allclose([cell.field, cell.se], expected)
    table = pd.read_csv("field.csv").set_index(["x", "y", "date"])
    assert_allclose(table.loc[x, y, "2020-03-20"], expected)
    assert len(table) == 2 * (300 - 4)


def test_degrees_come_back_as_degrees(stpde, files, survey):
    lon, lat = Transformer.from_crs(32632, 4326, always_xy=True).transform(survey.x, survey.y)
    survey.assign(lon=lon, lat=lat).to_csv("data.csv", index=False)
    flags = "--x lon --y lat --value z --boundary lake.wkt --crs EPSG:32632 --nodes 40 --out out"
    assert stpde(f"fit data.csv {flags} --lambda-s 0.01").status == 0
    assert stpde("predict out --grid 0.001 --out field.tif").status == 0
    assert stpde("predict out --grid 0.001 --out field.csv").status == 0
    cells = stpde("predict out field.csv").table
    assert cells.lon.between(9, 9.03).all() and np.ptp(cells.field) > 1
    assert_allclose(cells[["prediction", "se"]], cells[["field", "se_input"]], 1e-6)
    with rasterio.open("field.tif") as raster:
        assert raster.crs.to_epsg() == 4326
        assert_allclose(
            list(raster.sample(zip(cells.lon, cells.lat, strict=True))),
            cells[["prediction", "se"]],
            1e-5,
        )


@pytest.mark.parametrize("stray", ["arable", "urban"])  # the first level, and the last
def test_a_level_found_only_outside_goes_with_its_rows(stpde, files, survey, stray):
    kind = np.where(np.arange(len(survey)) % 2, "mud", "sand").astype(object)
    survey = survey.assign(kind=np.r_[[stray], kind[1:]], z=survey.z + 50 * (kind == "sand"))
    survey.assign(x=np.r_[400_000, survey.x[1:]]).to_csv("data.csv")
    assert stpde(f"{QUICK} --outside drop --covariate kind --model srpde").status == 0
    model = load("out")
    assert model.layout_.effects == ["kind[sand]"] and model.beta_ == pytest.approx(50, abs=1)


def test_sites_outside(stpde, files, survey):
    survey.assign(
        x=np.r_[499_999.5, 502_300, survey.x[2:]], y=np.r_[[5_000_100] * 2, survey.y[2:]]
    ).to_csv("data.csv")
    status, _, message = stpde(QUICK)
    assert status == 2 and "1 site up to 300 outside" in message and "(row 3)" in message
    assert "--outside drop" in message and not Path("out").exists()
    dropped = stpde(f"{QUICK} --outside drop").out
    assert "124 rows" in dropped and "1 dropped" in dropped and "up to 0.5 outside" in dropped
    assert stpde("predict out data.csv").table.prediction.isna().tolist()[:3] == [
        False,
        True,
        False,
    ]
    assert "Moved onto the boundary 2 sites" in stpde(f"{QUICK} --outside snap").out


def test_only_its_own_output_is_replaced(stpde, files, monkeypatch):
    Path("out").mkdir()
    Path("out/summary.json").write_text("mine")
    assert "not the output of stpde fit" in stpde(QUICK).err
    assert "not the output" in stpde(f"fit {DATA} --out data.csv").err
    assert Path("out/summary.json").read_text() == "mine"
    Path("out/summary.json").unlink()
    assert stpde(QUICK).status == 0
    Path("out/thesis.txt").write_text("mine")
    assert stpde(f"{QUICK} --covariate depth").status == 0
    assert Path("out/thesis.txt").read_text() == "mine" and len(load("out").beta_) == 1
    assert "not the output of stpde compare" in stpde(f"compare {DATA} --out out").err

    def fail(*_):
        raise OSError("No space left")

    before = {file: file.read_bytes() for file in Path("out").iterdir()}
    monkeypatch.setattr(outputs, "write_csv", fail)
    assert stpde(QUICK).status == 2
    assert {file: file.read_bytes() for file in Path("out").iterdir()} == before


def test_a_constant_response_gives_its_constant_and_every_figure(stpde, survey):
    survey.assign(z=0).rename(columns={"z": "$\\z$"}).to_csv("data.csv")
    outcome = stpde("fit data.csv --x x --y y --value $\\z$ --covariate depth --nodes 30 --out out")
    assert outcome.status == 0 and "Warning" not in outcome.out and not outcome.err
    assert not pd.read_csv("out/fitted.csv").fitted.any()
    json.loads(Path("out/summary.json").read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit nothing.csv --x x --y y --value z --out out", "nothing.csv does not exist"),
        ("fit data.csv --x x --y y --out out", "--value"),
        (f"{QUICK} --nodes 99999999", "limit of 250,000"),
        (f"{QUICK} --time date --knots 5000", "limit of 1,000"),
        (f"{QUICK} --knots 5", "need a --time"),
        (f"{QUICK} --model stpde", "Without --time, --model is srpde or matern_pde"),
        (f"{QUICK} --model matern_pde --lambda-s 1", "--lambda-s does not apply"),
        (f"{QUICK} --model matern_pde --criterion gcv", "--criterion gcv does not apply"),
        (f"{QUICK} --time date --anisotropy cascade", "in space alone"),
        (f"{QUICK} --time date --model stpde --at 2031-01-01", "2020-03-10 to 2020-03-22"),
        ("predict MODEL", "Give either"),
        ("predict MODEL --grid 100", "needs --out"),
        ("predict MODEL --grid 100 --out field.png", ".tif, .nc or .csv"),
        ("predict MODEL --grid 1e-300 --out field.nc", "limit is 100,000,000. Use a step of"),
        ("predict MODEL --grid 1e6 --out field.nc", "half the region's width"),
        ("predict MODEL --grid 100 --at 2031-01-01 --out field.nc", "within the model's"),
        ("predict MODEL data.csv --out data.csv", "would overwrite"),
        ("predict MODEL --grid 100 --out data.csv", "would overwrite"),
        ("predict data.csv data.csv", "not a saved model"),
        ("predict . data.csv", "No such file"),
        (f"compare {DATA} --out out --methods sope", "Did you mean 'soap'"),
        (f"compare {DATA} --out out --by time", "needs a --time"),
        (f"compare {DATA} --out out --folds 26", "found 25"),
    ],
)
def test_bad_input_ends_in_a_message(stpde, files, fitted, line, cause):
    outcome = stpde(line.replace("MODEL", str(fitted)))
    assert outcome.status == 2 and cause in outcome.err
    assert {file.name for file in Path().iterdir()} == {"data.csv", "lake.wkt"}


PLUGIN = """
import numpy as np
from competitors import Method

class Mean(Method):
    name = "mean"
    def fit(self, sample): self.level = sample.y.mean()
    def predict(self, X): return np.full(len(X), self.level)

class Holey(Mean):
    name = "holey"
    def predict(self, X): return np.where(X[:, 0] > 501_700, np.nan, 0)
"""


def test_compare(stpde, files, survey):
    Path("mine.py").write_text(PLUGIN)
    flags = "--time date --covariate depth --covariate bed --plugin mine.py --folds 5 --out out"
    assert stpde(f"compare {DATA} {flags} --methods holey,mean,stpde_fit").status == 0
    summary = pd.read_csv("out/summary.csv").set_index("method")
    assert list(summary.index) == ["stpde_fit", "mean", "holey"]
    fold = assign_folds(survey[["x", "y"]].to_numpy(), "site", 5, 0)
    errors = [survey.z[i] - survey.z[fold != fold[i]].mean() for i in range(len(fold))]
    assert summary.rmse["mean"] == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert 0.3 < summary.rmse["stpde_fit"] < 0.6  # the noise alone is 0.3
    assert np.isnan(summary.rmse["holey"]) and 0 < summary.n_failed["holey"] < 5
    assert len(pd.read_csv("out/wilcoxon.csv")) == 3 and Path("out/boxplot.png").exists()


def test_cross_validation_over_given_folds(read, survey, lake):
    data, _ = read(survey.to_csv())
    folds = [np.arange(len(data.y)) % 3 == fold for fold in range(3)]
    scores = cross_validate(data, lake, [Mean], folds)
    errors = [data.y[held] - data.y[~held].mean() for held in folds]
    assert scores.replicate.tolist() == [0, 1, 2]
    assert_allclose(scores.rmse, [np.sqrt(np.mean(error**2)) for error in errors])


def test_folds(survey):
    points = np.column_stack([survey.x, survey.y, survey.date.dt.day])
    for by, unit in [("site", "x"), ("space", "x"), ("time", "date")]:
        fold = assign_folds(points, by, 5, 0)
        assert (survey.assign(fold=fold).groupby(unit).fold.nunique() == 1).all()
        assert (np.bincount(fold) == 25).all()
    blocks = assign_folds(points, "space", 5, 0)
    hulls = [shapely.multipoints(points[blocks == k, :2]).convex_hull for k in range(5)]
    assert shapely.union_all(hulls).area == pytest.approx(sum(hull.area for hull in hulls))


def test_rows_that_no_other_fold_can_speak_for_are_not_held_out(stpde, files, survey):
    times, level = np.array([0, 1, 2, 1, 3, 1, 1]), np.array([1, 1, 2, 1, 1, 0, 1])
    held, piece = np.arange(7) > 2, np.arange(7) // 6
    assert np.flatnonzero(within_reach(held, piece, [level], times)).tolist() == [3]
    survey.assign(bed=["clay", *survey.bed[1:]]).to_csv("data.csv")
    outcome = stpde(f"compare {DATA} --covariate bed --methods stpde_fit --folds 3 --out out")
    assert "1 row could not be held out" in outcome.out
    assert pd.read_csv("out/summary.csv").n_ok.tolist() == [3]


def test_predict_remembers_what_meant_no_value(stpde, files, survey):
    assert stpde(f"{QUICK} --covariate depth --missing=-7").status == 0
    for code in [-7, -9999]:
        survey[:1].assign(depth=code).to_csv("points.csv")
        assert stpde("predict out points.csv").table.prediction.isna().all()


def test_notes_come_before_the_error_that_they_explain(stpde, files, survey):
    survey.assign(z=survey.z.where(survey.date == survey.date[0])).to_csv("data.csv")
    note, error = stpde(f"{QUICK} --time date").err.splitlines()
    assert "Dropped 100 observations" in note and "1 distinct time" in error


def test_a_remote_site_is_pointed_out(stpde, files, survey):
    survey.assign(y=[0, *survey.y[1:]]).to_csv("data.csv", index=False)
    assert (
        "coordinates in row 2:"
        in stpde("fit data.csv --x x --y y --value z --nodes 40 --out out").out
    )


@pytest.mark.parametrize(("east", "north"), [((-180, 180), (-89, -72)), ((-6, 6), (40, 50))])
def test_a_grid_covers_sites_around_a_pole_or_across_greenwich(stpde, files, east, north):
    lon, lat = np.random.default_rng(0).uniform(*np.transpose([east, north]), (60, 2)).T
    pd.DataFrame({"lon": lon % 360, "lat": lat, "z": lat}).to_csv("data.csv")
    assert stpde("fit data.csv --x lon --y lat --value z --nodes 300 --out out").status == 0
    grid = load("out").grid(0.25)
    x = load("out").layout_.projection.unwrap(np.column_stack([lon, lat]))[:, 0]
    cells = grid.field.sel(x=xarray.DataArray(x), y=xarray.DataArray(lat), method="nearest")
    assert_allclose(cells, lat, atol=0.6)
    assert np.abs(grid.x).max() < 20 or north[0] < 0
