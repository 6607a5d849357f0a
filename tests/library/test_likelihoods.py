"""Each family's likelihood, derivatives and predictive distribution, against independent ones."""

import io
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import needs_r
from scipy import special, stats

from stpde import InputError
from stpde.families import ALL_FAMILIES, FAMILIES, Family, Response, tweedie_series
from stpde.families.links import LINKS
from stpde.families.predictive import (
    predictive_cdf,
    predictive_log_density,
    predictive_quantiles,
    quantile_residuals,
)
from stpde.parameters import Parameter, central_differences

pytestmark = pytest.mark.filterwarnings("error")


class Logistic(Family):
    """A family as a user would write it."""

    name, link = "logistic", "identity"

    def parameters(self, response, residuals=None):
        return [Parameter("scale", 1, 1e-12, 1e12)]

    def log_density(self, response, eta, values):
        z = (response.y - eta) / values[0]
        return special.log_expit(z) + special.log_expit(-z) - np.log(values[0])

    def cdf(self, y, eta, weights, values):
        return special.expit((y - eta) / values[0])

    def sample(self, eta, weights, values, rng):
        return rng.logistic(eta, values[0])


class Bare(Family):
    """A built-in family with only what a user must write."""

    def __init__(self, full):
        self.full, self.name, self.link = full, full.name, full.link

    def parameters(self, *args):
        return self.full.parameters(*args)

    def log_density(self, *args):
        return self.full.log_density(*args)

    def cdf(self, *args):
        return self.full.cdf(*args)

    def sample(self, *args):
        return self.full.sample(*args)


VALUES = {
    "gaussian": [0.7],
    "poisson": [],
    "binomial": [],
    "gamma": [2.5],
    "student": [0.7, 5],
    "negative_binomial": [3],
    "tweedie": [1.3, 1.4],
    "censored_gaussian": [0.4],
}
LAWS = {  # of w·y for counts, and of y otherwise
    "gaussian": lambda eta, w: (stats.norm, eta, 0.7 / w**0.5),
    "poisson": lambda eta, w: (stats.poisson, w * np.exp(eta)),
    "binomial": lambda eta, w: (stats.binom, w, special.expit(eta)),
    "gamma": lambda eta, w: (stats.gamma, 2.5 * w, 0, np.exp(eta) / (2.5 * w)),
    "student": lambda eta, w: (stats.t, 5, eta, 0.7 / w**0.5),
    "negative_binomial": lambda eta, w: (stats.nbinom, 3 * w, 3 / (3 + np.exp(eta))),
}
COUNTS = "poisson", "binomial", "negative_binomial"
TWEEDIE, CENSORED = ALL_FAMILIES["tweedie"], ALL_FAMILIES["censored_gaussian"]
every_family = pytest.mark.parametrize("name", ALL_FAMILIES)


def draw(name, n=40):
    rng, family, values = (
        np.random.default_rng(0),
        ALL_FAMILIES[name],
        np.array(VALUES[name], float),
    )
    eta, weights = rng.normal(size=n), rng.choice([1.0, 2, 3, 49], n, p=[0.5, 0.2, 0.2, 0.1])
    censored = rng.integers(-1, 2, n) if family.takes_censored else None
    return (
        family,
        values,
        Response(family.sample(eta, weights, values, rng), weights, censored),
        eta,
    )


def unweighted(y, censored=None):
    return Response(np.asarray(y, float), np.ones(len(y)), censored)


def test_the_presets_keep_their_four_families():
    assert list(FAMILIES) == ["gaussian", "poisson", "binomial", "gamma"]
    assert list(ALL_FAMILIES) == list(VALUES)


@pytest.mark.parametrize("name", LAWS)
def test_distributions_match_scipy(name):
    family, values, response, eta = draw(name)
    y, w, _ = response
    law, *args = LAWS[name](eta, w)
    if name in COUNTS:
        at, unit = np.round(w * y), w
        log_density, below = law.logpmf(at, *args), law.cdf(at - 1, *args)
    else:
        at, unit = y, 1
        log_density, below = law.logpdf(y, *args), law.cdf(y, *args)
    assert_allclose(family.log_density(response, eta, values), log_density, atol=1e-11)
    assert_allclose(family.cdf(y, eta, w, values), law.cdf(at, *args), atol=1e-12)
    assert_allclose(family.cdf_below(y, eta, w, values), below, atol=1e-12)
    assert_allclose(family.response_variance(eta, w, values), law.var(*args) / unit**2)


