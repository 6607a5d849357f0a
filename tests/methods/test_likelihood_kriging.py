"""Kriging by restricted likelihood, against dense formulas written from the definition."""

from dataclasses import replace

import gstools
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import ELL, in_space, in_space_time
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from competitors import Sample, kriging_likelihood
from competitors.kriging_likelihood import BOUNDS, PlanarKriging, PooledKriging, SpaceTimeKriging
from competitors.parts.blocks import Block, fewest_blocks, split_times
from competitors.parts.matern import Matern
from competitors.parts.precision import Dense, Panel
from competitors.parts.product_sum import ProductSum
from competitors.parts.reml import Reml
from competitors.parts.units import Units
from stpde.geometry.ellipse import angle_between, unit_matrix

VALUES = {
    **{"field": 4, "site": 0.5, "range": 0.3, "order": 1.3},
    **{"lasting": 2, "lasting_site": 0.7, "lasting_range": 0.6},
    **{"time_range": 0.5, "time_order": 0.8, "level": 1.5, "level_range": 0.2},
}
PARAMETERS = {name: np.log(it) for name, it in VALUES.items()} | {"shape_a": 0.4, "shape_b": -0.6}
LAYOUTS = ["panel", "gaps", "scattered"]


def matern(order, h):
    z = np.sqrt(2 * order) * h.clip(min=1e-30)
    return 2 ** (1 - order) / gamma(order) * z**order * kv(order, z)


def covariance(a, b, parameters=PARAMETERS):
    p = {name: np.exp(value) for name, value in parameters.items()}
    metric = np.linalg.inv(unit_matrix(np.array([parameters["shape_a"], parameters["shape_b"]])))
    h, lag = cdist(a[:, :2], b[:, :2], "mahalanobis", VI=metric), cdist(a[:, 2:3], b[:, 2:3])
    lasting = p["lasting"] * matern(p["order"], h / p["lasting_range"])
    varying = p["field"] * matern(p["order"], h / p["range"]) + p["site"] * (h == 0)
    return (
        lasting
        + p["lasting_site"] * (h == 0)
        + varying * matern(p["time_order"], lag / p["time_range"])
        + p["level"] * matern(p["time_order"], lag / p["level_range"])
    )


def design(X):
    return np.column_stack([np.ones(len(X)), X[:, 3:]])


def contrast_score(K, drift, y):
    """REML by its definition: the likelihood of the contrasts that the drift cannot reach."""
    contrasts = np.linalg.svd(drift)[0][:, drift.shape[1] :]
    K, z = contrasts.T @ K @ contrasts, contrasts.T @ y
    profiled = len(z) * np.log(z @ np.linalg.solve(K, z) / len(z)) + np.linalg.slogdet(K)[1]
    return profiled + np.linalg.slogdet(drift.T @ drift)[1]


@pytest.fixture(params=[Dense, Panel])
def each_precision(request, monkeypatch):
    for module in ("competitors.parts.reml", "competitors.kriging_likelihood"):
        monkeypatch.setattr(f"{module}.precision_of", request.param)


@pytest.mark.parametrize("order", [0.5, 1, 2.2, 5])
def test_matern_agrees_with_gstools(order):
    distance = np.r_[0, np.geomspace(1e-5, 1e3, 2000)]
    expected = gstools.Matern(dim=2, nu=order, len_scale=2**-0.5).correlation(distance)
    assert_allclose(Matern(order)(distance), expected, rtol=0, atol=2e-7)


@pytest.mark.usefixtures("each_precision")
@pytest.mark.parametrize(("layout", "n_blocks"), [*((it, 1) for it in LAYOUTS), ("gaps", 2)])
def test_score_and_gradient_are_those_of_the_contrasts(layout, n_blocks):
    X, y = in_space_time(layout, 3 if layout == "scattered" else 7, 1)
    blocks = split_times(X, n_blocks)
    together = sum(np.outer(*[np.isin(range(len(y)), it.rows)] * 2) for it in blocks)

    def score(parameters):
        K = covariance(X, X, parameters) * together + np.eye(len(y))
        return contrast_score(K, design(X), y)

    ours = Reml(ProductSum(PARAMETERS), blocks, np.column_stack([design(X), y]))
    assert ours.score == pytest.approx(score(PARAMETERS), abs=1e-5)
    differences = [
        (score(PARAMETERS | {name: at + 1e-4}) - score(PARAMETERS | {name: at - 1e-4})) / 2e-4
        for name, at in PARAMETERS.items()
    ]
    assert_allclose(ours.derivatives.gradient, differences, atol=5e-3)


