"""MaternPDE against the dense Gaussian process that it stands for."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
import shapely
from dense import element_matrices, element_values
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import COARSE, ELL, in_space
from scipy.linalg import expm
from scipy.special import gamma, kv
from sklearn.base import clone

from simulations.fields.sites import uniform_sites
from stpde import ConvergenceError, InputError, MaternPDE, Mesh, Model, SmoothingWarning, load
from stpde.backends import modal_routes
from stpde.models import matern_search


def covariance(mesh, order, kappa, diffusion, leak):
    """Of the nodes: the inverse of the penalty's matrix."""
    r0, r1 = element_matrices(mesh, diffusion)
    mass, outflow = r0.sum(axis=1), np.zeros(len(r0))
    sides = Counter(side for corners in mesh.triangles for side in combinations(sorted(corners), 2))
    for a, b in (side for side, count in sides.items() if count == 1):
        normal = (mesh.nodes[a] - mesh.nodes[b]) @ [[0, 1], [-1, 0]]
        outflow[[a, b]] += np.sqrt(normal @ diffusion @ normal) / 2
    inverse = np.linalg.inv(r1 + np.diag(kappa**2 * mass + leak * kappa * outflow))
    return np.linalg.matrix_power(inverse * mass, order - 1) @ inverse


class Kriging:
    """Universal kriging, with a constant and the covariates as its drift."""

    def __init__(self, mesh, X, y, weights, lambda_s, **field):
        self.mesh, self.prior = mesh, covariance(mesh, **field) / lambda_s
        self.psi, self.drift = self.rows(X)
        self.inverse = np.linalg.inv(self.psi @ self.prior @ self.psi.T + np.diag(1 / weights))
        self.of_beta = np.linalg.inv(self.drift.T @ self.inverse @ self.drift)
        self.beta = self.of_beta @ self.drift.T @ self.inverse @ y
        self.dual = self.inverse @ (y - self.drift @ self.beta)
        determinants = np.linalg.slogdet(self.inverse)[1] + np.linalg.slogdet(self.of_beta)[1]
        self.reml = (len(y) - len(self.beta)) * np.log(y @ self.dual) - determinants

    def rows(self, X):
        return element_values(self.mesh, X[:, :2]), np.column_stack([X[:, 2:], np.ones(len(X))])

    def predict(self, X):
        """Means, and variances in units of σ²."""
        psi, drift = self.rows(X)
        cross = psi @ self.prior @ self.psi.T
        left = drift - cross @ self.inverse @ self.drift
        variance = psi @ self.prior @ psi.T - cross @ self.inverse @ cross.T
        variance += left @ self.of_beta @ left.T
        return drift @ self.beta + cross @ self.dual, variance.diagonal()


def parameters(model):
    names = ["lambda_s", "order", "kappa", "diffusion", "leak"]
    return {name: getattr(model, f"{name}_") for name in names}


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_fit_is_kriging_at_the_likeliest_parameters(order):
    (X, y), weights, new = in_space(90, 2), np.linspace(0.5, 3, 90), in_space(30, 2, seed=1)[0]
    model = MaternPDE(COARSE, order=order, subdivisions=2).fit(X, y, weights)
    found = parameters(model)
    oracle = Kriging(model.mesh_, X, y, weights, **found)
    (mean, se), (expected, variance) = model.predict(new, return_std=True), oracle.predict(new)
    assert_allclose(mean, expected, atol=1e-7)
    assert_allclose(se**2, model.sigma2_ * variance, 1e-6)
    assert_allclose(
        model.field_covariance(new[:3, :2]).diagonal(), model.field_se(new[:3, :2]) ** 2
    )
    assert_allclose(
        model.beta_posterior_se_**2, model.sigma2_ * oracle.of_beta.diagonal()[:2], 1e-6
    )
    assert model.edf_ == pytest.approx(weights @ oracle.predict(X)[1])

    turns = [
        expm(step * np.array(way))
        for step in (-0.1, 0.1)
        for way in (np.diag([1, -1]), 1 - np.eye(2))
    ]
    nudges = [{"diffusion": turn @ model.diffusion_ @ turn} for turn in turns]
    nudges += [{name: found[name] * by} for name in ("lambda_s", "kappa") for by in (0.8, 1.25)]
    nudges += [{"leak": np.clip(model.leak_ + step, 0, 1)} for step in (-0.2, 0.2)]
    for nudge in nudges:
        assert Kriging(model.mesh_, X, y, weights, **found | nudge).reml > oracle.reml - 0.15


