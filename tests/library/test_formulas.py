"""Agreement with a dense solve of the printed formulas, on every route of the solver."""

import numpy as np
import pytest
from dense import Dense
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import COARSE, ELL, KNOTS, in_space, in_space_time
from scipy.stats import norm

from stpde import SRPDE, STPDE, Mesh, Operator

lambdas = st.floats(-4, 2).map(lambda power: 10**power)


def check(model, dense, new):
    def close(ours, theirs):
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-8)

    points, q = new[:, : dense.n_axes], len(dense.beta)
    basis = dense.basis(new)
    rows = np.hstack([new[:, dense.n_axes :], basis])
    mean = rows @ np.r_[dense.beta, dense.c]
    close(model.field(points), basis @ dense.c)
    close(model.beta_, dense.beta)
    close([model.edf_, model.gcv_, model.sigma2_], [dense.edf, dense.gcv, dense.sigma2])
    close(model.beta_se_**2, dense.covariance("sampling").diagonal()[:q])
    posterior = np.diag(rows @ dense.covariance("posterior") @ rows.T)
    close(model.predict(new, return_std=True), (mean, np.sqrt(posterior)))

    def interval(centre, variance):
        return np.column_stack(norm.interval(0.9, centre, np.sqrt(variance)))

    for kind in ["posterior", "sampling"]:
        joint = dense.covariance(kind)
        of_field = basis @ joint[q:, q:] @ basis.T
        of_new = np.diag(rows @ joint @ rows.T) + dense.sigma2 / 2
        close(model.field_covariance(points, kind=kind), of_field)
        close(model.field_covariance(points[:2], points[2:], kind), of_field[:2, 2:])
        close(model.field_interval(points, 0.9, kind), interval(basis @ dense.c, np.diag(of_field)))
        close(model.beta_interval(0.9, kind), interval(dense.beta, joint.diagonal()[:q]))
        close(model.prediction_interval(new, 0.9, kind, sample_weight=2), interval(mean, of_new))


@pytest.mark.parametrize("n", [20, 200], ids=["few rows", "many rows"])
@given(lambda_s=lambdas, q=st.integers(0, 2), weighted=st.booleans(), seed=st.integers(0, 999))
def test_space(n, lambda_s, q, weighted, seed):
    X, y = in_space(n, q, seed)
    weights = np.random.default_rng(seed).uniform(0.2, 5, n) if weighted else None
    model = SRPDE(COARSE, lambda_s=lambda_s).fit(X, y, weights)
    check(model, Dense(COARSE, X, y, weights).fit(lambda_s), in_space(6, q, 1000)[0])


@pytest.mark.parametrize("layout", ["panel", "gaps", "scattered"])
@pytest.mark.parametrize("n_sites", [20, 100], ids=["few rows", "many rows"])
@given(
    pair=st.tuples(lambdas, lambdas),
    penalty=st.sampled_from(["mass", "identity"]),
    knots=st.sampled_from([KNOTS, np.array([-0.2, 0.4, 2.0, 3.0]), np.array([0.0, 3.0])]),
    q=st.integers(0, 2),
    weighted=st.booleans(),
)
def test_space_time(layout, n_sites, pair, penalty, knots, q, weighted):
    X, y = in_space_time(layout, n_sites, q)
    weights = np.random.default_rng(q).uniform(0.2, 5, len(y)) if weighted else None
    model = STPDE(COARSE, lambda_s=pair[0], lambda_t=pair[1], knots=knots, penalty=penalty)
    dense = Dense(COARSE, X, y, weights, knots, penalty).fit(*pair)
    check(model.fit(X, y, weights), dense, in_space_time("scattered", 1, q, 1000)[0])


@pytest.mark.parametrize("n_times", [8, 41])
@pytest.mark.parametrize("lambda_t", [1e-9, 1e-2])
def test_long_regular_panels_whose_end_modes_are_twins(n_times, lambda_t):
    mesh, times = Mesh.from_polygon(ELL, 1), np.linspace(0, 3, n_times)
    X = np.array([[*site, t] for site in in_space(8)[0] for t in times])
    y = np.random.default_rng(0).normal(np.sin(3 * X[:, 2]))
    model = STPDE(mesh, lambda_s=0.1, lambda_t=lambda_t).fit(X, y)
    check(model, Dense(mesh, X, y, knots=times).fit(0.1, lambda_t), X[::13])


@pytest.mark.parametrize("penalty", ["mass", "identity"])
def test_a_known_diffusion_in_space_time(penalty):
    (X, y), K = in_space_time(n_covariates=1), np.array([[2, -0.7], [-0.7, 0.5]])
    model = STPDE(COARSE, lambda_s=0.1, lambda_t=0.2, operator=Operator(K), penalty=penalty)
    check(model.fit(X, y), Dense(COARSE, X, y, None, KNOTS, penalty, K).fit(0.1, 0.2), X[:5])


def test_fit_converges_at_second_order_to_the_continuous_solution():
    # With dense data of weight h², f + λΔ²f = z, so an eigenfunction of Δ is simply shrunk.
    side = (np.arange(120) + 0.5) / 120
    points = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    z = np.cos(np.pi * points).prod(axis=1)
    exact = z / (1 + 1e-3 * (2 * np.pi**2) ** 2)
    square, areas, errors = ELL.envelope, [1 / 30, 1 / 120, 1 / 480], []
    for area in areas:
        mesh = Mesh.from_polygon(square, 4 * area)
        model = SRPDE(Mesh(mesh.nodes / 2, mesh.triangles), lambda_s=1e-3)
        fitted = model.fit(points, z, np.full(len(z), 1 / len(z))).predict(points)
        errors.append(np.sqrt(np.mean((fitted - exact) ** 2)))
    order = np.polyfit(np.log(areas) / 2, np.log(errors), 1)[0]
    assert 1.8 < order < 2.3, f"observed order {order:.2f}"