@pytest.mark.usefixtures("each_precision")
def test_predictions_solve_the_universal_kriging_equations():
    X, y = in_space_time("gaps", 12, 1)
    later = X[:4] + [0, 0, 3.2, 0]
    new = np.vstack([in_space_time("scattered", 2, 1, seed=1)[0], X[:4], later])
    sample, method = Sample(X, y, ELL, True), SpaceTimeKriging()
    method.krige(sample, ProductSum(PARAMETERS))

    old_points, new_points = Units(sample).points(X), Units(sample).points(new)
    K = covariance(old_points, old_points) + np.eye(len(y))
    inverse = np.linalg.inv(np.block([[K, design(X)], [design(X).T, np.zeros((2, 2))]]))
    right = np.vstack([covariance(old_points, new_points), design(new).T])
    noise = y @ inverse[:-2, :-2] @ y / (len(y) - 2)
    variances = covariance(new_points, new_points).diagonal() - (right * (inverse @ right)).sum(0)
    assert_allclose(method.predict(new), y @ (inverse @ right)[:-2], atol=1e-5)
    assert_allclose(method.predict_sd(new), np.sqrt(noise * (variances + 1)), rtol=1e-5)
    assert method.estimates()["beta"] == pytest.approx(inverse[-1, :-2] @ y, rel=1e-5)
    assert method.estimates()["beta_se"] == pytest.approx(np.sqrt(-noise * inverse[-1, -1]), 1e-5)


def test_another_optimiser_finds_no_better_likelihood():
    X, y = in_space_time("gaps", 30, 1)
    sample, method = Sample(X, y, ELL, True), SpaceTimeKriging()
    method.fit(sample)
    found, blocks = method.model.parameters, split_times(Units(sample).points(X), 1)

    def objective(x):
        fit = Reml(ProductSum(dict(zip(found, x, strict=True))), blocks, np.c_[design(X), y])
        return fit.score, fit.derivatives.gradient

    start, bounds = list(found.values()), [BOUNDS[name] for name in found]
    polished = minimize(objective, start, jac=True, bounds=bounds, options={"maxfun": 40})
    assert objective(start)[0] - polished.fun < 1


def test_windows_of_time_predict_nearly_as_the_whole_sample_does(monkeypatch):
    rng = np.random.default_rng(0)
    sites = rng.random((12, 2))
    X = np.array([[*site, t] for site in sites for t in np.linspace(0, 1, 40)])
    parameters = PARAMETERS | {"time_range": np.log(0.03), "level_range": np.log(0.03)}
    model = ProductSum(parameters)
    y = np.linalg.cholesky(covariance(X, X, parameters) + np.eye(480)) @ rng.normal(size=480)
    seen = rng.random(480) < 0.8
    sample = Sample(X[seen], y[seen], ELL, True)
    whole, windowed = SpaceTimeKriging(), SpaceTimeKriging()
    whole.krige(sample, model)
    monkeypatch.setattr(kriging_likelihood, "FINAL_BUDGET", 3e7)
    assert len(fewest_blocks(X[seen], 3e7)) > 1
    windowed.krige(sample, model)
    change = (windowed.predict(X) - whole.predict(X)) / whole.predict_se(X)
    assert np.sqrt(np.mean(change**2)) < 0.2
    assert_allclose(windowed.predict_se(X), whole.predict_se(X), rtol=0.1)


def test_a_cell_seen_twice_is_never_taken_for_a_panel():
    X = in_space_time("panel")[0]
    assert np.isfinite(Block.of(X, np.arange(len(X))).panel_cost)
    assert Block.of(X, np.r_[0, np.arange(len(X))]).panel_cost == np.inf


