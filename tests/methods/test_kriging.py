"""Variograms and kriging against their definitions."""

import itertools

import gstools
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import ELL, in_space, in_space_time
from pykrige import OrdinaryKriging
from scipy.spatial.distance import cdist

from competitors import Sample
from competitors.kriging_separable import (
    ExponentialSeparableKriging,
    Separable,
    SeparableKriging,
    fit_separable,
)
from competitors.parts.variogram import PairBins, Variogram
from competitors.py_krige import PyKrige, fit_component, knots_for
from simulations.study import at_times

MODEL = Separable(sill=2, space_range=0.7, time_range=1.5, nugget=0.3)


def test_spatial_variogram_agrees_with_gstools():
    X, y = in_space(200)
    edges = np.linspace(0, np.hypot(*np.ptp(X, axis=0)) / 3, 16)
    _, expected, counts = gstools.vario_estimate(X.T, y, edges, return_counts=True)
    ours = PairBins(X).variogram(y)
    assert_allclose([ours.semivariance, ours.n_pairs], [expected, counts])


def test_variogram_at_distance_zero_is_that_of_each_sites_series():
    X, y = in_space_time()
    series = y[np.lexsort(X.T[::-1])].reshape(-1, 5)
    ours = PairBins(X).variogram(y)
    expected = [np.mean((series[:, lag:] - series[:, :-lag]) ** 2) / 2 for lag in (1, 2)]
    assert_allclose(ours.semivariance[ours.distance == 0], expected)
    assert_allclose(ours.lag[ours.distance == 0], [0.75, 1.5])


@pytest.mark.parametrize("unit", [1, 1e4])
def test_an_exact_variogram_gives_its_parameters_back(unit):
    distance, lag = np.array(list(itertools.product(np.linspace(0, 1.5, 16), range(5))))[1:].T
    exact = Variogram(distance * unit, lag, MODEL.semivariance(distance, lag) * unit, lag + 10)
    assert_allclose(fit_separable(exact), MODEL * np.array([unit, unit, 1, unit]), rtol=1e-5)


def test_the_drafts_variogram_is_exponential_in_both():
    distance, lag = np.array(list(itertools.product(np.linspace(0, 1.5, 16), range(5))))[1:].T
    exact = Variogram(distance, lag, 2.3 - 2 * np.exp(-distance / 0.7 - lag / 1.5), lag + 10)
    assert_allclose(fit_separable(exact, ExponentialSeparableKriging.family), MODEL, rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "power"), [(SeparableKriging, 2), (ExponentialSeparableKriging, 1)]
)
def test_separable_kriging_solves_the_universal_kriging_equations(kind, power):
    (X, y), (new, _) = in_space_time("gaps", 20, 1), in_space_time("scattered", 2, 1, seed=1)

    def covariance(a, b):
        return 2 * np.exp(
            -((cdist(a[:, :2], b[:, :2]) / 0.7) ** power) - cdist(a[:, 2:3], b[:, 2:3]) / 1.5
        )

    def drift(a):
        return np.column_stack([np.ones(len(a)), a[:, 3]])

    left = np.block(
        [[covariance(X, X) + 0.3 * np.eye(len(y)), drift(X)], [drift(X).T, np.zeros((2, 2))]]
    )
    right = np.vstack([covariance(X, new), drift(new).T])
    weights = np.linalg.solve(left, right)
    method = kind()
    method.krige(Sample(X, y, ELL, True), kind.family(*MODEL))
    assert_allclose(method.predict(new), y @ weights[:-2], atol=1e-10)
    assert_allclose(method.predict_sd(new) ** 2, 2.3 - (right * weights).sum(axis=0))


@pytest.mark.parametrize("model", ["spherical", "exponential", "gaussian"])
def test_the_cross_validation_shortcut_equals_refitting_pykrige(model):
    X, y = in_space(30)
    part = fit_component(X, y, model)
    errors = []
    for i in range(len(y)):
        others = np.arange(len(y)) != i
        kriging = OrdinaryKriging(
            *X[others].T, y[others], model, part.parameters, exact_values=False
        )
        errors.append(y[i] - kriging.execute("points", *X[i : i + 1].T)[0][0])
    assert part.leave_one_out_error(y) == pytest.approx(np.mean(np.square(errors)), rel=1e-5)


def test_pykrige_declines_sites_with_too_few_times():
    assert "at least 5 times" in PyKrige().decline(Sample(*in_space_time("gaps"), ELL, True))


@pytest.mark.parametrize("has_time", [False, True])
def test_pykriges_intervals_cover_new_observations(has_time):
    X, y = in_space_time("panel", 160) if has_time else in_space(400)
    seen, method = (X[:, 0] * 1e4).astype(int) % 2 == 0, PyKrige()
    method.fit(Sample(X[seen], y[seen], ELL, has_time))
    scores = (method.predict(X[~seen]) - y[~seen]) / method.predict_sd(X[~seen])
    assert 0.7 < scores.std() < 1.3


@pytest.mark.parametrize(("daily_sd", "n_knots"), [(0, 7), (1, 30)])
def test_pykrige_takes_as_many_knots_as_the_series_needs(daily_sd, n_knots):
    rng = np.random.default_rng(0)
    X = at_times(rng.random((20, 2)), np.arange(30.0))
    level = np.sin(X[:, 2] / 10) + np.tile(rng.normal(0, daily_sd, 30), 20)
    assert len(knots_for(Sample(X, rng.normal(level, 0.3), ELL, True))) == n_knots
