"""AutoModel on simulated data that each need one thing, scored against the truth."""

import warnings

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

from stpde import AutoModel, MaternPDE, Mesh, Model, SmoothingWarning, load
from stpde.models.auto import in_time, many_sites

pytestmark = pytest.mark.filterwarnings("error::stpde.SmoothingWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


def exponential_field(rng, sites, length, count=1):
    root = np.linalg.cholesky(np.exp(-cdist(sites, sites) / length))
    return root @ rng.normal(size=(len(sites), count))


def panel(sites, n_times):
    return np.c_[np.repeat(sites, n_times, axis=0), np.tile(np.arange(n_times), len(sites))]


def share_with(model, text):
    return model.members_.weight[model.members_.formula.str.contains(text, regex=False)].sum()


def test_a_spit_keeps_its_shores_apart(rng):
    mesh = Mesh.from_polygon(shapely.box(0, 0, 4, 2) - shapely.box(0, 0.98, 3, 1.02))
    X = rng.uniform(0, [4, 2], (150, 2))
    X = X[mesh.contains(X)]
    y = (3.5 - X[:, 0]).clip(min=0) * np.sign(X[:, 1] - 1) + rng.normal(0, 0.2, len(X))
    model = AutoModel(mesh).fit(X, y)
    assert share_with(model, "barrier=True") == pytest.approx(1)
    assert np.allclose(model.predict([[1, 0.95], [1, 1.05]]), [-2.5, 2.5], atol=0.35)
    assert np.isnan(model.predict([[1, 1], [5, 1]])).all()


def test_anisotropy_as_well_as_the_preset(rng):
    X = rng.uniform(0, 1, (500, 2))
    truth = np.sin(9 * (X[:, 1] - X[:, 0])) + X[:, 0]
    y = truth[:150] + rng.normal(0, 0.2, 150)
    model, preset = AutoModel().fit(X[:150], y), MaternPDE().fit(X[:150], y)
    assert abs(np.degrees(model.angle_) - 45) < 5 and model.axis_ratio_ > 2.5
    assert rmse(model.predict(X) - truth) < 1.1 * rmse(preset.predict(X) - truth)


def test_two_scales(rng):
    X = rng.uniform(0, 1, (700, 2))
    truth = 3 * np.sin(3 * X[:, 0] + 2 * X[:, 1]) + 0.5 * np.sin(35 * X).prod(axis=1)
    y = truth[:350] + rng.normal(0, 0.1, 350)
    model, single = AutoModel().fit(X[:350], y), MaternPDE(anisotropy=None).fit(X[:350], y)
    assert model.formula_.count("field(") == 2
    assert rmse((model.predict(X) - truth)[350:]) < 0.9 * rmse((single.predict(X) - truth)[350:])


def test_skewed_amounts_stay_positive_with_intervals_to_match(rng):
    X = rng.uniform(0, 1, (900, 2))
    y = np.exp(1.5 * np.sin(6 * X[:, 0]) * np.cos(4 * X[:, 1]) + rng.normal(0, 0.4, 900))
    model = AutoModel().fit(X[:250], y[:250])
    low, high = model.prediction_interval(X[250:]).T
    assert share_with(model, "log(") + share_with(model, "sqrt(") > 0.3
    assert low.min() >= 0 and 0.92 < np.mean((low < y[250:]) & (y[250:] < high)) < 0.99
    assert model.predict(X[250:]).mean() == pytest.approx(y[250:].mean(), rel=0.07)


def test_a_covariates_curve(rng):
    X = rng.uniform(0, 1, (400, 3))
    truth = np.sin(4 * X[:, 0]) + np.sin(7 * X[:, 2])
    model = AutoModel().fit(X[:120], truth[:120] + rng.normal(0, 0.2, 120))
    assert "s(`covariate 1`" in model.formula_ and rmse(model.predict(X) - truth) < 0.1


@pytest.mark.parametrize("searched_cost", [2e9, 5e6])
def test_stations_fill_gaps_and_seasons_go_on(rng, monkeypatch, searched_cost):
    monkeypatch.setattr(in_time, "SEARCHED_COST", searched_cost)  # the second searches on a part
    monkeypatch.setattr(in_time, "FEWEST_SITES", 20)
    X = panel(sites := rng.uniform(0, 1, (30, 2)), 30)
    lasting = rng.normal(size=(30, 1)) + 4 * sites[:, :1]
    season = 3 * np.cos(2 * np.pi * np.arange(30) / 12)
    truth = (lasting + season + 0.3 * exponential_field(rng, sites, 0.5, 30)).ravel()
    future, gap = X[:, 2] > 25, rng.random(900) < 0.1
    known = ~future & ~gap
    model = AutoModel(time=True).fit(X[known], rng.normal(truth, 0.2)[known])
    errors, se = model.predict(X) - truth, model.predict(X, True)[1]
    assert "period=12" in model.formula_
    assert rmse(errors[gap & ~future]) < 0.25 and rmse(errors[future]) < 0.5
    assert np.mean(np.abs(errors) < 1.96 * se) > 0.88


def test_an_effect_between_sites_is_not_that_within_them(rng):
    X = panel(sites := rng.uniform(0, 1, (40, 2)), 8)
    usual, change = np.repeat(rng.normal(0, 2, 40), 8), rng.normal(0, 0.3, 320)
    X = np.c_[X, usual + change]
    y = 3 * usual + change + np.repeat(np.sin(5 * sites[:, 0]), 8) + rng.normal(0, 0.1, 320)
    model = AutoModel(time=True).fit(X[:240], y[:240])
    assert (
        model.beta_ == pytest.approx([3], abs=0.15) and rmse(model.predict(X[240:]) - y[240:]) < 1
    )


def test_a_smooth_course_between_few_times(rng):
    X = panel(rng.uniform(0, 1, (40, 2)), 7)

    def truth(X):
        return np.sin(4 * X[:, 0] + 0.8 * X[:, 2])

    model = AutoModel(time=True).fit(X, rng.normal(truth(X), 0.1))
    between = X[X[:, 2] < 6] + [0, 0, 0.5]
    assert rmse(model.predict(between) - truth(between)) < 0.05  # a line between has 0.06 of bias


@pytest.mark.parametrize("time", [False, True])
def test_noise_gets_a_warning(rng, time):
    X = panel(rng.uniform(0, 1, (30, 2)), 5) if time else rng.uniform(0, 1, (80, 2))
    with pytest.warns(SmoothingWarning, match="does no better than"):
        AutoModel(time=time).fit(X, rng.normal(size=len(X)) + time * X[:, -1] ** 2)


def test_the_mesh_grows_with_the_detail_or_is_blamed(rng, monkeypatch):
    monkeypatch.setattr(many_sites, "FIRST_NODES", 100)
    X = rng.uniform(0, 1, (1_700, 2))
    truth = np.sin(25 * X).prod(axis=1)
    y = rng.normal(truth, 0.2)[:1_200]
    assert rmse(AutoModel().fit(X[:1_200], y).predict(X) - truth) < 0.13
    with pytest.warns(SmoothingWarning, match="mesh of .* nodes limits the fit"):
        AutoModel(n_nodes=60).fit(X[:1_200], y + 3 * X[:1_200, 0])


@pytest.mark.parametrize("family", ["negative_binomial", "binomial", "tweedie", "student"])
def test_other_families_score_as_a_plain_field_does(rng, family):
    X = rng.uniform(0, 1, (400, 2))
    eta, table = 2 * np.sin(5 * X[:, 0]) * np.cos(3 * X[:, 1]), {"x": X[:, 0], "y": X[:, 1]}
    table["z"] = {
        "negative_binomial": rng.poisson(np.exp(eta) * rng.gamma(4, 1 / 4, 400)),
        "binomial": rng.random(400) < 1 / (1 + np.exp(-2 * eta)),
        "tweedie": rng.gamma(2 * rng.poisson(np.exp(eta / 2)), np.exp(eta / 2) / 2),
        "student": eta + 0.3 * rng.standard_t(3, 400),
    }[family].astype(float)
    old, new = ({name: one[part] for name, one in table.items()} for part in np.s_[:120, 120:])
    model = AutoModel(family=family).fit(X[:120], old["z"])
    with warnings.catch_warnings(action="ignore"):
        plain = Model("z ~ field(x, y)", family=family).fit(old).log_density(new)
    assert model.log_density(X[120:], new["z"]).mean() > plain.mean() - 0.03
    low, high = model.prediction_interval(X[120:200]).T
    assert np.mean((low <= new["z"][:80]) & (new["z"][:80] <= high)) > 0.88


@pytest.mark.parametrize("n_times", [4, 40])
def test_too_many_sites_for_exact_fields(rng, monkeypatch, tmp_path, n_times):
    monkeypatch.setattr(in_time, "MOST_COST", 0)
    monkeypatch.setattr(in_time.meshing, "most_nodes", lambda count: 4_000 / count)
    X = panel(rng.uniform(0, 1, (400 // n_times + 15, 2)), n_times)
    truth = np.sin(3 * X[:, 0] + 2 * X[:, 2] / n_times)
    model = AutoModel(time=True, n_nodes=60).fit(X, rng.normal(truth, 0.2))
    assert "nodes=60" in model.formula_ and rmse(model.predict(X) - truth) < 0.08
    assert model.forecasts_ == ("pde(" not in model.formula_) == (n_times == 4)
    assert np.isfinite(model.predict(X[:1] + [0, 0, 99], True)).all() == model.forecasts_
    model.save(tmp_path / "model.stpde")
    assert load(tmp_path / "model.stpde").summary() == model.summary()
    assert model.profile("lambda_t", 3)[1].argmin() == 1
