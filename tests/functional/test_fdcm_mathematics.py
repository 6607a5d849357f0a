"""F-DCM against the dense joint Gaussian, and against data drawn from it."""

from functools import cache

import joint_gaussian as joint
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from soundings import soundings

from benchmarks.profiles import replicate
from stpde.functional import FDCM
from stpde.functional.dcm.derivatives import information, score
from stpde.functional.dcm.em import em_step, initial, noise_floor
from stpde.functional.dcm.posterior import Posterior

CASES = {
    "exponential": {"nu": 0.5},
    "smooth, loaded": {"nu": 2.5, "loadings": 4},
    "great circle": {"geographic": True},
    "two components": {"n_components": 2, "nu": (1.5, 0.5), "loadings": (None, 1)},
    "two on the globe": {"n_components": 2, "nu": (0.5, 1.5), "geographic": True},
}
each_case = pytest.mark.parametrize("case", CASES)


def placed(X, case):
    degrees = CASES[case].get("geographic")
    return X * [40, 30, 0.5, 1, 1] + [160, 35, 7, 0, 0] if degrees else X


@cache
def fitted(case):
    X, y = soundings()
    kept = ~np.isin(X[:, 2], [3, 7, 8])
    return FDCM(4, **CASES[case]).fit(placed(X[kept], case), y[kept])


def start_of(model):
    panel = model.predictor_.posterior.panel
    return Posterior(panel, initial(panel, noise_floor(panel)))


@each_case
def test_the_likelihood_is_that_of_the_joint_gaussian(case):
    model = fitted(case)
    assert model.log_likelihood_ == pytest.approx(joint.log_likelihood(model), abs=1e-8, rel=0)
    assert (np.diff(model.history_) >= 0).all()


@each_case
def test_predictions_are_those_of_the_joint_gaussian(case):
    model, rng = fitted(case), np.random.default_rng(1)
    new = rng.random((20, 5))
    new[:, 2] = np.arange(-3, 17)  # before, at, between and after the times with data
    new = np.vstack([placed(new, case), model.profiles_.X[::97]])
    mean, covariance, beta, of_beta = joint.kriging(model, new)
    exact = {"atol": 1e-8, "rtol": 0}
    np.testing.assert_allclose(
        model.predict(new, return_std=True), [mean, np.sqrt(covariance.diagonal())], **exact
    )
    np.testing.assert_allclose(joint.beta(model), beta, **exact)
    errors = np.r_[model.intercept_se_, model.beta_se_.ravel()]
    np.testing.assert_allclose(errors, np.sqrt(of_beta.diagonal()), **exact)

    curve = np.tile(new[5], (7, 1))
    curve[:, 3] = np.linspace(0, 1, 7)
    for ours, theirs in zip(model.predict_curve(curve), joint.kriging(model, curve), strict=False):
        np.testing.assert_allclose(ours, theirs, **exact)


@each_case
def test_no_nudge_raises_the_likelihood(case):
    model, rng = fitted(case), np.random.default_rng(2)
    for name in ["transition", "alpha", "range", "sigma2", "innovation"]:
        value = getattr(model, f"{name}_")
        change = 0.02 * rng.normal(size=() if name == "innovation" else value.shape)
        for nudged in (value * (1 + change), value * (1 - change)):
            assert joint.log_likelihood(model, **{name: nudged}) < model.log_likelihood_ + 1e-2


@pytest.mark.parametrize("case", ["smooth, loaded", "two on the globe"])
def test_the_score_and_the_information_match_dense_derivatives(case):
    model = fitted(case)
    posterior = start_of(model)
    start = posterior.parameters._replace(transition=np.array([0.8, -0.4, 0.0, 0.5]))
    posterior = Posterior(posterior.panel, start)

    def covariance(flat):
        spatial, innovation, noise, ranges, transition = start.like(flat)
        return joint.data_covariance(
            model, alpha=np.ones(spatial.shape[:2]), correlation=spatial, innovation=innovation,
            sigma2=noise, range=ranges, transition=transition,
        )  # fmt: skip

    flat, panel = start.flat(), posterior.panel
    steps = np.diag(1e-5 * np.maximum(np.abs(flat), 1))
    slopes = np.array([(covariance(flat + h) - covariance(flat - h)) / 2 / h.max() for h in steps])
    precision = np.linalg.inv(covariance(flat))
    weights = precision @ (panel.values - panel.design @ posterior.beta).ravel()
    directions = slopes @ weights
    ours, twice = score(posterior), 2 - np.eye(4)
    ours = ours._replace(spatial=ours.spatial * twice, innovation=ours.innovation * twice).flat()
    dense = (directions @ weights - np.tensordot(slopes, precision)) / 2
    np.testing.assert_allclose(ours, dense, rtol=1e-5, atol=1e-7)
    dense = directions @ precision @ directions.T / 2
    np.testing.assert_allclose(information(posterior), dense, rtol=1e-5, atol=1e-6)