@every_family
def test_samples_have_the_mean_variance_and_cdf(name):
    family, values, (_, w, _), eta = draw(name, 4)
    rng, eta = np.random.default_rng(1), np.tile(eta, (5000, 1))
    y = family.sample(eta, w, values, rng)
    z = (y - family.mean(eta)) / np.sqrt(family.response_variance(eta, w, values))
    assert (z.mean(), z.var()) == pytest.approx((0, 1), abs=0.04)
    response = Response(y[:1000].ravel(), np.tile(w, 1000))
    residuals = quantile_residuals(family, values, response, eta[:1000].ravel(), rng)
    assert stats.kstest(residuals, "norm", method="asymp").pvalue > 0.001


@every_family
def test_derivatives_match_differences(name):
    family, values, response, eta = draw(name)
    eta = eta + np.linspace(-2, 2, len(eta))

    def stacked(eta, values):
        score, weight, _ = family.derivatives(response, eta, values)
        return np.array([family.log_density(response, eta, values), score, weight])

    in_eta = (stacked(eta + 1e-6, values) - stacked(eta - 1e-6, values)) / 2e-6
    exact = family.derivatives(response, eta, values)
    assert_allclose(exact, in_eta * [[1], [-1], [1]], rtol=1e-6, atol=1e-6)
    assert (exact.weight >= 0).all() == family.log_concave

    parameters = family.parameters(response)
    differences = central_differences(lambda values: stacked(eta, values), values, parameters)
    exact = np.array(family.parameter_derivatives(response, eta, values))
    assert exact.shape == (3, len(values), len(eta))
    assert_allclose(exact.swapaxes(0, 1), np.reshape(differences, (-1, 3, 40)), 1e-6, 1e-7)


@every_family
def test_the_kernel_leaves_out_only_a_constant(name):
    family, values, response, eta = draw(name)
    constants = [
        family.log_density(response, at, values) - family.log_kernel(response, at, values)
        for at in (eta, eta + 1)
    ]
    assert_allclose(*constants, atol=1e-11)


@every_family
def test_defaults_match_the_exact_methods(name):
    family, values, response, eta = draw(name)
    bare, (y, w, _) = Bare(family), response
    for method in "derivatives", "parameter_derivatives":
        found, exact = (getattr(one, method)(response, eta + 0.5, values) for one in (bare, family))
        for a, b in zip(found, exact, strict=True):
            assert_allclose(a, b, rtol=1e-5, atol=1e-5 * np.abs(b).max(initial=1))
    assert np.isfinite(bare.start(y, w)).all()
    variances = (one.response_variance(eta[:4], w[:4], values) for one in (bare, family))
    assert_allclose(*variances, rtol=0.01)


@pytest.mark.parametrize(("centre", "scale"), [(0, 1e-8), (0, 1e8), (1000, 1e-3)])
def test_default_derivatives_find_the_scale_of_the_noise(centre, scale):
    y = centre * np.linspace(-1, 1, 41) + scale
    eta = y - scale * np.linspace(-20, 20, 41)
    p = special.expit((y - eta) / scale)
    found = Logistic().derivatives(unweighted(y), eta, np.array([scale]))
    exact = [2 * p - 1, 2 * p * (1 - p), 2 * p * (1 - p) * (2 * p - 1)]
    assert_allclose(found * scale ** np.array([[1.0], [2], [3]]), exact, atol=1e-5)


@every_family
def test_extremes_stay_finite_at_any_allowed_parameters(name):
    family, _, response, _ = draw(name)
    y, eta = (grid.ravel() for grid in np.meshgrid([0, 1e-8, 0.5, 1, 1e8], [-50.0, 0, 50]))
    y, eta = y[family.allows(y)], eta[family.allows(y)]
    extreme, rng = unweighted(y, np.resize([-1, 1], len(y))), np.random.default_rng(0)
    corners = [(one.lower, one.upper) for one in family.parameters(response)]
    for corner in np.ndindex(*[2] * len(corners)):
        values = np.array([bounds[k] for bounds, k in zip(corners, corner, strict=True)])
        results = (
            family.log_density(extreme, eta, values),
            family.derivatives(extreme, eta, values),
            family.parameter_derivatives(extreme, eta, values),
            family.sample(eta, extreme.weights, values, rng),
            quantile_residuals(family, values, extreme, eta, rng),
            predictive_log_density(family, values, extreme, eta, 0.5),
        )
        assert all(np.isfinite(one).all() for one in results)
        limits = family.cdf(np.array([[-np.inf], [np.inf]]), eta, 1.0, values)
        assert_allclose(limits, np.outer([0, 1], np.ones(len(y))))


