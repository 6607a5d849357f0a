"""The baseline, GPBoost and the forest, against least squares, dense kriging and fresh data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import ELL, in_space, in_space_time
from scipy.spatial.distance import cdist

from competitors import Sample, gp_boost
from competitors.baseline import Mean
from competitors.forest import Forest
from competitors.gp_boost import GPBoost, stretches
from competitors.parts.bagging import GroupedForest
from competitors.parts.neighbours import OtherSites, OwnSite


def test_mean_is_least_squares_on_covariates_and_times():
    X, y = in_space_time("gaps", 15, 2)
    method = Mean()
    method.fit(Sample(X, y, ELL, True))
    design = np.column_stack([X[:, 3:], X[:, 2:3] == np.unique(X[:, 2])])
    beta, (squares,), *_ = np.linalg.lstsq(design, y)
    noise = squares / (len(y) - design.shape[1])
    leverage = np.diag(design @ np.linalg.pinv(design))
    assert_allclose(method.predict(X), design @ beta)
    assert_allclose(method.predict_sd(X), np.sqrt(noise * (1 + leverage)))
    assert method.estimates()["beta"] == pytest.approx(beta[0])
    assert_allclose(method.predict(X + [0, 0, 0.3, 0, 0]), method.predict(X))  # the nearest time


def test_mean_gives_no_effect_to_a_covariate_of_time_alone():
    X, y = in_space_time("gaps", 15)
    wider, plain, method = np.column_stack([X, np.sin(X[:, 2])]), Mean(), Mean()
    plain.fit(Sample(X, y, ELL, True))
    method.fit(Sample(wider, y, ELL, True))
    assert_allclose(method.predict(wider + [0, 0, 0, 1]), plain.predict(X))
    assert_allclose(method.predict_sd(wider), plain.predict_sd(X))


def test_gpboost_with_all_neighbours_is_exact_kriging(monkeypatch):
    monkeypatch.setattr(gp_boost, "EXACT_ROWS", 0)
    monkeypatch.setattr(gp_boost, "SEARCH_ROWS", 0)  # so the order is ½, with a trend
    (X, y), (new, _) = in_space_time("gaps", 10, 1), in_space_time("scattered", 2, 1, seed=1)
    method = GPBoost()
    method.neighbours = len(y) - 1
    method.fit(Sample(X, 10 * y, ELL, True))
    noise, sill, time_range, space_range = method._parameters
    ranges = np.r_[[space_range * np.hypot(*np.ptp(X[:, :2], axis=0))] * 2, time_range * 3]

    def covariance(a, b):
        return sill / noise * np.exp(-cdist(a[:, :3] / ranges, b[:, :3] / ranges))

    def drift(a):
        return np.column_stack([np.ones(len(a)), a[:, [3, 0, 1]]])

    inverse, cross = np.linalg.inv(covariance(X, X) + np.eye(len(y))), covariance(new, X)
    beta = np.linalg.solve(drift(X).T @ inverse @ drift(X), drift(X).T @ inverse @ (10 * y))
    expected = drift(new) @ beta + cross @ inverse @ (10 * y - drift(X) @ beta)
    shares = sill / noise - np.diag(cross @ inverse @ cross.T) + 1
    assert method.estimates()["beta"] == pytest.approx(beta[1], rel=1e-2)
    assert_allclose(method.predict(new), expected, atol=0.1)
    assert_allclose(method.predict_sd(new), np.sqrt(method.noise_variance() * shares), rtol=1e-4)


def test_stretches_are_runs_of_time_spread_over_the_period():
    times = np.random.default_rng(0).permutation(np.repeat(np.arange(365.0), 50))
    rows = stretches(times, 3000)
    days = np.unique(times[rows])
    assert len(set(rows)) == 3000
    assert (np.diff(days) > 1).sum() == 5 and days[0] < 40 and days[-1] > 325


def test_a_rows_features_do_not_know_its_own_value():
    X, y = in_space_time("gaps", 8)
    changed = y + 100 * (np.arange(len(y)) == 3)
    for kind in (OtherSites, OwnSite):
        before, after = (kind(X, values).features(X) for values in (y, changed))
        assert_allclose(before[3], after[3])
        assert not np.allclose(before, after)


def test_out_of_bag_variance_is_that_of_a_new_group():
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(80), 10)
    features, effects = rng.random((80, 3)), rng.normal(size=80)
    forest = GroupedForest(features[group], effects[group], group, 30)
    # A bag of rows would learn each group's effect, and report nearly no error.
    assert forest.predict(rng.random((200, 3)))[1].mean() > effects.var()


@pytest.mark.parametrize("layout", ["planar", "panel", "scattered"])
@pytest.mark.parametrize("kind", [Forest, GPBoost])
def test_beats_the_mean_with_intervals_that_cover(kind, layout):
    X, y = in_space(400, 1) if layout == "planar" else in_space_time(layout, 80, 1)
    sample = Sample(X[:200], y[:200], ELL, layout != "planar")
    method, baseline = kind(), Mean()
    method.n_trees = 40
    method.fit(sample)
    baseline.fit(sample)
    errors = method.predict(X[200:]) - y[200:]
    assert errors.std() < 0.75 * (baseline.predict(X[200:]) - y[200:]).std()
    assert 0.87 < np.mean(np.abs(errors) < 1.96 * method.predict_sd(X[200:])) < 0.995