@pytest.mark.filterwarnings("ignore:EM had not settled")
@settings(max_examples=12)
@given(st.integers(0, 999), st.integers(1, 2), st.integers(4, 6), st.floats(-0.9, 0.98))
def test_an_unguarded_em_step_never_lowers_the_likelihood(seed, n_components, size, g):
    X, y = soundings(8, 6, size, seed=seed)
    X[:, 2] **= 2  # ever longer gaps
    posterior = start_of(FDCM(size, n_components=n_components, nu=0.5, max_iter=1).fit(X, y))
    transition = g * np.linspace(1, -0.3, size)
    posterior = Posterior(posterior.panel, posterior.parameters._replace(transition=transition))
    history = [posterior.log_likelihood]
    for _ in range(12):
        posterior = Posterior(posterior.panel, em_step(posterior, noise_floor(posterior.panel)))
        history.append(posterior.log_likelihood)
    assert (np.diff(history) > 0).all()


def test_the_errors_of_alpha_and_v_follow_from_the_information():
    model = fitted("exponential")
    posterior = model.predictor_.posterior
    covariance, flat = np.linalg.inv(information(posterior)), posterior.parameters.flat()

    def derived(flat):
        spatial = posterior.parameters.like(flat).spatial[0]
        alpha = np.sqrt(spatial.diagonal())
        return np.r_[alpha, (spatial / np.outer(alpha, alpha)).ravel()]

    slopes = (
        np.array([derived(flat + h) - derived(flat - h) for h in 1e-6 * np.eye(len(flat))]) / 2e-6
    )
    expected = np.sqrt(np.diag(slopes.T @ covariance @ slopes))
    ours = np.r_[model.alpha_se_.ravel(), model.correlation_se_.ravel()]
    np.testing.assert_allclose(ours, expected, atol=1e-6)


def test_data_from_the_model_give_back_its_parameters_and_honest_intervals():
    scores, errors = replicate(0, n_sites=30, n_times=150, n_basis=5, missing=0.4)
    z = np.concatenate(list(errors.values()))
    assert np.abs(z).max() < 4
    assert 0.6 < np.sqrt(np.mean(z**2)) < 1.4
    assert scores["rmse ratio"] < 1.05
    assert 0.93 < scores["coverage of curves"] < 0.97
    assert 0.93 < scores["coverage of measurements"] < 0.97


def test_a_functional_covariate_has_an_effect_that_varies_along_the_curve():
    X, y = soundings(20, 40, 5)
    rng = np.random.default_rng(3)
    owner = np.unique(X[:, :3], axis=0, return_inverse=True)[1]
    curve = 5 * np.sum(rng.normal(size=(owner.max() + 1, 3))[owner] * X[:, 3:4] ** [0, 1, 2], 1)
    X, effect = np.column_stack([X, curve]), np.array([1.0, 0.5, -1.0, 0.0, 2.0])
    knots = np.linspace(0, 1, 3)
    model = FDCM(knots=knots, nu=0.5).fit(X, y + curve * (joint.splines(knots, X[:, 3]) @ effect))
    assert (np.abs(model.beta_[1] - effect) < 3.5 * model.beta_se_[1]).all()
    assert model.beta_se_[1].max() < 0.05
    raised = X[:30] + [0, 0, 0, 0, 0, 1]
    gain = model.predict(raised) - model.predict(X[:30])
    np.testing.assert_allclose(gain, joint.splines(knots, X[:30, 3]) @ model.beta_[1])