@pytest.mark.parametrize(
    ("name", "powers"),
    [("gaussian", [1]), ("student", [1, 0]), ("gamma", [0]), ("tweedie", [0.5, 0])],
)
def test_starts_follow_the_units_of_the_response(name, powers):
    family, _, response, _ = draw(name)
    starts = np.array([one.start for one in family.parameters(response)])
    for unit in 1e-8, 1e8:
        scaled = family.parameters(response._replace(y=unit * response.y))
        assert_allclose([one.start for one in scaled], starts * unit ** np.array(powers))


@every_family
@pytest.mark.parametrize("y", [[1, 1, 1], [0.1, 0.1, 0.1], [0, 0, 0], [0, 0, 0, 0, 1e8], [1e-8, 1]])
def test_starts_lie_inside_the_bounds_for_degenerate_data(name, y):
    family, response = ALL_FAMILIES[name], unweighted(y)
    if family.allows(response.y).all():
        for residuals in None, np.zeros(len(y)):
            for one in family.parameters(response, residuals):
                assert 0 < one.lower < one.start < one.upper < np.inf
                assert one.at_lower and one.at_upper


def test_sigma_starts_at_half_the_spread_of_the_residuals():
    (sigma,) = FAMILIES["gaussian"].parameters(unweighted([0, 100]), np.array([-3.0, 3]))
    assert sigma.start == 1.5


def test_a_large_theta_keeps_its_difference_from_the_poisson():
    response, eta, theta = unweighted(np.arange(8)), np.full(8, np.log(2.5)), np.array([1e6])
    family, excess = ALL_FAMILIES["negative_binomial"], ((response.y - 2.5) ** 2 - response.y) / 2
    gap = family.log_density(response, eta, theta) - stats.poisson.logpmf(response.y, 2.5)
    assert_allclose(gap * 1e6, excess, rtol=1e-4)
    derivative = family.parameter_derivatives(response, eta, theta).log_density[0]
    assert_allclose(derivative * 1e12, -excess, rtol=1e-4)


def test_censored_rows_far_into_the_tail():
    x, one = np.array([40, 1e3, 1e6]), np.ones(1)
    response = unweighted(np.zeros(3), np.full(3, -1))
    assert_allclose(CENSORED.log_density(response, x, one), stats.norm.logsf(x))
    # The asymptotic series of the inverse Mills ratio, and its derivatives.
    series = [-x - 1 / x + 2 / x**3, 1 - 1 / x**2 + 6 / x**4, 2 / x**3 - 24 / x**5 + 300 / x**7]
    assert_allclose(CENSORED.derivatives(response, x, one), series, rtol=1e-5)
    assert_allclose(CENSORED.derivatives(response, -x, one), 0, atol=1e-300)


def test_residuals_of_censored_rows_are_normal():
    rng, eta = np.random.default_rng(0), np.linspace(-1, 1, 2000)
    y = rng.normal(eta)
    response = unweighted(y.clip(0, 1), (y > 1).astype(int) - (y < 0))
    residuals = quantile_residuals(CENSORED, np.ones(1), response, eta, rng)
    assert stats.kstest(residuals, "norm", method="asymp").pvalue > 0.01


