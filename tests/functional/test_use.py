"""The models of profiles in a user's hands: frames, units, bad input, files, plots, commands."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from soundings import soundings

from stpde import DataWarning, InputError, SmoothingWarning, load
from stpde.cli.main import main
from stpde.functional import FDCM, OKFD, PKFD, plot

X, y = soundings(10, 6, 4)
FRAME = pd.DataFrame(X, columns=["east", "north", "day", "depth", "cover"])
SAVED = Path(__file__).parents[1] / "saved" / "profiles_version_1.stpde"


@pytest.fixture(scope="module")
def model():
    return FDCM(4, nu=np.float64(1.5), loadings="cover").fit(FRAME, pd.Series(y, name="salt"))


@pytest.mark.parametrize("estimator", [FDCM(4, nu=0.5), PKFD(4, drift=True, nu=0.5)])
def test_units_and_the_order_of_rows_change_nothing(estimator):
    plain, order = X[:, :4], np.random.default_rng(0).permutation(len(y))
    other = plain * [1e5, 1e5, 86_400, -1e3] + [5e5, 5e6, 1.6e9, 7]
    mean, se = clone(estimator).fit(plain, y).predict(plain, return_std=True)
    changed = clone(estimator).fit(other[order], 1e3 * y[order] + 1e6)
    assert_allclose(changed.predict(other, return_std=True), [1e3 * mean + 1e6, 1e3 * se], atol=5)


def test_the_default_order_is_the_likeliest():
    fits = [FDCM(4, nu=nu).fit(X, y) for nu in (0.5, 1.5, 2.5)]
    best = max(fits, key=lambda fit: fit.log_likelihood_)
    assert FDCM(4).fit(X, y).log_likelihood_ == pytest.approx(best.log_likelihood_)


def test_a_constant_is_given_back():
    assert_allclose(FDCM(4).fit(X, np.full(len(y), 300)).predict(X), 300)


def test_an_unfinished_fit_warns():
    with pytest.warns(SmoothingWarning, match="had not settled after 1 iteration"):
        FDCM(4, nu=0.5, max_iter=1).fit(X, y)


@pytest.mark.parametrize(
    ("settings", "table", "message"),
    [
        ({"n_basis": 3}, X, "n_basis must be"),
        ({"nu": 1}, X, "nu must be"),
        ({"drift": "no"}, X, "drift must be True or False"),
        ({"nu": (0.5, 1.5)}, X, "n_components is 1"),
        ({"loadings": "depth"}, FRAME, "one value in each profile"),
        ({"knots": [5, 6]}, X, "No level lies within"),
        ({"geographic": True}, 1000 * X, "longitude and latitude"),
        ({"drift": True}, FRAME, "'cover' is a combination of those before it, x and y included"),
        ({}, X[:, :3], "needs the columns x, y, t, u"),
        ({}, FRAME.assign(east=X[:, 0] + X[:, 3]), "drifting sonde"),
        ({}, FRAME.assign(day=X[:, 2] + X[:, 0] / 9), "Give a time_step"),
        ({}, FRAME.assign(east=X[:, 0] > 0.5, north=0), "2 distinct sites"),
        ({}, FRAME.assign(cover=X[:, 3] ** 2), "'cover' is the same in every profile"),
        ({"n_basis": 6}, FRAME.assign(cover=X[:, 0] * (X[:, 3] < 0.2)), "Near the level 0.8"),
    ],
)
def test_bad_input_is_refused_by_name(settings, table, message):
    with pytest.raises(InputError, match=message):
        FDCM(**{"n_basis": 4} | settings).fit(table, y)


def test_copies_predict_the_same(model, tmp_path):
    model.save(tmp_path / "model")
    expected = model.predict(X, return_std=True)
    loaded = load(tmp_path / "model")
    for copy in [loaded, pickle.loads(pickle.dumps(model)), clone(loaded).fit(FRAME, y)]:
        assert_allclose(copy.predict(FRAME.iloc[:, ::-1], return_std=True), expected, atol=1e-10)
    assert loaded.summary() == model.summary()
    (tmp_path / "cut").write_bytes((tmp_path / "model").read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "cut")


def test_a_file_of_the_first_version_still_opens():
    old = load(SAVED)
    rows, values = old.profiles_.X, old.profiles_.y
    assert_allclose(old.predict(rows), clone(old).fit(rows, values).predict(rows), atol=0.02)


def test_a_grid_holds_the_predictions(model):
    grid = model.grid(0.3, 0.2, [1, 9], covariates=[0.5])
    cells = grid.to_dataframe().dropna().reset_index()
    rows = cells[["x", "y", "time"]].assign(u=0.3, cover=0.5).to_numpy()
    assert len(rows) > 20
    assert_allclose(model.predict(rows, return_std=True), cells[["field", "se"]].T)


def test_plots_show_the_models_numbers(model):
    curve = FRAME[:12]
    (axes,) = plot.profiles(model, curve, y[:12]).axes
    mean, levels = axes.lines[0].get_data()
    assert_allclose(mean, model.predict(curve.iloc[[0] * len(levels)].assign(depth=levels)))
    assert axes.yaxis_inverted()
    effect = plot.effects(model).axes[1].lines[0].get_xdata()
    assert_allclose(effect[[0, -1]], model.beta_[0, [0, -1]])
    surface = plot.covariance(model, curve).axes[0].collections[0].get_array()
    assert_allclose(surface.diagonal(), model.predict(curve, return_std=True)[1] ** 2)


@pytest.fixture
def stpde(tmp_path, monkeypatch, capsys):
    """Runs a command beside casts.csv, whose sites span the globe, and cores.csv, with no time."""
    monkeypatch.chdir(tmp_path)
    casts = FRAME.assign(lon=350 * X[:, 0], lat=120 * X[:, 1] - 60, salt=y)
    casts["date"] = pd.Timestamp("2020-03-01") + pd.to_timedelta(X[:, 2], "D")
    casts["bed"] = np.where(X[:, 0] > 0.5, "mud", "sand")
    casts.assign(salt=casts.salt.mask(casts.index < 10)).to_csv("casts.csv", index=False)
    casts.assign(east=X[:, 0] + X[:, 2]).to_csv("cores.csv", index=False)
    return lambda line: (main(line.split()), "".join(capsys.readouterr()))


def test_the_command_fits_and_predicts_as_the_library_does(stpde):
    columns = "--x lon --y lat --time date --along depth --value salt --covariate bed"
    status, said = stpde(f"fit casts.csv {columns} --splines 4 --nu 0.5 --at 2020-03-02 --out o")
    assert status == 0
    assert "The fit leaves out rows 12, 13." in said
    summary = json.loads(Path("o/summary.json").read_text())
    assert (summary["n"], summary["dropped"]) == (len(y) - 12, 12)
    assert list(summary["beta"]) == ["bed[sand]"]
    assert {file.stem for file in Path("o").glob("*.png")} == {"map", "se", "profiles", "effects"}

    assert stpde("predict o casts.csv --out points.csv")[0] == 0
    points = pd.read_csv("points.csv")
    rows = points[["lon", "lat", "day", "depth"]].assign(bed=points.bed == "sand")
    same = FDCM(4, geographic=True, nu=0.5).fit(rows[12:], y[12:])
    assert_allclose(points[["prediction", "se"]].T, same.predict(rows, return_std=True), atol=1e-6)
    assert_allclose(pd.read_csv("o/fitted.csv").fitted, points.prediction[12:])

    assert stpde("predict o --grid 30 --level 0.5 --at 2020-03-03 --out grid.csv")[0] == 0
    grid = pd.read_csv("grid.csv")
    rows = grid[["lon", "lat"]].assign(day=2, depth=0.5, bed=0)
    assert_allclose(grid.field, same.predict(rows), atol=1e-6)
    assert "as --level" in stpde("predict o --grid 30 --out grid.csv")[1]


def test_the_command_takes_profiles_with_no_time(stpde):
    columns = "--x east --y north --along depth --value salt"
    assert stpde(f"fit cores.csv {columns} --breaks 0,1 --drift --out o")[0] == 0
    assert stpde("predict o cores.csv --out points.csv")[0] == 0
    assert (pd.read_csv("points.csv").prediction - y).std() < 1
    assert stpde("predict o --grid 0.3 --level 0.5 --out grid.csv")[0] == 0
    assert list(pd.read_csv("grid.csv")) == ["east", "north", "field", "se"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--hermite", "--hermite needs --along"),
        ("--along depth --nodes 50", "--nodes does not apply"),
        ("--along depth --level 7", "level must be from 0 to 1"),
        ("--along depth --splines 20", "lower --splines"),
        ("--along height", "height"),
    ],
)
def test_the_command_explains_bad_flags(stpde, flags, message):
    status, said = stpde(f"fit cores.csv --x east --y north --value salt --out o {flags}")
    assert status == 2
    assert message in said
    assert not Path("o").exists()


def test_times_are_not_rounded_or_pooled_in_silence(model):
    with pytest.warns(DataWarning, match="count as the nearest"):
        model.predict(FRAME[:1].assign(day=0.4))
    with pytest.warns(DataWarning, match="smoothed as one curve"):
        OKFD(4, time_step=2).fit(X[:, :4], y)
