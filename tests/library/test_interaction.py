"""ST-PDE's third penalty and its anisotropy, against the dense formulas."""

import numpy as np
import pytest
from dense import Dense, assert_is_the_oracle
from numpy.testing import assert_allclose
from problems import COARSE, ELL, KNOTS, in_space_time
from scipy.linalg import expm

from simulations.fields.sites import uniform_sites
from simulations.studies import STUDIES
from simulations.study import at_times
from stpde import STPDE, InputError, Mesh, load
from stpde.inference import windows


@pytest.mark.parametrize("solver", ["dense", "two-level"])
@pytest.mark.parametrize("lambdas", [(1e-2, 1e-3, 1e-3), (1e-3, 1e-6, 10)])
def test_the_fit_is_the_formulas(use_solver, solver, lambdas):
    use_solver(solver)
    X, y = in_space_time("gaps", 40, n_covariates=1)
    given = dict(zip(["lambda_s", "lambda_t", "lambda_st"], lambdas, strict=True))
    model = STPDE(COARSE, knots=KNOTS, interaction=True, **given).fit(X, y)
    assert_is_the_oracle(model, Dense(COARSE, X, y, knots=KNOTS).fit(*lambdas), X)


@pytest.mark.parametrize(("solver", "slack"), [("dense", 1e-3), ("two-level", 0.2)])
def test_reml_chooses_all_three(use_solver, solver, slack):
    use_solver(solver)
    X, y = in_space_time("panel", 40)
    model, oracle = STPDE(COARSE, interaction=True).fit(X, y), Dense(COARSE, X, y, knots=KNOTS)
    found = np.array([model.lambda_s_, model.lambda_t_, model.lambda_st_])
    best = oracle.fit(*found).reml
    for step in np.vstack([np.eye(3), -np.eye(3)]):
        assert oracle.fit(*found * 1.5**step).reml > best - slack


def test_the_search_does_not_rest_on_a_plateau():
    # An exhaustive search finds the score flat for λ_ST above 1, and 150 lower at 6.6e-5.
    sample = STUDIES["holed_moving"].draw(0).sample
    model = STPDE(Mesh.from_polygon(sample.domain), interaction=True).fit(sample.X, sample.y)
    assert model.lambda_st_ == pytest.approx(6.6e-5, rel=0.3)


def stripes(n_sites, times):
    """They drift, and run at 30° to the x axis."""
    rng = np.random.default_rng(0)
    X = at_times(uniform_sites(ELL, n_sites, rng), times)
    along, across = (X[:, :2] @ [[0.866, -0.5], [0.5, 0.866]]).T
    return X, rng.normal(np.sin(4 * across + X[:, 2]) + 0.3 * np.cos(2 * along), 0.2)


def test_anisotropy_maximises_the_restricted_likelihood():
    X, y = stripes(40, KNOTS)
    model = STPDE(COARSE, anisotropy="reml", criterion="reml").fit(X, y)
    assert np.degrees(model.angle_) == pytest.approx(30, abs=10)

    def score(diffusion):
        oracle = Dense(COARSE, X, y, knots=KNOTS, diffusion=diffusion)
        return oracle.fit(model.lambda_s_, model.lambda_t_).reml

    best = score(model.diffusion_)
    for a, b in [(0.1, 0), (-0.1, 0), (0, 0.1), (0, -0.1)]:
        turn = expm([[a, b], [b, -a]])
        assert score(turn @ model.diffusion_ @ turn) > best - 0.05


def test_windows_of_long_data_find_the_angle(monkeypatch):
    monkeypatch.setattr(windows, "MOST_WHOLE_ROWS", 200)
    monkeypatch.setattr(windows, "WINDOW_ROWS", 160)
    model = STPDE(Mesh.from_polygon(ELL, 0.05), anisotropy="reml")
    model.fit(*stripes(40, np.linspace(0, 10, 20)))
    assert np.degrees(model.angle_) == pytest.approx(30, abs=10) and model.axis_ratio_ > 1.5


def test_both_are_saved(tmp_path):
    X, y = stripes(25, KNOTS)
    model = STPDE(COARSE, interaction=True, anisotropy="reml").fit(X, y)
    model.save(tmp_path / "model")
    copy = load(tmp_path / "model")
    assert_allclose(copy.predict(X, return_std=True), model.predict(X, return_std=True), 1e-9)
    assert copy.lambda_st_ == model.lambda_st_ and copy.summary() == model.summary()


def test_two_times_give_a_linear_course():
    X, y = stripes(40, KNOTS[:2])
    model = STPDE(COARSE, interaction=True).fit(X, y)
    ends = model.predict(X).reshape(-1, 2)
    assert_allclose(model.predict(X[::2] + [0, 0, KNOTS[1] / 2]), ends.mean(axis=1), atol=1e-4)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"lambda_st": 1}, "needs interaction"),
        ({"interaction": "yes"}, "True or False"),
        ({"anisotropy": "cascade"}, "None or 'reml'"),
    ],
)
def test_bad_settings(setting, cause):
    with pytest.raises(InputError, match=cause):
        STPDE(COARSE, **setting).fit(*in_space_time())