@pytest.mark.parametrize("order", [2, 3])
def test_far_from_the_edge_the_correlation_is_materns(order):
    mesh = Mesh.from_polygon(shapely.Point(0, 0).buffer(4, 4), 0.05)
    lags, kappa, nu = np.array([0.5, 1, 1.5]), 1.5, order - 1
    psi = element_values(mesh, np.column_stack([np.r_[0, lags] - 0.7, np.zeros(4)]))
    between = psi @ covariance(mesh, order, kappa, np.eye(2), 0) @ psi.T
    expected = 2 ** (1 - nu) / gamma(nu) * (kappa * lags) ** nu * kv(nu, kappa * lags)
    assert_allclose(
        between[0, 1:] / np.sqrt(between[0, 0] * between.diagonal()[1:]), expected, atol=0.06
    )


def test_a_drawn_field_gives_back_its_shape_range_and_order():
    mesh, rng = Mesh.from_polygon(ELL, 0.012), np.random.default_rng(0)
    truth = covariance(mesh, 3, 8, expm([[0, 1], [1, 0]]), 0.5)  # e to 1, at 45°
    nodal = np.linalg.cholesky(truth / truth.diagonal().mean()) @ rng.normal(size=len(truth))
    X = uniform_sites(ELL, 800, rng)
    model = MaternPDE(mesh, subdivisions=1).fit(
        X, rng.normal(element_values(mesh, X) @ nodal, 0.05)
    )
    assert model.order_ == 3
    assert np.degrees(model.angle_) == pytest.approx(45, abs=6)
    assert_allclose([model.axis_ratio_, model.range_, model.sigma2_], [np.e, 0.5, 0.05**2], 0.25)


@settings(max_examples=3)
@given(length=st.floats(-3, 5), height=st.floats(-6, 6), shift=st.floats(-100, 100))
def test_units_change_nothing(length, height, shift):
    (X, y), a, b = in_space(), 10**length, 10**height
    first = MaternPDE(COARSE, subdivisions=1).fit(X, y)
    mesh, moved = Mesh(a * (COARSE.nodes + shift), COARSE.triangles), a * (X + shift)
    second = MaternPDE(mesh, subdivisions=1).fit(moved, b * (y + shift))
    assert_allclose(second.predict(moved) / b - shift, first.predict(X), atol=1e-5)
    assert second.range_ == pytest.approx(a * first.range_, 1e-3)


def test_each_piece_has_its_own_level():
    mesh = Mesh.from_polygon(ELL | shapely.box(2.1, 0, 3.1, 1), 0.12)
    X, y = in_space(120)
    X[:30] = X[:30] / 2 + [2.1, 0]
    raised = 100 * (X[:, 0] > 2)
    model = MaternPDE(mesh, subdivisions=1)
    assert_allclose(
        clone(model).fit(X, y + raised).predict(X) - raised, model.fit(X, y).predict(X), atol=1e-6
    )


def test_tiny_regions_are_as_their_centres():
    X, y = in_space()
    model = MaternPDE(COARSE, subdivisions=1)
    squares = shapely.buffer(shapely.points(X), 1e-5, cap_style="square")
    assert_allclose(
        clone(model).fit_areal(squares, y).predict(X), model.fit(X, y).predict(X), atol=1e-3
    )


@pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")
@pytest.mark.parametrize("order", [2, 3, 4])
def test_large_regions_are_kriged_as_blocks(order):
    corners = np.mgrid[0:6, 0:5].reshape(2, -1).T
    squares = shapely.box(*corners.T, *(corners + np.linspace(0.5, 1, 30)[:, None]).T)
    y = np.sin(corners[:, 0]) + np.random.default_rng(0).normal(0, 0.2, 30)
    mesh = Mesh.from_polygon(shapely.box(0, 0, 6, 5), n_nodes=300)
    model = MaternPDE(mesh, order=order, subdivisions=1).fit_areal(squares, y, sample_weight=1)
    means = model.estimate_.basis.sampling(model.estimate_.data.support).matrix().toarray()
    prior = covariance(mesh, order, model.kappa_, model.diffusion_, model.leak_) / model.lambda_s_
    inverse = np.linalg.inv(means @ prior @ means.T + np.eye(30))
    level = (inverse @ y).sum() / inverse.sum()
    expected = level + prior @ means.T @ inverse @ (y - level)
    assert_allclose(model.field(mesh.nodes), expected, atol=1e-5)


