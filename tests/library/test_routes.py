"""The sparse and the two-level solvers give what the dense formulas do."""

import numpy as np
import pytest
import shapely
from dense import Dense, assert_is_the_oracle
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from problems import COARSE, ELL, KNOTS, in_space, in_space_time, observe, signal
from scipy.spatial import Delaunay

from simulations.fields.sites import uniform_sites
from simulations.study import at_times
from stpde import SRPDE, STPDE, ConvergenceError, Mesh, Operator, SmoothingWarning, load
from stpde.backends import modal_routes
from stpde.backends.eigenbasis.backend import EigenbasisBackend
from stpde.backends.sparse import SparseBackend
from stpde.backends.two_level import backend, solver
from stpde.backends.two_level.backend import TwoLevelBackend
from stpde.linalg.banded import BlockBanded, ManyBanded

FINE = Mesh.from_polygon(ELL, 0.02)
K = np.array([[2, 0.5], [0.5, 1]])
criteria = pytest.mark.parametrize("criterion", ["gcv", "reml"])


def by_large_route(model, *data):
    chosen = None if isinstance(model, SRPDE) else TwoLevelBackend
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(modal_routes, "modal_route", lambda *_: chosen)
        return type(model)(**model.get_params()).fit(*data)


def gappy(n_sites=40, n_times=25, n_covariates=0):
    """A panel that loses one corner for a third of the period, and a tenth of the rest."""
    rng = np.random.default_rng(0)
    points = at_times(uniform_sites(ELL, n_sites, rng), np.linspace(0, 6, n_times))
    clouded = (points[:, 0] > 1) & (np.abs(points[:, 2] - 3) < 1)
    return observe(points[~clouded & (rng.random(len(points)) < 0.9)], rng, n_covariates)


@pytest.mark.parametrize("n_rows", [40, 600])
@pytest.mark.parametrize("lambda_s", [1e-5, 1e-2, 1e3])
def test_sparse(n_rows, lambda_s):
    (X, y), weights = in_space(n_rows, 2), np.linspace(0.5, 3, n_rows)
    model = by_large_route(SRPDE(FINE, lambda_s=lambda_s, operator=Operator(K)), X, y, weights)
    assert_is_the_oracle(model, Dense(FINE, X, y, weights, diffusion=K).fit(lambda_s), X)


@pytest.mark.parametrize("layout", ["gaps", "scattered"])
@pytest.mark.parametrize("penalty", ["mass", "identity"])
@pytest.mark.parametrize("lambdas", [(1e-3, 1e-3), (1e-2, 1e3), (10, 1e-2)])
def test_two_levels(layout, penalty, lambdas):
    X, y = in_space_time(layout, 60, n_covariates=2)
    weights, mesh = np.linspace(0.5, 3, len(y)), Mesh.from_polygon(ELL, 0.05)
    model = STPDE(mesh, lambda_s=lambdas[0], lambda_t=lambdas[1], knots=KNOTS, penalty=penalty)
    oracle = Dense(mesh, X, y, weights, KNOTS, penalty).fit(*lambdas)
    assert_is_the_oracle(by_large_route(model, X, y, weights), oracle, X)


@criteria
def test_sparse_chooses_as_dense_does_on_a_mesh_in_pieces(criterion):
    mesh = Mesh.from_polygon(ELL | shapely.box(3, 0, 4, 1), 0.02)
    X, y = in_space(300, 1)
    X[:50, :2] = X[:50, :2] / 2 + [3, 0]
    dense = SRPDE(mesh, criterion=criterion).fit(X, y)
    model = by_large_route(dense, X, y)
    assert model.lambda_s_ == pytest.approx(dense.lambda_s_, rel=0.02)
    assert_allclose(model.profile()[1], dense.profile()[1], 0.01, 0.01)


