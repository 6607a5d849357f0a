"""The choice of λ."""

import itertools
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from dense import Dense
from numpy.testing import assert_allclose
from problems import COARSE, ELL, KNOTS, in_space, in_space_time
from scipy.optimize import minimize

from simulations.studies import STUDIES
from simulations.study import at_times
from stpde import SRPDE, STPDE, Mesh, SmoothingWarning
from stpde.backends.eigenbasis.coefficient_side import CoefficientSide
from stpde.backends.eigenbasis.design import TensorDesign
from stpde.backends.eigenbasis.observation_side import ObservationSide
from stpde.inference.optimiser import Descent, Score
from stpde.inference.ridge_search import RidgeFit


def assert_global_optimum(dense, criterion, lambdas):
    def score(logs):
        fit = dense.fit(*np.exp(logs))
        return len(fit.z) * np.log(fit.gcv) if criterion == "gcv" else fit.reml

    grid = itertools.product(np.log(10.0 ** np.arange(-5, 2)), repeat=len(lambdas))
    best = minimize(score, min(grid, key=score), method="Nelder-Mead", options={"xatol": 1e-3})
    assert score(np.log(lambdas)) < best.fun + 1e-3
    assert_allclose(lambdas, np.exp(best.x), rtol=0.03)


@pytest.mark.parametrize("criterion", ["gcv", "reml"])
@pytest.mark.parametrize("n", [30, 300])
def test_optimum_in_space(criterion, n):
    X, y = in_space(n, 1)
    model = SRPDE(COARSE, criterion=criterion).fit(X, y)
    assert_global_optimum(Dense(COARSE, X, y), criterion, [model.lambda_s_])


@pytest.mark.parametrize("criterion", ["gcv", "reml"])
@pytest.mark.parametrize(
    ("layout", "n_sites", "penalty"),
    [("panel", 30, "mass"), ("gaps", 40, "identity"), ("scattered", 80, "mass")],
)
def test_optimum_in_space_time(criterion, layout, n_sites, penalty):
    X, y = in_space_time(layout, n_sites, 1)
    weights = 1 + X[:, 0]
    model = STPDE(COARSE, criterion=criterion, knots=KNOTS, penalty=penalty).fit(X, y, weights)
    dense = Dense(COARSE, X, y, weights, KNOTS, penalty)
    assert_global_optimum(dense, criterion, [model.lambda_s_, model.lambda_t_])


def test_a_large_problem_ends_at_the_optimum_of_the_exact_gcv():
    sample = STUDIES["cshape"].draw(0).sample
    mesh = Mesh.from_polygon(sample.domain)
    best = STPDE(mesh).fit(sample.X, sample.y)
    for s, t in [(1.03, 1), (0.97, 1), (1, 1.03), (1, 0.97), (1.03, 0.97), (0.97, 1.03)]:
        near = STPDE(mesh, lambda_s=s * best.lambda_s_, lambda_t=t * best.lambda_t_)
        assert near.fit(sample.X, sample.y).gcv_ > best.gcv_


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("number", [1, 3])
def test_the_search_is_not_stranded_where_gcv_is_flat(number):
    # On few modes these samples have a false optimum at λ_T = 0.
    sample = STUDIES["cshape"].draw(number).sample
    mesh = Mesh.from_polygon(sample.domain)
    typical = STPDE(mesh, lambda_s=6, lambda_t=0.06).fit(sample.X, sample.y)
    assert STPDE(mesh).fit(sample.X, sample.y).gcv_ <= typical.gcv_


def test_a_fast_cycle_is_not_mistaken_for_noise():
    # GCV has a second, local minimum here, at a straight line in time.
    X = at_times(in_space(12)[0], np.arange(96.0))
    truth = np.sin(2 * np.pi * X[:, 2] / 6) + np.sin(2 * X[:, 0])
    y = np.random.default_rng(0).normal(truth, 0.3)
    assert np.std(STPDE(COARSE).fit(X, y).predict(X) - truth) < 0.2


def test_lasting_differences_between_sites_are_not_mistaken_for_noise():
    rng = np.random.default_rng(0)
    X = at_times(in_space(150)[0], np.arange(8.0))
    truth = np.repeat(rng.normal(size=150), 8) + np.sin(X[:, 2] / 2)
    model = STPDE(Mesh.from_polygon(ELL, 0.003)).fit(X, rng.normal(truth, 0.3))
    assert np.std(model.predict(X) - truth) < 0.25


@pytest.mark.filterwarnings("error")
def test_two_close_sites_that_agree_by_chance_do_not_lead_to_interpolation():
    X, y = in_space(100)
    X, y, mesh = np.vstack([X, X[0] + 1e-3]), np.r_[y, y[0]], Mesh.from_polygon(ELL)
    model = SRPDE(mesh).fit(X, y)
    assert SRPDE(mesh, lambda_s=1e-12).fit(X, y).gcv_ < model.gcv_  # the trap is there
    away = [SRPDE(mesh, lambda_s=value).fit(X, y).gcv_ for value in np.logspace(-4, 1, 30)]
    assert model.lambda_s_ > 1e-4
    assert model.gcv_ < min(away) * (1 + 1e-6)