@pytest.mark.parametrize("power", [1.01, 1.3, 1.7, 1.99])
@pytest.mark.parametrize("phi", [0.05, 1, 30])
def test_the_tweedie_is_a_poisson_sum_of_gammas(phi, power):
    y, mean, values = np.array([0.01, 0.9, 1.4, 2, 2.2, 3, 9]), 2, np.array([phi, power])
    rate = mean ** (2 - power) / (phi * (2 - power))
    j = np.arange(1, 3 * rate + 300)[:, None].round()
    log_mass = stats.poisson.logpmf(j, rate)
    amounts = j * (2 - power) / (power - 1), 0, phi * (power - 1) * mean ** (power - 1)
    eta = np.full(len(y), np.log(mean))
    log_density = special.logsumexp(log_mass + stats.gamma.logpdf(y, *amounts), axis=0)
    assert_allclose(TWEEDIE.log_density(unweighted(y), eta, values), log_density, 1e-10, 1e-9)
    cdf = np.exp(-rate) + (np.exp(log_mass) * stats.gamma.cdf(y, *amounts)).sum(axis=0)
    assert_allclose(TWEEDIE.cdf(y, eta, 1.0, values), cdf, atol=1e-8)
    assert_allclose(TWEEDIE.log_density(unweighted([0]), eta[:1], values), -rate)


@pytest.mark.parametrize("power", [1.01, 1.5, 1.99])
def test_the_series_meets_the_saddlepoint_expansion(power):
    phi = tweedie_series.SADDLEPOINT_XI
    response = Response(np.ones(2), 1 + np.array([-1e-12, 1e-12]))
    eta, values = np.full(2, 1e-3), np.array([phi, power])
    assert_allclose(*TWEEDIE.log_density(response, eta, values), rtol=0, atol=1e-9)
    derivatives = TWEEDIE.parameter_derivatives(response, eta, values).log_density.T * [phi, 1]
    assert_allclose(*derivatives, rtol=0, atol=1e-5)
    values[0] = tweedie_series.NORMAL_XI
    assert_allclose(*TWEEDIE.cdf(1.0, eta, response.weights, values), rtol=0, atol=1e-7)


@needs_r
def test_the_tweedie_matches_mgcv():
    script = """
    found <- mgcv::ldTweedie(c(0, 0.01, 1, 40, 3000), mu = rep(30, 5), p = 1.6, phi = 13)
    write.table(found[, c(1, 2, 4)], row.names = FALSE, col.names = FALSE)
    """
    command = ["Rscript", "--default-packages=utils", "-"]
    theirs = np.loadtxt(io.StringIO(subprocess.check_output(command, input=script, text=True))).T
    args = unweighted([0, 0.01, 1, 40, 3000]), np.full(5, np.log(30)), np.array([13, 1.6])
    ours = [TWEEDIE.log_density(*args), *TWEEDIE.parameter_derivatives(*args).log_density]
    assert_allclose(ours, theirs, rtol=1e-8)


def fine_rule(family, y, mean, sd):
    """Nodes in η and their log masses: Gauss–Legendre panels that shrink towards g(y)."""
    centre = np.clip((LINKS[family.link].predictor(y) - mean) / sd, -25, 25)
    near = np.geomspace(1e-6, 1, 25)
    edges = np.unique(np.r_[np.linspace(-30, 30, 81), centre - near, centre + near])[:, None]
    x, masses = special.roots_legendre(6)
    half = np.diff(edges, axis=0) / 2
    u = (edges[:-1] + half * (1 + x)).ravel()
    return mean + sd * u, np.log(half * masses).ravel() - (u**2 + np.log(2 * np.pi)) / 2


PREDICTIVE = [(ALL_FAMILIES[name], values, 0.5) for name, values in VALUES.items()] + [
    (FAMILIES["poisson"], [], 14),
    (FAMILIES["gamma"], [1e4], 0),
    (FAMILIES["gamma"], [0.1], -18),
    (ALL_FAMILIES["student"], [1e-3, 2.2], 0),
    (ALL_FAMILIES["negative_binomial"], [1e5], 10),
    (TWEEDIE, [1e-4, 1.5], 0),
    (TWEEDIE, [20, 1.6], 1),
    (Logistic(), [1e-3], 100),
    (Bare(FAMILIES["poisson"]), [], 2),
]


