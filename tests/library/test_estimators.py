"""Invariances, awkward data, and scikit-learn's conventions."""

import pickle

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from problems import COARSE, ELL, KNOTS, in_space, in_space_time, observe, signal
from scipy.interpolate import make_smoothing_spline
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score

from simulations.study import at_times
from stpde import SRPDE, STPDE, Mesh, Operator
from stpde.spaces.equation import space_modes

CASES = [(SRPDE, in_space(n_covariates=1)), (STPDE, in_space_time("gaps", n_covariates=1))]
both_models = pytest.mark.parametrize(("estimator", "data"), CASES, ids=["space", "space-time"])
quiet = pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")


@given(
    metre=st.sampled_from([1e-3, 1, 3e4]),
    second=st.sampled_from([1e-2, 86_400 * 365.0]),
    unit=st.sampled_from([1e-6, 1, 1e5]),
    criterion=st.sampled_from(["gcv", "reml"]),
    penalty=st.sampled_from(["mass", "identity"]),
)
def test_units_and_origins_change_nothing(metre, second, unit, criterion, penalty):
    X, y = in_space_time(n_covariates=1)
    scale, shift = np.array([metre, metre, second, 1e3]), np.array([20, 170, 50, 1e4])
    moved = (X + shift) * scale
    domain = shapely.transform(ELL, lambda p: (p + shift[:2]) * metre)
    settings = {"criterion": criterion, "penalty": penalty}
    plain = STPDE(Mesh.from_polygon(ELL, 0.12), **settings).fit(X, y)
    other = STPDE(Mesh.from_polygon(domain, 0.12 * metre**2), **settings).fit(
        moved, (y + 300) * unit
    )
    mean, std = other.predict(moved, return_std=True)
    assert_allclose((mean / unit - 300, std / unit), plain.predict(X, return_std=True), atol=1e-6)
    assert_allclose(other.beta_ * 1e3 / unit, plain.beta_, atol=1e-6)


def test_units_change_nothing_with_the_default_mesh():
    X, y = in_space()
    utm = X * 1e4 + [3e5, 5e6]
    assert_allclose(SRPDE().fit(utm, y).predict(utm), SRPDE().fit(X, y).predict(X), atol=1e-6)


@both_models
def test_order_of_rows_changes_nothing(estimator, data):
    X, y = data
    forwards, backwards = estimator(COARSE).fit(X, y), estimator(COARSE).fit(X[::-1], y[::-1])
    assert_allclose(forwards.predict(X), backwards.predict(X), atol=1e-8)


@pytest.mark.parametrize("gap", [0, 1e-12])
def test_repeated_rows_act_as_a_weight(gap):
    X, y = in_space_time()
    model = STPDE(COARSE, lambda_s=0.1, lambda_t=0.1)
    twice = clone(model).fit(np.vstack([X, X + gap]), np.r_[y - 1, y + 1])
    assert len(twice.knots_) == len(KNOTS)
    assert_allclose(twice.predict(X), model.fit(X, y, 2).predict(X), atol=1e-8)


@both_models
def test_a_row_of_weight_zero_is_absent(estimator, data):
    X, y = data
    weights = np.r_[0, np.ones(len(y))]
    padded = estimator(COARSE).fit(np.vstack([X[0] + 99, X]), np.r_[1e9, y], weights)
    assert padded.gcv_ == pytest.approx(estimator(COARSE).fit(X, y).gcv_)


@both_models
def test_refitting_forgets(estimator, data):
    X, y = data
    used = estimator().fit(pd.DataFrame(X[:50, :-1] * 2).rename(columns=str), y[:50])
    assert_array_equal(used.fit(X, y).predict(X), estimator().fit(X, y).predict(X))
    assert not hasattr(used, "feature_names_in_")


@both_models
def test_scikit_learn_conventions(estimator, data):
    X, y = data
    model = estimator(COARSE, criterion="reml")
    assert clone(model).get_params() == model.get_params()
    assert cross_val_score(model, X, y, cv=3).min() > 0.7
    with pytest.raises(NotFittedError):
        model.predict(X)
    copy = pickle.loads(pickle.dumps(model.fit(X, y)))
    assert_allclose(copy.predict(X, return_std=True), model.predict(X, return_std=True))


@both_models
def test_the_callers_arrays_are_neither_altered_nor_kept(estimator, data):
    X, y = (part.copy() for part in data)
    model = estimator(COARSE).fit(X, y)
    assert_array_equal(X, data[0])
    assert_array_equal(y, data[1])
    before = model.predict(X, return_std=True)
    X[:], y[:] = 0, 0
    assert_array_equal(model.predict(data[0], return_std=True), before)


@pytest.mark.parametrize("dtype", [np.int32, np.uint8, np.float32])
def test_other_types_and_read_only_arrays(dtype):
    X, y = in_space()
    X, y = (X * 100).astype(dtype), (20 * y + 100).astype(dtype)
    X.flags.writeable = y.flags.writeable = False
    assert_array_equal(SRPDE().fit(X, y).predict(X), SRPDE().fit(X.tolist(), y.tolist()).predict(X))


def test_data_frames_are_matched_by_name():
    X, y = in_space_time(n_covariates=1)
    frame = pd.DataFrame(X, columns=["east", "north", "day", "rain"]).convert_dtypes()
    model = STPDE(COARSE).fit(frame, pd.Series(y, dtype="Float64"))
    assert_array_equal(model.predict(frame.iloc[:, ::-1].assign(note="text")), model.predict(X))
    assert_array_equal(model.field(frame), model.field(X[:, :3]))


