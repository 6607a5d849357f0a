"""Known and estimated anisotropy."""

import pickle
import warnings

import numpy as np
import pytest
import shapely
from dense import Dense
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import COARSE, ELL, in_space
from scipy.optimize import minimize
from sklearn.base import clone

from simulations.fields.matern import MaternField
from stpde import SRPDE, InputError, Mesh, Operator, SmoothingWarning
from stpde.geometry.ellipse import Ellipse, angle_between, unit_matrix
from stpde.models.single_field import SingleField
from stpde.spaces.support import Support
from stpde.spaces.tensor import FieldBasis

both_methods = pytest.mark.parametrize("method", ["cascade", "reml"])
SQUARE = Mesh.from_polygon(shapely.box(0, 0, 10, 10))


def thesis_matrix(alpha, gamma):
    turn = np.array([[np.cos(alpha), -np.sin(alpha)], [np.sin(alpha), np.cos(alpha)]])
    return turn @ np.diag([1, gamma]) @ turn.T / np.sqrt(gamma)


def ridged(n, seed=0):
    """Ridges at about 63°, and a covariate."""
    X, _ = in_space(n, 1, seed)
    field = np.sin(3 * X[:, 0] - 1.5 * X[:, 1]) + 0.5 * np.sin(X[:, 0] + 2 * X[:, 1])
    return X, np.random.default_rng(seed).normal(field + X[:, 2], 0.3)


def matern_sample(ratio, angle, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 10, (300, 2))
    return X, rng.normal(MaternField(2, [ratio, 1], rng, angle)(X), 0.2)


def simplex(function, start):
    start = np.asarray(start, dtype=float)
    corners = np.vstack([start, start + 0.3 * np.eye(len(start))])
    options = {"initial_simplex": corners, "xatol": 1e-3, "fatol": 1e-6}
    return minimize(function, start, method="Nelder-Mead", options=options)


@given(alpha=st.floats(-7, 7), gamma=st.floats(0.01, 0.9))
def test_ellipse_of_the_thesis_matrix(alpha, gamma):
    angle, ratio = Ellipse.of(thesis_matrix(alpha, gamma))
    assert 0 <= angle < np.pi
    assert angle_between(angle, alpha) < 1e-9
    assert ratio == pytest.approx(gamma**-0.5)
    shape = np.log(ratio) * np.array([np.cos(2 * angle), np.sin(2 * angle)])
    assert_allclose(unit_matrix(shape), thesis_matrix(alpha, gamma), atol=1e-9)


def test_a_known_diffusion_is_the_laplacian_in_stretched_coordinates():
    (X, y), stretch = in_space(), np.array([[2, 0.5], [0, 0.5]])
    moved = SRPDE(
        Mesh(COARSE.nodes @ stretch.T, COARSE.triangles), operator=Operator(stretch @ stretch.T)
    )
    moved.fit(X @ stretch.T, y)
    assert_allclose(moved.predict(X @ stretch.T), SRPDE(COARSE).fit(X, y).predict(X), atol=1e-8)


def test_cascade_follows_the_thesis_step_for_step():
    scale = np.sqrt(100 / ELL.area)
    mesh, (X, y) = Mesh(COARSE.nodes * scale, COARSE.triangles), ridged(120)
    X = X * [scale, scale, 1]
    problem = Dense(mesh, X, y)

    def at(theta):
        return problem.with_diffusion(thesis_matrix(theta[0], np.exp(theta[1])))

    theta, candidates = [1, -0.5], []
    for rho in [0.01, 0.05, *np.arange(1, 10) / 10]:
        value = len(y) * rho / ((1 - rho) * 100)
        theta = simplex(lambda trial, value=value: at(trial).fit(value).rss, theta).x
        dense = at(theta)
        gcv = simplex(lambda log, dense=dense: dense.fit(np.exp(log[0])).gcv, [0]).fun
        candidates.append((gcv, thesis_matrix(theta[0], np.exp(theta[1]))))
    gcv, diffusion = min(candidates, key=lambda candidate: candidate[0])
    model = SRPDE(mesh, anisotropy="cascade").fit(X, y)
    assert_allclose(model.diffusion_, diffusion, atol=0.03)
    assert model.gcv_ == pytest.approx(gcv, rel=1e-3)


@pytest.mark.parametrize(("n", "lambda_s"), [(28, None), (150, None), (150, 0.05)])
def test_reml_maximises_the_dense_restricted_likelihood(n, lambda_s):
    X, y = ridged(n)
    weights = 1 + X[:, 1]
    problem = Dense(COARSE, X, y, weights)

    def score(theta):
        dense = problem.with_diffusion(thesis_matrix(theta[0], np.exp(theta[1])))
        return dense.fit(lambda_s or np.exp(theta[2])).reml

    model = SRPDE(COARSE, lambda_s=lambda_s, criterion="reml", anisotropy="reml").fit(X, y, weights)
    ours = problem.with_diffusion(model.diffusion_).fit(model.lambda_s_).reml
    assert ours == pytest.approx(simplex(score, [1, -0.5, -3]).fun, abs=5e-3)


