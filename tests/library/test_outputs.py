"""Grids, profiles, summaries and plots."""

import numpy as np
import pytest
from dense import Dense
from numpy.testing import assert_allclose
from problems import COARSE, KNOTS, in_space, in_space_time

from stpde import SRPDE, STPDE, InputError, plot


@pytest.mark.parametrize(("layout", "n_sites"), [("panel", 25), ("gaps", 25), ("scattered", 90)])
@pytest.mark.parametrize("lambda_s", [1e-6, 0.1])
def test_a_grid_has_the_dense_posterior(layout, n_sites, lambda_s):
    X, y = in_space_time(layout, n_sites, n_covariates=2)
    model = STPDE(COARSE, lambda_s=lambda_s, lambda_t=0.1, knots=KNOTS).fit(X, y)
    grid = model.grid(0.1, [2.2, 0.3], covariates=[1, -2])
    assert grid.field.dims == ("time", "y", "x") and grid.field.shape == (2, 20, 20)
    cells = grid.to_dataframe().dropna().reset_index().assign(a=1, b=-2)
    assert len(cells) == 2 * 296
    table = cells[["x", "y", "time", "a", "b"]].to_numpy()
    oracle = Dense(COARSE, X, y, knots=KNOTS).fit(lambda_s, 0.1)
    rows = np.hstack([table[:, 3:], oracle.basis(table)])
    variance = np.einsum("pi,pi->p", rows @ oracle.covariance("posterior"), rows)
    assert_allclose(cells.field, rows @ np.r_[oracle.beta, oracle.c], atol=1e-6)
    assert_allclose(cells.se**2, variance, 1e-6)
    assert_allclose(model.predict(table, return_std=True)[1] ** 2, variance, 1e-6)


@pytest.mark.parametrize("criterion", ["gcv", "reml"])
def test_the_profile_is_the_criterion(criterion):
    X, y = in_space_time()
    model = STPDE(COARSE, criterion=criterion).fit(X, y)
    lambdas, scores = model.profile("lambda_t", 5)
    oracle = Dense(COARSE, X, y, knots=KNOTS)
    fits = (oracle.fit(model.lambda_s_, value) for value in lambdas)
    expected = np.array(
        [fit.reml if criterion == "reml" else 125 * np.log(fit.gcv) for fit in fits]
    )
    assert_allclose(scores, expected - expected[2], atol=1e-6)


def test_the_summary_has_both_standard_errors():
    X, y = in_space(n_covariates=1)
    model = SRPDE(COARSE, lambda_s=0.01).fit(X, y)
    oracle = Dense(COARSE, X, y).fit(0.01)
    errors = [np.sqrt(oracle.covariance(kind)[0, 0]) for kind in ["sampling", "posterior"]]
    lines = model.summary().splitlines()
    assert f"edf = {oracle.edf:.1f}" in model.summary() and "0.01 (given)" in model.summary()
    assert_allclose(list(map(float, lines[-2].split()[2:5])), [*oracle.beta, *errors], 1e-3)


def test_maps_and_curves_show_the_model():
    X, y = in_space_time()
    model = STPDE(COARSE).fit(X, y)
    for draw, value in [(plot.field_map, model.field), (plot.se_map, model.field_se)]:
        axes = draw(model, [0, 1.5]).axes[1]
        image = axes.images[0].get_array()
        cell = image[len(image) // 4, 3 * len(image) // 4]
        assert axes.get_title() == "t 1.5" and cell == pytest.approx(
            value([[1.5, 0.5, 1.5]])[0], 0.05
        )
    times, curve = plot.site_curves(model, [[1.5, 0.5]]).axes[0].lines[0].get_data()
    assert_allclose(curve, model.field([[1.5, 0.5, time] for time in times]))
    dots = plot.residuals(model).axes[0].collections[0].get_offsets()
    assert_allclose(np.sort(dots.sum(axis=1)), np.sort(y))


def test_bad_requests():
    model = SRPDE(COARSE).fit(*in_space())
    for call, pattern in [
        (lambda: model.grid(-1), "must be positive"),
        (lambda: model.grid(1e-5), "limit"),
        (lambda: model.grid(times=[1]), "takes no times"),
        (lambda: model.grid(covariates=[1]), "0 finite numbers"),
        (lambda: plot.site_curves(model), "space-time"),
        (lambda: model.profile("lambda_t"), "'lambda_s'"),
    ]:
        with pytest.raises(InputError, match=pattern):
            call()
