"""Kriging in the plane, against PyKrige, GSTools and the Gaussian density."""

import gstools
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import ELL, in_space
from pykrige import UniversalKriging
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from competitors import Sample, find_methods
from competitors.parts.covariance import Covariance, Likelihood, fit_to_variogram
from competitors.parts.variogram import Variogram
from simulations.studies import STUDIES
from stpde.geometry.ellipse import Ellipse, unit_matrix

METHODS = find_methods()
# Each at a range of one.
ORACLES = {
    "matern": gstools.Matern(dim=2, nu=2, len_scale=1 / np.sqrt(2)),
    "gaussian": gstools.Gaussian(dim=2, rescale=1),
    "spherical": gstools.Spherical(dim=2),
    "exponential": gstools.Exponential(dim=2),
}
every_model = pytest.mark.parametrize("model", ORACLES)


@every_model
def test_tables_equal_the_functions(model):
    distance = np.r_[0, np.geomspace(1e-6, 1e3, 5000)]
    ours = METHODS[f"krig_{model}"].correlation(distance)
    assert_allclose(ours, ORACLES[model].correlation(distance), rtol=0, atol=1e-7)


@every_model
def test_equals_pykrige_at_the_same_parameters(model):
    X, y = in_space(60, 1)
    new = np.vstack([in_space(20, 1, seed=1)[0], X[:5]])  # at a site too, noise is left out
    method, ranges = METHODS[f"krig_aniso_{model}"](), 0.5 * unit_matrix(np.array([0.4, -0.7]))
    method.krige(Sample(X, y, ELL, False), Covariance(method.correlation, 2, 0.1, ranges))
    (angle, ratio), longest = Ellipse.of(ranges), np.sqrt(np.linalg.eigvalsh(ranges)[1])
    theirs = UniversalKriging(
        *X[:, :2].T,
        y,
        variogram_model="custom",
        variogram_parameters=[],
        variogram_function=lambda _, h: 0.1 + 2 * ORACLES[model].variogram(h / longest),
        anisotropy_scaling=ratio,
        anisotropy_angle=np.degrees(angle),
        drift_terms=["specified"],
        specified_drift=[X[:, 2]],
        exact_values=False,
    )
    mean, variance = theirs.execute("points", *new[:, :2].T, specified_drift_arrays=[new[:, 2]])
    assert_allclose(method.predict(new), mean, rtol=0, atol=1e-6)
    # PyKrige's variance is of a new observation.
    assert_allclose(method.predict_se(new) ** 2 + 0.1, variance, rtol=0, atol=1e-6)


@every_model
@pytest.mark.parametrize("unit", [1, 1e4])
def test_an_exact_variogram_gives_its_parameters_back(model, unit):
    distance = np.linspace(0.1, 3, 15)
    semivariance = 0.3 + 2 * ORACLES[model].variogram(distance / 1.4)
    exact = Variogram(distance * unit, 0 * distance, semivariance * unit, 100 * distance)
    fit = fit_to_variogram(METHODS[f"krig_{model}"].correlation, exact)
    found = np.array([fit.sill, fit.nugget, np.sqrt(fit.ranges[0, 0])]) / unit
    assert_allclose(found, [2, 0.3, 1.4], rtol=1e-4)


@every_model
def test_the_likelihoods_gradient(model):
    X, y = in_space(40)
    likelihood = Likelihood(METHODS[f"krig_{model}"].correlation, X, np.ones((40, 1)), y)
    at = np.array([-0.3, 0.2, -0.4, -2])
    differences = [(likelihood(at + d)[0] - likelihood(at - d)[0]) / 2e-3 for d in 1e-3 * np.eye(4)]
    assert_allclose(likelihood(at)[1], differences, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("model", ["matern", "exponential"])
def test_the_fit_maximises_the_gaussian_density(model):
    X, y = in_space(60, 1)
    method = METHODS[f"krig_aniso_{model}"]()
    method.fit(Sample(X, y, ELL, False))
    steps = X[:, None, :2] - X[:, :2]

    def deviance(theta):
        sill, nugget, long, short = np.exp(theta[:4])
        turn = np.array(
            [[np.cos(theta[4]), -np.sin(theta[4])], [np.sin(theta[4]), np.cos(theta[4])]]
        )
        distance = np.linalg.norm(steps @ turn / [long, short], axis=2)
        covariance = sill * ORACLES[model].correlation(distance) + nugget * np.eye(60)
        return -2 * multivariate_normal(theta[5] + theta[6] * X[:, 2], covariance).logpdf(y)

    fit = method.model
    short, long = np.sqrt(np.linalg.eigvalsh(fit.ranges))
    far = method.predict(np.array([[1e6, 0, 0]]))[0]
    ours = [*np.log([fit.sill, fit.nugget, long, short]), Ellipse.of(fit.ranges).angle]
    ours += [far, method.estimates()["beta"]]
    assert deviance(ours) < minimize(deviance, np.add(ours, 0.1)).fun + 0.01


@every_model
@pytest.mark.parametrize("kind", ["krig", "krig_aniso"])
@pytest.mark.parametrize("response", ["noise", "plane", "repeats"])
def test_awkward_samples_still_give_a_fit(model, kind, response):
    X, y = in_space(50)
    X, y = {
        "noise": (X, np.random.default_rng(0).normal(size=50)),
        "plane": (X, X[:, 0]),
        "repeats": (np.vstack([X, X]), np.r_[y, y]),
    }[response]
    method = METHODS[f"{kind}_{model}"]()
    method.fit(Sample(X * 1e4 + 5e6, y + 300, ELL, False))
    assert np.std(method.predict(X * 1e4 + 5e6) - y) <= 1.001 * np.std(y)


@pytest.mark.parametrize("model", ["matern", "gaussian"])
def test_noise_is_found_where_the_variogram_cannot_see_it(model):
    method = METHODS[f"krig_{model}"]()
    method.fit(STUDIES["holed"].draw(0).sample)  # no two sites are within 0.2
    assert 0.3 < np.sqrt(method.model.nugget) / 0.1 < 3