@criteria
def test_two_levels_choose_as_dense_does_and_always_alike(criterion):
    X, y = gappy(n_covariates=1)
    dense = STPDE(FINE, criterion=criterion).fit(X, y)
    model = by_large_route(dense, X, y)
    assert_allclose(model.estimate_.lambdas, dense.estimate_.lambdas, 0.2)
    assert np.std(model.predict(X) - dense.predict(X)) < 0.005  # the noise is 0.3
    assert_array_equal(by_large_route(dense, X, y).predict(X), model.predict(X))
    assert_allclose(model.profile("lambda_t", 3)[1], dense.profile("lambda_t", 3)[1], 0.1, 3)
    fixed = by_large_route(STPDE(FINE, criterion=criterion, lambda_t=dense.lambda_t_), X, y)
    assert fixed.lambda_t_ == dense.lambda_t_
    assert fixed.lambda_s_ == pytest.approx(dense.lambda_s_, rel=0.2)


def test_the_approximate_edf_and_errors(monkeypatch):
    monkeypatch.setattr(backend, "CHEAP", 1)
    X, y = gappy()
    dense = STPDE(FINE, lambda_s=0.003, lambda_t=0.03).fit(X, y)
    model = by_large_route(dense, X, y)
    assert 0 < abs(model.edf_ / dense.edf_ - 1) < 0.02
    errors = np.abs(model.grid(0.1).se / dense.grid(0.1).se - 1)
    assert 0 < errors.median() < 0.005 and errors.max() < 0.05
    monkeypatch.setattr(backend, "MEMORY_FOR_ERRORS", 1e4)
    with pytest.warns(SmoothingWarning, match="errors are approximate"):
        by_large_route(dense, X, y).field_se(X[:1])


@pytest.mark.filterwarnings("ignore:The best lambda_t")
@pytest.mark.parametrize("estimator", [SRPDE, STPDE])
def test_units_constants_and_noise(estimator):
    X, y = in_space(300) if estimator is SRPDE else gappy()
    scale = np.array([1e4, 1e4, 3e7])[: X.shape[1]]
    moved, mesh = (X + 50) * scale, Mesh((FINE.nodes + 50) * 1e4, FINE.triangles)
    plain, other = (
        by_large_route(estimator(FINE), X, y),
        by_large_route(estimator(mesh), moved, y + 300),
    )
    assert_allclose(other.predict(moved) - 300, plain.predict(X), atol=0.01)
    for exact in [0 * y, 0 * y + 7.7, 2 + X[:, 2:].sum(axis=1)]:
        assert_allclose(by_large_route(estimator(FINE), X, exact).predict(X), exact, atol=1e-6)
    with pytest.warns(SmoothingWarning, match="no pattern in space"):
        by_large_route(estimator(FINE, criterion="reml"), np.vstack([X, X]), np.r_[y, -y])


def test_a_straight_line_in_time_survives_many_knots():
    X, y = gappy(6, 400)
    y += signal(X[:, :2]) + X[:, 2] - signal(X)
    model = STPDE(COARSE, lambda_s=0.01, lambda_t=1e15).fit(X, y)
    two_knots = STPDE(COARSE, lambda_s=0.01, lambda_t=1e9, knots=[0, 6]).fit(X, y)
    assert isinstance(model.estimate_.factor.backend, TwoLevelBackend)
    assert_allclose(model.predict(X), two_knots.predict(X), atol=1e-6)
    assert_allclose(model.predict(X, True)[1], two_knots.predict(X, True)[1], 0.01)


def as_dense(model, *data):
    settings = model.get_params() | {"lambda_s": model.lambda_s_, "lambda_t": model.lambda_t_}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(modal_routes, "modal_route", lambda *_: EigenbasisBackend)
        return STPDE(**settings).fit(*data)


@pytest.mark.filterwarnings("ignore:The best lambda")
@pytest.mark.parametrize("gap", [1e-5, 1e-4, 1e-3])
def test_readings_in_bursts(gap):
    rng, times = (
        np.random.default_rng(0),
        (np.linspace(0, 1, 8)[:, None] + gap * np.arange(3)).ravel(),
    )
    X = at_times(uniform_sites(ELL, 20, rng), times)
    y = signal(X[:, :2]) + X[:, 2] + rng.normal(0, 0.2, len(X))
    model = by_large_route(STPDE(COARSE), X, y)
    dense = as_dense(model, X, y)
    assert_allclose(model.predict(X, True), dense.predict(X, True), 0.01)
    assert model.edf_ == pytest.approx(dense.edf_, rel=0.03)


