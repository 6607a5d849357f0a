"""Standard errors and intervals allow for the parameters having been estimated."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from model import oracle
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.model_coverage import DESIGNS, hits
from stpde import Model

pytestmark = pytest.mark.filterwarnings("error")


def test_a_linear_model_has_the_classical_intervals(panel):
    table = panel[:8]
    slope = Model("z ~ w").fit(table).coefficients_.loc["w"]
    line = stats.linregress(table.w, table.z)
    assert_allclose(slope[["estimate", "se"]], [line.slope, line.stderr], rtol=1e-3)
    assert slope.upper - slope.estimate == pytest.approx(stats.t.isf(0.025, 6) * line.stderr, 2e-3)
    assert slope.p_value == pytest.approx(line.pvalue, rel=0.01)


def test_the_mean_of_four_groups_has_three_degrees_of_freedom(panel):
    table = panel.assign(z=panel.z + 2 * (np.arange(60) % 4))
    intercept = Model("z ~ (1 | g)").fit(table).coefficients_.loc["Intercept"]
    expected = stats.ttest_1samp(table.groupby("g").z.mean(), 0).confidence_interval()
    assert_allclose(intercept[["lower", "upper"]], expected, atol=0.02)


def test_errors_add_twice_the_variance_of_the_delta_method():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((65, 2)), columns=["x", "y"]).assign(region=None)
    table["z"], new = rng.normal(np.sin(9 * table.x) * np.cos(7 * table.y), 0.3), table[60:]
    model = Model("z ~ field(x, y, nu=1, anisotropy=False)", priors=False).fit(table[:60])
    names = [("field(x, y)", "range"), ("field(x, y)", "sd"), ("gaussian", "sigma")]
    best, steps = np.log(model.parameters_.estimate[names].to_numpy()), 0.01 * np.eye(3)

    def at(logs):
        length, sd, sigma = np.exp(logs)
        K, y = sd**2 * oracle.on_plane(table, {"range": length, "nu": 1}), table.z[:60].to_numpy()
        log_density = partial(stats.norm.logpdf, loc=y, scale=sigma)
        return oracle.Laplace(K, np.ones((65, 1)), np.zeros(65), log_density, y)

    def curvature(a, b):
        corners = [at(best + step).log_likelihood for step in (a + b, a - b, b - a, -a - b)]
        return np.dot(corners, [-1, 1, 1, -1]) / 0.02**2

    covariance = np.linalg.inv([[curvature(a, b) for a in steps] for b in steps])
    errors = np.exp(best) * np.sqrt(covariance.diagonal())
    assert_allclose(model.parameters_.se[names], errors, rtol=0.01)
    changes = np.array([at(best + h).mode - at(best - h).mode for h in steps])[:, 60:] / 0.02
    known, added = at(best).covariance[60:, 60:], 2 * changes.T @ covariance @ changes
    assert_allclose(
        model.predict(new, True)[1] ** 2 - known.diagonal(), added.diagonal(), rtol=0.03
    )
    assert model.total(new).se.item() ** 2 - known.sum() == pytest.approx(added.sum(), rel=0.03)
    draws = model.simulate(new, 10_000, 0)
    assert_allclose(draws.var(axis=0), np.diag(known + added), rtol=0.04)


def test_draws_are_no_wider_for_outliers_of_negative_weight():
    """Each group's two outliers leave it a small share of the curvature."""
    rng, group = np.random.default_rng(0), np.repeat(np.arange(30), 3)
    table = pd.DataFrame({"g": np.r_[group, [-1] * 100]})
    table["z"] = np.r_[np.tile([-3, 0, 3], 30), rng.normal(0, 0.3, 100)]
    model = Model("z ~ group(g, sd=1)", family="student").fit(table)
    sd = model.simulate(table[:90:3], 1_000, 0).std(axis=0)
    assert np.mean(sd / model.predict(table[:90:3], True)[1]) == pytest.approx(1, abs=0.015)


def test_the_coverage_benchmark_runs():
    shares = hits(DESIGNS["negative binomial"]._replace(n_sites=40), seed=0)
    assert shares["predictor"] > 0.7