@pytest.mark.parametrize(("family", "values", "mean"), PREDICTIVE)
def test_predictive_distributions_match_quadrature(family, values, mean):
    values, sd, w = np.array(values, float), np.array([0.05, 0.5, 2]), np.array([1.0, 49, 2])
    probabilities = [0.025, 0.9]
    quantiles = predictive_quantiles(family, values, mean, sd, w, probabilities)
    if family.name in COUNTS:
        assert_allclose(quantiles.T * w, np.round(quantiles.T * w), rtol=1e-15)
    for p, y in zip(probabilities, quantiles.T, strict=True):
        response = Response(y, w, np.array([-1, 0, 1]) if family.takes_censored else None)
        cdf = predictive_cdf(family, values, y, mean, sd, w)
        log_density = predictive_log_density(family, values, response, mean, sd)
        for row in range(3):
            eta, log_mass = fine_rule(family, y[row], mean, sd[row])
            upto = family.cdf(y[row], eta, w[row], values) @ np.exp(log_mass)
            below = y[row] - (1 / w[row] if family.name in COUNTS else 1e-300)
            assert family.cdf(below, eta, w[row], values) @ np.exp(log_mass) < p + 1e-5
            assert upto > p - 1e-5
            assert cdf[row] == pytest.approx(upto, abs=1e-5)
            terms = family.log_density(response.take(np.full(len(eta), row)), eta, values)
            assert log_density[row] == pytest.approx(special.logsumexp(terms + log_mass), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "values", "y"),
    [("poisson", [], 5000), ("gamma", [50], 1e-3), ("student", [0.01, 3], [1.5, 2.5, 4, 1e6])],
)
def test_the_predictive_density_of_an_outlier(name, values, y):
    family, values = ALL_FAMILIES[name], np.array(values, float)
    for one in np.atleast_1d(y):
        eta, log_mass = fine_rule(family, one, 0, 0.5)
        terms = family.log_density(unweighted(np.full(len(eta), one)), eta, values)
        found = predictive_log_density(family, values, unweighted([one]), 0, 0.5)
        assert found == pytest.approx(special.logsumexp(terms + log_mass), abs=1e-4)


@pytest.mark.parametrize("name", LAWS)
def test_a_known_predictor_gives_the_family_itself(name):
    family, values, response, eta = draw(name)
    (y, w, _), p = response, np.array([1e-4, 0.3, 0.99])
    law, *args = LAWS[name](eta, w)
    expected = law.ppf(p[:, None], *args) / (w if name in COUNTS else 1)
    assert_allclose(predictive_quantiles(family, values, eta, 0, w, p).T, expected, 1e-5, 1e-6)
    assert_allclose(predictive_cdf(family, values, y, eta, 0, w), family.cdf(y, eta, w, values))
    log_density = predictive_log_density(family, values, response, eta, 0)
    assert_allclose(log_density, family.log_density(response, eta, values))


@every_family
def test_missing_rows_give_nan_and_leave_the_others_alone(name):
    family, values, response, eta = draw(name, 3)

    def results(mean, sd):
        return [
            predictive_quantiles(family, values, mean, sd, response.weights, [0.9])[:, 0],
            predictive_cdf(family, values, response.y, mean, sd, response.weights),
            predictive_log_density(family, values, response, mean, sd),
        ]

    holed = results(eta + [np.nan, 0, 0], np.array([1, np.nan, 1]))
    assert_allclose(holed, np.array(results(eta, 1)) + [np.nan, np.nan, 0], rtol=1e-8)
    assert np.isnan(results(eta, np.nan)).all()


def test_the_tweedie_quantile_is_exactly_zero_at_its_atom():
    quantiles = predictive_quantiles(TWEEDIE, np.array([4, 1.5]), 0, 0.3, 1, [0.025, 0.5, 0.7])
    assert_array_equal(np.sign(quantiles), [[0, 0, 1]])


@pytest.mark.parametrize("name", ["binomial", "gamma", "negative_binomial", "tweedie"])
def test_quantiles_of_a_predictor_that_is_nearly_unknown(name):
    family, values = ALL_FAMILIES[name], np.array(VALUES[name], float)
    mean, sd = np.array([-50, 0, 50]), np.array([200, 30, 30])
    (y,) = predictive_quantiles(family, values, mean, sd, 2.5, [0.9]).T
    assert_allclose(y / family.mean(mean + stats.norm.ppf(0.9) * sd), 1, rtol=0.5)
    assert (predictive_cdf(family, values, y, mean, sd, 2.5) > 0.9 - 1e-5).all()


def test_probabilities_must_be_inside_the_unit_interval():
    with pytest.raises(InputError, match="between 0 and 1"):
        predictive_quantiles(TWEEDIE, np.array([4, 1.5]), 0, 0.3, 1, [0.5, 95])