def test_one_site_that_outweighs_the_rest():
    X, y = gappy(25)
    heavy = X[:, 0] == X[0, 0]
    y[heavy] = signal(X[heavy]) + (y - signal(X))[heavy] / 1e3
    model = by_large_route(STPDE(COARSE), X, y, np.where(heavy, 1e6, 1))
    assert np.std(model.predict(X) - signal(X)) < 0.2


def test_covariates_that_are_nearly_alike():
    X, y = gappy(15, n_covariates=2)
    X[:, 4] = X[:, 3] + 1e-5 * X[:, 4]
    model = by_large_route(STPDE(COARSE), X, y)
    dense = as_dense(model, X, y)
    assert_allclose([model.beta_, model.beta_se_], [dense.beta_, dense.beta_se_], 1e-3)


def test_a_fine_pattern_in_a_tiny_patch():
    rng = np.random.default_rng(0)
    nodes = np.vstack(
        [[[0, 0], [0, 1], [1, 0], [1, 1]], rng.random((100, 2)), 0.5 + 1e-3 * rng.random((300, 2))]
    )
    X = np.vstack([rng.random((600, 2)), 0.5 + 1e-3 * rng.random((600, 2))])
    truth = np.sin(1.3e4 * X[:, 0]) * np.sin(1.3e4 * X[:, 1]) * (np.arange(1200) >= 600)
    model = SRPDE(Mesh(nodes, Delaunay(nodes).simplices)).fit(X, truth + rng.normal(0, 0.2, 1200))
    assert np.std(model.predict(X) - truth) < truth.std() / 2


def test_gcv_stops_short_of_interpolation_and_says_so():
    X, _ = gappy(15)
    y = np.sin(1e4 * X[:, 0] + 3 * X[:, 2])  # no noise, and nothing shared between sites
    with pytest.warns(SmoothingWarning, match="end of the search.*REML"):
        assert 0.7 < by_large_route(STPDE(FINE), X, y).edf_ / len(y) < 0.9


def test_a_solve_that_does_not_converge_raises(monkeypatch):
    monkeypatch.setattr(solver, "MEMORY", 1e4)
    monkeypatch.setattr(solver, "MOST_STEPS", 5)
    with pytest.raises(ConvergenceError, match="did not converge"):
        by_large_route(STPDE(FINE, lambda_s=1e-4, lambda_t=1e-3), *gappy())


def test_large_fits_find_their_own_route_and_are_saved(tmp_path):
    for model, (X, y), route, error in [
        (SRPDE(Mesh.from_polygon(ELL, n_nodes=7000)), in_space(20_000, 1), SparseBackend, 0.03),
        (STPDE(FINE), gappy(200, 40, 1), TwoLevelBackend, 0.1),
    ]:
        assert isinstance(model.fit(X, y).estimate_.factor.backend, route)
        assert np.std(model.predict(X) - signal(X[:, :-1]) - X[:, -1]) < error
        model.save(tmp_path / "model")
        assert_allclose(load(tmp_path / "model").predict(X, True), model.predict(X, True), 1e-6)
    assert modal_routes.modal_route(1800, 500, 11) is EigenbasisBackend


@given(st.integers(4, 9), st.integers(1, 4), st.integers(0, 99))
def test_banded_factors(count, r, seed):
    rng, size = np.random.default_rng(seed), count * r
    lower = np.tril(np.triu(rng.normal(size=(size, size)), -3 * r))
    matrix, loads = lower @ lower.T + np.eye(size), rng.normal(size=(2, size))

    def band(full):
        padded = np.pad(full, [(0, 3 * r), (0, 0)])
        return np.array([padded[k : k + 4 * r, k : k + r] for k in range(0, size, r)])

    factor, inverse = BlockBanded(band(matrix)), band(np.linalg.inv(matrix))
    assert_allclose(factor.solve(loads) @ matrix, loads, atol=1e-9)
    assert_allclose([c.copy() for c in factor.inverse_columns()], inverse[::-1], atol=1e-9)
    if r == 1:
        many = ManyBanded(band(matrix) * [1, 2])
        assert_allclose(many.solve(loads[..., None] * [1, 2])[..., 1] @ matrix, loads, atol=1e-9)
        assert_allclose(many.inverse(), inverse / [1, 2], atol=1e-9)