def planar_fit(order, shape, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((200, 2))
    h = cdist(X, X, "mahalanobis", VI=unit_matrix(-np.array(shape)))
    y = np.linalg.cholesky(matern(order, h / 0.25) + 1e-3 * np.eye(200)) @ rng.normal(size=200)
    method = PlanarKriging()
    method.fit(Sample(X, y, ELL, False))
    return method.estimates()


def test_planar_kriging_finds_the_order_and_the_ellipse():
    rough = [planar_fit(0.5, [0.0, 0], seed) for seed in range(5)]
    smooth = planar_fit(2.5, [0, np.log(3)])
    assert np.median([it["order"] for it in rough]) < 1 < 1.7 < smooth["order"]
    # By chance, AIC takes a circle for an ellipse one time in e².
    assert np.median([it["axis_ratio"] for it in rough]) == 1
    assert smooth["axis_ratio"] == pytest.approx(3, rel=0.2)
    assert angle_between(smooth["angle"], np.pi / 4) < 0.1


def test_pooled_kriging_takes_each_time_alone_and_holds_the_last():
    X, y = in_space_time("gaps", 30)
    sample, method = Sample(X, y, ELL, True), PooledKriging()
    method.fit(sample)
    last = X[X[:, 2] == 3]
    assert_allclose(method.predict(last + [0, 0, 5]), method.predict(last))

    points, parameters = Units(sample).points(X), method.model.parameters
    absent = dict.fromkeys(["site", "lasting", "lasting_site"], -np.inf)
    K = covariance(points, points, PARAMETERS | {"shape_a": 0, "shape_b": 0} | parameters | absent)
    K *= X[:, 2:] == X[:, 2]
    inverse = np.linalg.inv(K + np.eye(len(y)))
    mean = inverse.sum(axis=0) @ y / inverse.sum()
    assert_allclose(method.predict(X), mean + K @ inverse @ (y - mean), atol=1e-4)


def test_a_new_site_gets_the_effect_between_sites_where_that_differs():
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(60), 6)
    usual, change = rng.normal(size=60)[site], 0.2 * rng.normal(size=360)
    X = np.column_stack([rng.random((60, 2))[site], np.tile(np.arange(6), 60), usual + change])
    y = 3 * usual + change + 0.3 * rng.normal(size=60)[site] + 0.05 * rng.normal(size=360)
    method, seen = SpaceTimeKriging(), site < 30
    method.fit(Sample(X[seen], y[seen], ELL, True))
    errors = method.predict(X[~seen]) - y[~seen]
    assert method.estimates()["beta"] == pytest.approx(1, abs=0.06)
    assert errors.std() < 0.7  # the best possible is 0.5, and the effect within sites gives 2
    assert 0.7 < np.std(errors / method.predict_sd(X[~seen])) < 1.3


def test_units_and_origins_change_nothing():
    X, y = in_space_time("gaps", 20, 1)
    moved = X * [1e3, 1e3, 365, 1e-3] + [5e5, 6e6, 2e4, 7]
    first, second = SpaceTimeKriging(), SpaceTimeKriging()
    first.fit(Sample(X, y, ELL, True))
    second.fit(Sample(moved, 50 * y + 1e4, ELL, True))
    assert_allclose((second.predict(moved) - 1e4) / 50, first.predict(X), atol=1e-4)
    assert_allclose(second.predict_sd(moved) / 50, first.predict_sd(X), rtol=1e-3)


def test_samples_that_cannot_be_kriged_are_declined():
    X, y = in_space(30, 1)
    sample = Sample(X, y, ELL, False)
    assert "constant" in PlanarKriging().decline(replace(sample, y=0 * y))
    assert "linear" in PlanarKriging().decline(replace(sample, X=X[:, [0, 1, 2, 2]]))
    assert "3 rows" in PooledKriging().decline(Sample(*in_space_time("scattered"), ELL, True))
    crowd = np.random.default_rng(0).random((20_000, 4)) // [1e-9, 1e-9, 0.5, 1e-9]
    assert "too many" in SpaceTimeKriging().decline(Sample(crowd[:, :3], crowd[:, 3], ELL, True))
