"""Every route gives what dense algebra does, for random combinations of terms and families."""

import numpy as np
import pytest
from model import oracle
from model.cases import Case
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

from stpde import load

# Between them they have every term, option, family, kind of row and route.
SEEDS = [3, 7, 8, 13, 14, 15, 19, 20, 26, 36, 45, 60, 65, 92, 110, 149, 163]
pytestmark = pytest.mark.filterwarnings("error")


def close(found, expected, tolerance=2e-5):
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def check_against_oracle(case, model):
    exact, new, given = case.exact, slice(case.n, None), case.supports(case.new)
    close(model.log_likelihood_, exact.log_likelihood, 2e-6)
    close(model.predict(case.new, True, "link", **given), [exact.mode[new], exact.sd[new]])
    # Many rows at few sites and times take a shortcut.
    many = case.new.iloc[np.arange(600) % len(case.new)]
    close(model.predict(many, scale="link", **case.supports(many)), np.resize(exact.mode[new], 600))
    fitted = model.predict(case.data, True, "link", **case.supports(case.data))
    close(fitted, [exact.mode[: case.n], exact.sd[: case.n]])
    beta, covariance, _ = model.fit_.coefficients
    close(beta, exact.beta[: len(beta)])
    close(covariance, exact.beta_covariance[: len(beta), : len(beta)])
    close(model.edf_, exact.edf)
    close(model.fit_.edfs, [max(exact.edf_of(K), 0) for K in case.covariances])

    fit, sums = model.fit_, np.random.default_rng(0).normal(size=(3, len(case.new)))
    rows = model._rows(case.new, **given)
    variances = fit.posterior.variances_of_sums(fit.target(rows), sparse.csr_array(sums))
    close(variances, np.diag(sums @ exact.covariance[new, new] @ sums.T))
    if case.family != "student":
        close(fit.moments(rows, "mean")[0], exact.mean[new], 1e-4)


def check_saved(case, path):
    case.fitted.save(path)
    opened, given = load(path), case.supports(case.new)
    assert opened.formula_ == case.fitted.formula_
    close(opened.log_likelihood_, case.exact.log_likelihood, 2e-6)
    close(opened.predict(case.new, scale="link", **given), case.exact.mode[case.n :])


def check_gradient(model, directions):
    estimation, trial = model.fit_.estimation, model.fit_.trial
    for step in 1e-3 * directions:
        rise = estimation.at(trial.x + step).score - estimation.at(trial.x - step).score
        close(trial.gradient @ step / 1e-3, rise / 2e-3, 1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_route_and_a_saved_model_equal_the_oracle(seed, tmp_path):
    case = Case(seed)
    directions = np.random.default_rng(seed).normal(size=(1, len(case.fitted.fit_.trial.x)))
    for route in case.routes:
        check_against_oracle(case, model := case.model(route))
        check_gradient(model, directions)
    check_saved(case, tmp_path / "model")


def check_draws(case, count):
    exact, new = case.exact, slice(case.n, None)
    draws = case.fitted.simulate(case.new, count, 0, scale="link", **case.supports(case.new))
    scores = (draws - (exact.mode if case.family == "student" else exact.mean)[new]) / exact.sd[new]
    correlations = exact.covariance[new, new] / np.outer(exact.sd[new], exact.sd[new])
    assert_allclose(scores.mean(axis=0), 0, atol=4.5 / count**0.5)
    assert_allclose(scores.T @ scores / count, correlations, atol=6.5 / count**0.5)


def check_summaries(case):
    """Against sums over a fine grid of η, and over draws from the exact covariance."""
    model, new, given = case.fitted, case.new, case.supports(case.new)
    mean = (case.exact.mode if case.family == "student" else case.exact.mean)[case.n :]
    sd, u = case.exact.sd[case.n :], np.linspace(-7, 7, 351)[:, None]
    masses = stats.norm.pdf(u) / stats.norm.pdf(u).sum()
    expected = special.logsumexp(case.log_density(new, mean + sd * u), axis=0, b=masses)
    close(model.log_density(new, "weight", **given), expected, 1e-3)

    inverse = {"binomial": special.expit, "student": np.positive}.get(case.family, np.exp)
    inverse = np.positive if case.family.endswith("gaussian") else inverse
    close(model.exceedance(new, inverse(mean + sd), **given), stats.norm.sf(1), 1e-4)

    rng, weights = np.random.default_rng(0), new.weight.to_numpy()
    eta = mean + sd * rng.normal(size=(10_000, len(new)))
    y = oracle.sample(case.family, eta, weights, case.parameters[-1], rng)
    for end, p in zip(
        model.prediction_interval(new, 0.8, "weight", **given).T, [0.1, 0.9], strict=True
    ):
        assert (np.mean(y < end - 1e-9, axis=0) < p + 0.013).all()
        assert (np.mean(y <= end + 1e-9, axis=0) > p - 0.013).all()
    above = model.exceedance(new, 0.7, noise=True, sample_weight="weight", **given)
    assert_allclose(above, np.mean(y > 0.7, axis=0), atol=0.02)
    drawn = model.simulate(new, 2_000, 0, noise=True, sample_weight="weight", **given)
    assert_allclose(above, np.mean(drawn > 0.7, axis=0), atol=0.05)

    if not given:
        covariance, near = case.exact.covariance[case.n :, case.n :], sd < 0.8
        sums = inverse(rng.multivariate_normal(mean, covariance, 20_000)[:, near]) @ weights[near]
        total = model.total(new[near], "weight").iloc[0]
        assert total.estimate == pytest.approx(sums.mean(), abs=0.03 * sums.std())
        assert total.se == pytest.approx(sums.std(), rel=0.08)
        assert np.mean((total.lower < sums) & (sums < total.upper)) == pytest.approx(
            0.95, abs=0.015
        )


@pytest.mark.parametrize("seed", [1, 2, 4, 6, 7, 11, 13, 16])  # one for each family
def test_draws_and_summaries_follow_the_exact_posterior(seed):
    check_draws(case := Case(seed), 2_000)
    check_summaries(case)