@pytest.mark.parametrize("criterion", ["rss", "reml"])
@pytest.mark.parametrize("max_area", [0.2, 0.03], ids=["sparse", "dense"])
def test_gradients_in_the_shape_with_two_pieces(criterion, max_area):
    X, y = ridged(60)
    X[::2, 0] += 3
    mesh = Mesh.from_polygon(ELL | shapely.box(3, 0, 5, 2), max_area)
    basis, at = FieldBasis(mesh, Operator()), np.array([0.02, 0.3, -0.6])
    model = SingleField(basis, basis.sampling(Support(X[:, :2])), X[:, 2:], 1, anisotropic=True)
    fit = model.smoothing(y, np.ones(60), criterion).at
    ends = [[fit(at + s * step).score for s in (-1, 1)] for step in 1e-6 * np.eye(3)]
    assert_allclose(fit(at).gradient_parts.sum(axis=0)[1:], np.diff(ends).ravel() / 2e-6, rtol=1e-5)


@both_methods
@pytest.mark.parametrize("angle", [0, 0.03, 1.0, np.pi / 2, np.pi - 0.03])
def test_the_angle_is_found_wherever_it_lies(method, angle):
    model = SRPDE(SQUARE, anisotropy=method).fit(*matern_sample(4, angle))
    assert 0 <= model.angle_ < np.pi
    assert np.degrees(angle_between(model.angle_, angle)) < 10
    assert 2 < model.axis_ratio_ < 8
    assert np.linalg.det(model.diffusion_) == pytest.approx(1)


@pytest.mark.filterwarnings("error::stpde.SmoothingWarning")
@both_methods
def test_an_isotropic_truth_gives_nearly_a_circle(method):
    model = SRPDE(SQUARE, anisotropy=method)
    assert np.median([model.fit(*matern_sample(1, 0, seed)).axis_ratio_ for seed in range(7)]) < 1.4


@both_methods
def test_units_change_nothing(method):
    X, y = ridged(100)
    scale, shift = np.array([1e4, 1e4, 1e-3]), np.array([3e5, 5e6, 1])
    utm = Mesh(COARSE.nodes * scale[:2] + shift[:2], COARSE.triangles)
    plain = SRPDE(COARSE, anisotropy=method).fit(X, y)
    other = SRPDE(utm, anisotropy=method).fit(X * scale + shift, 1e3 * y + 300, 7)
    assert_allclose(other.diffusion_, plain.diffusion_, atol=1e-5)
    assert_allclose((other.predict(X * scale + shift) - 300) / 1e3, plain.predict(X), atol=1e-5)


@pytest.mark.filterwarnings("error")
@both_methods
def test_a_constant_response_is_isotropic(method):
    model = SRPDE(anisotropy=method).fit(in_space(20)[0], np.full(20, 3.0))
    assert_allclose(model.diffusion_, np.eye(2))
    assert_allclose(model.predict([[1, 1]]), 3)


@pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")
@both_methods
@given(seed=st.integers(0, 999), n=st.integers(2, 40), on_a_line=st.booleans())
def test_noise_alone_never_breaks_the_search(method, seed, n, on_a_line):
    X = in_space(n, seed=seed)[0] * [1, not on_a_line]
    model = SRPDE(COARSE, anisotropy=method).fit(X, np.random.default_rng(seed).normal(size=n))
    assert np.isfinite(model.predict(X, return_std=True)).all()


@both_methods
@pytest.mark.parametrize("seed", range(4))
def test_ridges_too_narrow_for_an_isotropic_fit(method, seed):
    rng = np.random.default_rng(seed)
    X, angle = rng.uniform(0, 10, (200, 2)), rng.uniform(0, np.pi)
    y = rng.normal(np.sin(3 * X @ [-np.sin(angle), np.cos(angle)]), 0.3)
    with warnings.catch_warnings(action="ignore", category=SmoothingWarning):
        model = SRPDE(SQUARE, anisotropy=method).fit(X, y)
    assert np.degrees(angle_between(model.angle_, angle)) < 5
    assert model.axis_ratio_ > 3


@both_methods
def test_sites_on_a_line_give_an_isotropic_fit_and_a_warning(method):
    X = np.linspace([0, 0], [10, 10], 50)
    with pytest.warns(SmoothingWarning, match="on a line"):
        model = SRPDE(anisotropy=method).fit(
            X, np.random.default_rng(0).normal(np.sin(X[:, 0]), 0.1)
        )
    assert model.axis_ratio_ == 1


def test_operators_survive_cloning_and_pickling():
    model = SRPDE(COARSE, operator=Operator([[4, 0], [0, 1]]))
    copy = pickle.loads(pickle.dumps(clone(model).fit(*in_space())))
    assert copy.operator == model.operator
    assert (copy.angle_, copy.axis_ratio_) == (0, 2)


@pytest.mark.parametrize(
    ("build", "pattern"),
    [
        (lambda: Operator([[1, 2], [2, 1]]), "positive definite.*-1 and 3"),
        (lambda: Operator(0), "positive definite"),
        (lambda: Operator([[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: Operator([1, 2]), "2 × 2"),
        (lambda: Operator("wide"), "numbers"),
        (lambda: Operator(np.nan), "NaN"),
        (lambda: SRPDE(operator=np.eye(2)), r"Operator\(diffusion=K\)"),
        (lambda: SRPDE(anisotropy=True), "None or 'cascade' or 'reml'"),
        (lambda: SRPDE(anisotropy="reml", operator=Operator(2)), "not both"),
        (lambda: SRPDE(Mesh.from_polygon(ELL, 5e-4), anisotropy="reml"), "limit .* is 3,000"),
    ],
)
def test_bad_settings(build, pattern):
    with pytest.raises(InputError, match=pattern):
        build().fit(*in_space())