def test_subdivision_stops_where_regions_would_couple_too_many_nodes(monkeypatch, tmp_path):
    for module in (modal_routes, matern_search):
        monkeypatch.setattr(module, "MAX_COUPLED_PAIRS", 20_000)
    corners = np.mgrid[0:6, 0:5].reshape(2, -1).T
    squares = shapely.box(*corners.T, *(corners + 1).T)
    y = np.sin(corners).sum(axis=1) + np.random.default_rng(0).normal(0, 0.1, 30)
    mesh = Mesh.from_polygon(shapely.box(0, 0, 6, 5), n_nodes=40)
    model = MaternPDE(mesh, order=2).fit_areal(squares, y)
    model.save(tmp_path / "model")
    assert_allclose(load(tmp_path / "model").predict(corners, True), model.predict(corners, True))
    with pytest.raises(InputError, match="pairs of coefficients"):
        MaternPDE(mesh, order=2, subdivisions=8).fit_areal(squares, y)


def test_a_singular_order_gives_way_to_a_lower_one(monkeypatch):
    search = matern_search.Likelihoods.best_near

    def only_second(system, start, *rest):
        if start.order > 2:
            raise np.linalg.LinAlgError("Singular.")
        return search(system, start, *rest)

    monkeypatch.setattr(matern_search.Likelihoods, "best_near", only_second)
    assert MaternPDE(COARSE, subdivisions=1).fit(*in_space(60)).order_ == 2
    with pytest.raises(ConvergenceError, match="Singular"):
        MaternPDE(COARSE, order=3).fit(*in_space(60))


def test_a_saved_model_predicts_the_same(tmp_path):
    X, y = in_space(60, 1)
    model = MaternPDE(COARSE).fit(X, y)
    model.save(tmp_path / "model")
    copy = load(tmp_path / "model")
    assert_allclose(copy.predict(X, return_std=True), model.predict(X, return_std=True), 1e-9)
    assert copy.summary() == model.summary() and copy.get_params() == model.get_params()


def test_awkward_data():
    X, y = in_space(30)
    assert_allclose(MaternPDE(COARSE).fit(X, np.full(30, 7)).predict(X), 7)
    with pytest.warns(SmoothingWarning, match="on a line"):
        assert MaternPDE(COARSE).fit(X * [1, 0] + [0, 0.2], y).axis_ratio_ == 1
    for count in (2, 3, 5):
        assert np.isfinite(MaternPDE(COARSE).fit(X[:count], y[:count]).predict(X, True)).all()


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"order": 1}, "2, 3, 4 or None"),
        ({"anisotropy": "cascade"}, "None or 'reml'"),
        ({"subdivisions": 0.5}, "whole number"),
        ({"subdivisions": 500}, "limit is 100,000"),
    ],
)
def test_bad_settings(setting, cause):
    with pytest.raises(InputError, match=cause):
        MaternPDE(COARSE, **setting).fit(*in_space())


@pytest.mark.parametrize("parts", [2, 3])
def test_subdivision_keeps_the_region_and_joins_up(parts):
    fine = COARSE.subdivided(parts)
    assert_allclose(fine.areas, np.repeat(COARSE.areas / parts**2, parts**2))
    assert len(fine.boundary_edges) == parts * len(COARSE.boundary_edges)


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma"])
def test_a_family_maximises_the_laplace_likelihood(family, tmp_path):
    X, y = in_space(300, 1)
    rng, eta = np.random.default_rng(0), y - 2
    y = {
        "poisson": rng.poisson(np.exp(eta)),
        "binomial": rng.random(300) < 1 / (1 + np.exp(-eta)),
        "gamma": rng.gamma(4, np.exp(eta) / 4),
    }[family] * 1.0
    model = MaternPDE(COARSE, order=2, anisotropy=None, subdivisions=1, family=family).fit(X, y)
    table = {"x": X[:, 0], "y": X[:, 1], "w": X[:, 2], "z": y}
    formula = "z ~ w + field(x, y, nu=1, anisotropy=False, subdivisions=1{})"
    fixed = f", range={model.range_}, robin={model.leak_}"
    best, same = (
        Model(formula.format(options), COARSE, family=family, priors=False).fit(table)
        for options in ("", fixed)
    )
    assert best.log_likelihood_ - same.log_likelihood_ < 0.1
    assert_allclose(model.predict(X), same.predict(table), 0.05)
    model.save(tmp_path / "model")
    assert load(tmp_path / "model").family == family
    assert_allclose(load(tmp_path / "model").predict(X, True), model.predict(X, True), 1e-6)