def test_one_lambda_may_be_given_and_the_other_chosen():
    X, y = in_space_time()
    best = STPDE(COARSE, lambda_t=0.5).fit(X, y)
    assert best.lambda_t_ == 0.5
    for factor in [0.95, 1.05]:
        near = STPDE(COARSE, lambda_s=factor * best.lambda_s_, lambda_t=0.5).fit(X, y)
        assert near.gcv_ > best.gcv_


@pytest.mark.parametrize("criterion", ["gcv", "reml"])
@pytest.mark.parametrize("side", ["coefficients", "observations"])
def test_gradient_is_the_derivative_of_the_score(criterion, side):
    rng = np.random.default_rng(0)
    normal = rng.standard_normal
    design = TensorDesign(
        normal((16, 20)), rng.integers(16, size=50), normal((50, 3)), normal((50, 1))
    )
    terms = np.array([design.per_column(np.arange(20) ** 2, 1), design.per_column(1, [0, 0, 5])])
    system = (
        ObservationSide(design)
        if side == "observations"
        else CoefficientSide(design, np.arange(61))
    )
    y = normal(50)

    def fit(logs):
        return RidgeFit(system, terms, np.exp(logs), y, criterion)

    differences = [(fit(step).score - fit(-step).score) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert_allclose(fit(np.zeros(2)).gradient, differences, rtol=1e-5)


def test_warns_when_the_field_is_flat():
    X, _ = in_space(40)
    X = np.vstack([X, X])  # each site has the same mean
    with pytest.warns(SmoothingWarning, match="lambda_s.*end of the search.*no pattern in space"):
        model = SRPDE(COARSE).fit(X, np.repeat([1.0, -1.0], 40))
    assert model.edf_ == pytest.approx(1, abs=0.02)


def test_warns_when_the_field_is_linear_in_time():
    X, _ = in_space_time()
    y = np.sin(2 * X[:, 0]) * X[:, 2]
    X, y = np.vstack([X, X]), np.r_[y + 0.2, y - 0.2]
    with pytest.warns(SmoothingWarning, match="lambda_t.*linear in time"):
        STPDE(COARSE, lambda_s=0.01).fit(X, y)


def test_warns_when_the_fit_interpolates():
    X, y = in_space(15)
    with pytest.warns(SmoothingWarning, match="lambda_s.*not smoothed"):
        model = SRPDE(Mesh.from_polygon(ELL)).fit(np.vstack([X, X]), np.r_[y, y])
    assert_allclose(model.predict(X), y, atol=1e-3)


def test_warns_when_copied_rows_lead_to_interpolation():
    X, y = in_space(200)
    with pytest.warns(SmoothingWarning, match="interpolates.*200 distinct rows|not smoothed"):
        SRPDE(Mesh.from_polygon(ELL)).fit(np.vstack([X, X[:50]]), np.r_[y, y[:50]])


@pytest.mark.parametrize("study", ["cshape_areal", "cshape_long"])
def test_an_optimum_inside_the_range_gives_no_warning(study):
    sample = STUDIES[study].draw(1000).sample
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        STPDE(Mesh.from_polygon(sample.domain)).fit(sample.X, sample.y)
    assert not caught


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("criterion", ["gcv", "reml"])
@pytest.mark.parametrize(("level", "slope"), [(0, 0), (0.1, 0), (300, 0), (5, 2)])
def test_a_response_with_no_roughness_is_returned_quietly(criterion, level, slope):
    X, _ = in_space_time("gaps", n_covariates=1)
    y = level + slope * (X[:, 2] + X[:, 3])
    mean, std = STPDE(COARSE, criterion=criterion).fit(X, y).predict(X, return_std=True)
    assert_allclose(mean, y, atol=1e-10)
    assert_allclose(std, 0, atol=1e-10)


@pytest.mark.parametrize(("ridge", "found"), [(5, 0), (20, 4)])
def test_a_scan_crosses_only_ridges_lower_than_its_limit(ridge, found):
    scores = {-4: 9, -2: 3, 0: 0, 2: 10, 4: -1}
    search = Descent(np.array([-4.0]), np.array([4.0]))
    search.scan(lambda x: SimpleNamespace(score=scores[x[0]]), 0, [0], 2.5, ridge)
    assert search.x == found


def test_a_search_goes_along_a_bound_that_its_step_meets():
    hessian, centre = np.array([[1, 0.99], [0.99, 1]]), np.array([-2.0, 2.0])
    search = Descent(np.array([0.0, -5]), np.array([5.0, 5]))
    search.start_at(np.array([1e-3, -0.5]))

    def objective(x):
        return Score((x - centre) @ hessian @ (x - centre) / 2, hessian @ (x - centre))

    search.minimise(objective, 1e-8, lambda _: hessian, refresh=True)
    assert_allclose(search.x, [0, 2 - 2 * 0.99], atol=1e-5)
