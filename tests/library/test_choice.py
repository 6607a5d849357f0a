"""The choice among fitted models."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from problems import COARSE, ELL, in_space, in_space_time
from sklearn.base import clone

from stpde import SRPDE, STPDE, InputError, Mesh, choose


def fits(X, y, *lambdas, mesh=COARSE):
    return {str(value): SRPDE(mesh, lambda_s=value).fit(X, y) for value in lambdas}


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_held_out_errors_are_those_of_a_fit_to_the_rest(family):
    X, y = in_space_time(n_covariates=1)
    y, weights = np.round(np.exp(y / 2)), np.linspace(1, 2, len(y))
    model = STPDE(COARSE, lambda_s=0.1, lambda_t=0.1, family=family).fit(X, y, weights)
    held = X[:, 0] > 1.3
    mean = clone(model).fit(X[~held], y[~held], weights[~held]).predict(X[held])
    z = y[held]
    expected = (
        (z - mean) ** 2
        if family == "gaussian"
        else 2 * (z * np.log(z / mean + (z == 0)) - z + mean)
    )
    assert_allclose(model.estimate_.deviances_without(held), weights[held] * expected, atol=1e-3)


def test_the_first_gives_way_only_to_a_clear_lead():
    X, y = in_space(150)
    choice = choose(fits(X, y, 100, 0.02, 1e-7))
    assert choice.name == "0.02" and choice.model.lambda_s == 0.02
    assert 0.3 < choice.errors["0.02"] < 0.4  # the noise is 0.3
    near = [choose(fits(X, y, *pair)) for pair in [(0.01, 0.02), (0.02, 0.01)]]
    assert [one.name for one in near] == ["0.01", "0.02"]
    assert sum("first choice" in one.reason for one in near) == 1


def test_a_site_goes_with_all_its_rows_in_any_order():
    X, y = in_space(60)
    once = choose(fits(X, y, 0.02)).errors["0.02"]
    twice = choose(fits(np.vstack([X, X])[::-1], np.r_[y, y][::-1], 0.04)).errors["0.04"]
    assert twice == pytest.approx(once)


def test_a_site_alone_on_an_islet_stays_in():
    X, y = in_space(60)
    X[0], y[0] = [3.5, 0.5], 1000
    mesh = Mesh.from_polygon(ELL | shapely.box(3, 0, 4, 1), 0.12)
    assert choose(fits(X, y, 0.02, mesh=mesh)).errors["0.02"] < 0.5


def test_sites_with_a_level_of_their_own_stay_in():
    X, y = in_space(100)
    rare = np.eye(100, 20)
    model = SRPDE(COARSE, lambda_s=0.02).fit(np.hstack([X, rare]), y + 100 * rare.sum(axis=1))
    assert 0.3 < choose({"rare": model}).errors["rare"] < 0.5  # the noise is 0.3


def test_too_few_sites_leave_the_first():
    choice = choose(fits(*in_space(4), 1, 2))
    assert (choice.name, choice.errors) == ("1", {})


def test_fits_to_other_rows_are_refused():
    with pytest.raises(InputError, match="same rows"):
        choose(fits(*in_space(seed=1), 1) | fits(*in_space(seed=2), 2))