def test_predictions_outside_are_nan_in_place():
    model = STPDE(COARSE).fit(*in_space_time())
    points = np.array([[0, 0, 0], [1.5, 1.5, 1], [0.5, 0.5, 1], [2 + 1e-9, 1, 3], [1, 0.5, 3.1]])
    outside = np.array([False, True, True, False, True])
    for values in [*model.predict(points, return_std=True), model.field_interval(points)[:, 0]]:
        assert_array_equal(np.isnan(values), outside)
    assert_array_equal(np.isnan(model.field_covariance(points)), outside | outside[:, None])
    assert model.predict(points[:0], return_std=True)[1].shape == (0,)


def test_pieces_do_not_share_information():
    mesh = Mesh.from_polygon(shapely.box(0, 0, 1, 1) | shapely.box(1.01, 0, 2, 1), 0.02)
    rng = np.random.default_rng(0)
    sites = rng.uniform([0.05, 0], [0.95, 1], (20, 2)) + np.tile([[0, 0], [1, 0]], (10, 1))
    X, y = observe(at_times(sites, KNOTS), rng)
    right = X[:, 0] > 1
    model = STPDE(mesh, lambda_s=1, lambda_t=1)
    before = model.fit(X, y).predict(X)
    after = model.fit(X, y + right * rng.normal(100, 10, len(y))).predict(X)
    assert_allclose(after[~right], before[~right], atol=1e-9)


def test_one_site_gives_the_cubic_smoothing_spline():
    times = np.linspace(0, 6, 50)
    X, y = observe(at_times(np.array([[0.2, 0.2]]), times), np.random.default_rng(0))
    model = STPDE(COARSE, lambda_s=1e9).fit(X, y)
    assert_allclose(model.predict(X), make_smoothing_spline(times, y)(times), atol=2e-3)
    same_lambda = make_smoothing_spline(times, y, lam=model.lambda_t_ * ELL.area)
    assert_allclose(model.predict(X), same_lambda(times), atol=1e-6)


@quiet
def test_replicates_at_one_site_give_their_mean():
    model = SRPDE(COARSE).fit(np.full((4, 2), 0.2), [1, 2, 3, 6])
    assert_allclose(model.predict([[0.2, 0.2], [1.9, 0.1]]), 3, atol=1e-6)


def test_sites_on_a_line_are_fitted():
    X, y = observe(np.linspace([0, 0], [3, 1], 60), np.random.default_rng(0))
    assert np.std(SRPDE().fit(X, y).predict(X) - signal(X)) < 0.15


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("criterion", ["gcv", "reml"])
def test_between_two_times_the_field_is_linear(criterion):
    sites = in_space(60)[0]
    X, y = observe(at_times(sites, np.array([0.0, 1.0])), np.random.default_rng(0))
    model = STPDE(COARSE, criterion=criterion).fit(X, y)
    first, middle, last = model.predict(at_times(sites, np.array([0, 0.5, 1]))).reshape(-1, 3).T
    assert_allclose(middle, (first + last) / 2, atol=1e-3)
    assert np.std(model.predict(X) - signal(X)) < 0.25


def test_cross_validation_where_every_row_has_its_own_time():
    X, y = in_space_time("scattered", 60)
    assert len(STPDE(COARSE).fit(X, y).knots_) == 10
    assert cross_val_score(STPDE(COARSE), X, y).min() > 0.7


@pytest.mark.parametrize("penalty", ["mass", "identity"])
def test_time_in_nanoseconds_since_1970(penalty):
    X, y = in_space_time()
    model = STPDE(COARSE, penalty=penalty)
    late = X * [1, 1, 1e17] + [0, 0, 1.7e18]
    assert_allclose(clone(model).fit(late, y).predict(late), model.fit(X, y).predict(X), atol=1e-6)


@pytest.mark.parametrize("gap", [1e-7, 1e-9, 3e-10])
@pytest.mark.parametrize("penalty", ["mass", "identity"])
def test_a_tiny_edge_does_not_spoil_the_smooth_modes(gap, penalty):
    mesh = Mesh.from_polygon(shapely.Polygon([(0, 0), (2, 0), (2, gap), (2, 2), (0, 2)]), 0.02)
    if penalty == "mass":  # the Laplacian's eigenvalues on a square
        roughness = space_modes(mesh, Operator(), False).roughness
        assert_allclose(np.sqrt(roughness[:4]), np.pi**2 / 4 * np.array([0, 1, 1, 2]), rtol=0.02)
    X, y = in_space_time(n_sites=60)
    assert np.std(STPDE(mesh, penalty=penalty).fit(X, y).predict(X) - signal(X)) < 0.16


@pytest.mark.parametrize("distance", [10, 1000])
def test_a_remote_site_does_not_coarsen_the_default_mesh(distance):
    X, y = in_space(200)
    alone, joined = SRPDE().fit(X, y), SRPDE().fit(np.vstack([X, [distance] * 2]), np.r_[y, 0])
    assert np.std(joined.predict(X) - signal(X)) < 1.25 * np.std(alone.predict(X) - signal(X))


def test_sampling_standard_errors_match_the_spread_over_repeated_noise():
    X, _ = in_space(120, 1)
    rng, points = np.random.default_rng(1), X[:3, :2]
    model, draws, claimed = SRPDE(COARSE, lambda_s=0.003), [], []
    for _ in range(300):
        model.fit(X, rng.normal(signal(X[:, :2]) + X[:, 2], 0.5))
        draws.append(np.r_[model.beta_, model.field(points)])
        claimed.append(np.r_[model.beta_se_, model.field_se(points, "sampling")])
    assert_allclose(np.std(draws, axis=0), np.mean(claimed, axis=0), rtol=0.13)
