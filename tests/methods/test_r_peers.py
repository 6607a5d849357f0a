"""The opt-in rivals in R. Those that Debian lacks are tested only where they are installed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from oracles import needs_r

from competitors.external import r_versions
from competitors.method import Sample
from competitors.r_originals import GstatSeparable
from competitors.r_peers import FdaPDE, SdmTMB
from stpde import SRPDE, STPDE

SQUARE = shapely.box(0, 0, 1, 1)


def field(X):
    return np.sin(4 * X[:, 0]) * np.cos(3 * X[:, 1] + X[:, 2] / 4)


def panel(n_sites, times, seed=0):
    sites = np.random.default_rng(seed).uniform(0.03, 0.97, (n_sites, 2))
    return np.array([[*site, t] for t in times for site in sites])


def in_time(n_sites=40, n_times=6):
    X = panel(n_sites, range(n_times))
    return Sample(X, field(X) + np.random.default_rng(1).normal(0, 0.2, len(X)), SQUARE, True)


def in_space(n_sites=150):
    rng = np.random.default_rng(2)
    X = np.column_stack([rng.random((n_sites, 2)), rng.normal(3, 5, n_sites)])
    y = field(X * [1, 1, 0]) + 0.5 * X[:, 2] + rng.normal(0, 0.2, n_sites)
    return Sample(X, y, SQUARE, False)


def in_other_units(sample):
    """Metres from a far origin, and a thousandth of the values."""
    X = sample.X * [2e5, 2e5, 1] + [4e5, 5e6, 0]
    return replace(sample, X=X, y=sample.y / 1000 + 7, domain=shapely.box(4e5, 5e6, 6e5, 5.2e6))


def fitted(kind, sample):
    method = kind()
    method.nodes_per_site, method.least_nodes = 2, 100
    if reason := method.decline(sample):
        pytest.skip(reason)
    method.fit(sample)
    return method


@needs_r
def test_gstat_gives_the_same_fit_in_any_units(tmp_path, monkeypatch):
    # gstat's optimiser is slow, and its first steps show whether units matter.
    (tmp_path / "profile").write_text(
        'trace("optim", quote(control$maxit <- 2), print = FALSE, where = asNamespace("stats"))\n'
    )
    monkeypatch.setenv("R_PROFILE_USER", str(tmp_path / "profile"))
    sample = in_time(25, 4)
    first, second = (fitted(GstatSeparable, one) for one in (sample, in_other_units(sample)))
    assert second.noise_variance() * 1e6 == pytest.approx(first.noise_variance(), rel=1e-5)
    moved = 1000 * (second.predict(in_other_units(sample).X + [4e3, 0, 0]) - 7)
    assert np.sqrt(np.mean((moved - field(sample.X + [0.02, 0, 0])) ** 2)) < 0.2


@pytest.mark.parametrize("kind", [FdaPDE, SdmTMB])
def test_the_scripts_get_the_same_tables_in_any_units(kind):
    class Unrun(kind):
        def _run(self, step):
            self.data = pd.read_csv(self._folder / "data.csv")

    first, second = Unrun(), Unrun()
    first.fit(in_time())
    second.fit(in_other_units(in_time()))
    assert_allclose(first.data, second.data, atol=1e-6)


@pytest.mark.parametrize("kind", [FdaPDE, SdmTMB])
def test_what_cannot_be_fitted_is_declined_with_the_reason(kind):
    class Absent(kind):
        version_command = r_versions("noSuchPackage")

    assert "Rscript" in Absent().decline(in_space())
    assert "three or more times" in kind().decline(in_time(5, 2))
    assert "each of 5,000 times" in kind().decline(in_time(2, 5000))
    assert "no tweedie family" in kind().decline(replace(in_space(), family="tweedie"))


def test_fdapde_is_srpde_on_the_same_mesh():
    sample = in_space()
    theirs = fitted(FdaPDE, sample)
    ours, found = SRPDE(theirs._mesh).fit(sample.X, sample.y), theirs.estimates()
    new = np.vstack([sample.X[:20] * [0.9, 0.9, 1], [0, 0, 0], [1, 0.5, 0]])  # two on the boundary
    assert_allclose(theirs.predict(new), ours.predict(new), atol=0.02)
    assert found["beta"] == pytest.approx(ours.beta_[0], rel=1e-3)
    assert found["beta_se"] == pytest.approx(ours.beta_se_[0], rel=0.03)
    assert found["noise_variance"] == pytest.approx(ours.sigma2_, rel=0.03)


def test_fdapde_takes_gaps_and_repeats_and_holds_its_last_field():
    full = in_time()
    rows = np.r_[np.flatnonzero(np.random.default_rng(3).random(len(full.y)) < 0.7), 0, 0]
    y = full.y[rows]
    y[-2:] += [0.2, -0.2]
    sample = replace(full, X=full.X[rows], y=y)
    method = fitted(FdaPDE, sample)
    new = panel(30, [2.5, 5, 9], seed=4)
    between, last, later = method.predict(new).reshape(3, -1)
    assert np.std(between - field(new[:30])) < 0.12
    assert_allclose(later, last)
    ours = STPDE(method._mesh, penalty="identity").fit(sample.X, y)
    assert method.estimates()["edf"] == pytest.approx(ours.edf_, rel=0.15)
    assert method.noise_variance() == pytest.approx(ours.sigma2_, rel=0.15)


def test_sdmtmb_forecasts_with_errors_that_grow():
    method, new = fitted(SdmTMB, in_time()), panel(30, [2.5, 5, 6, 8], seed=4)
    errors = (method.predict(new) - field(new)).reshape(4, -1)
    se = method.predict_se(new).reshape(4, -1)
    assert errors[0].std() < 0.12
    assert (np.diff(se[1:].mean(axis=1)) > 0).all()
    assert np.mean(np.abs(errors) < 2 * se) > 0.85
    assert method.noise_variance() == pytest.approx(0.2**2, rel=0.35)


@pytest.mark.parametrize("kind", [FdaPDE, SdmTMB])
@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma"])
def test_other_families_give_the_mean_response(kind, family):
    rng = np.random.default_rng(5)
    sites = rng.random((400, 2))
    mean = np.exp(1 + 2 * np.sin(4 * sites[:, 0]) * sites[:, 1])
    if family == "binomial":  # a 0 or 1 tells little, so the field is steeper
        mean = mean**3 / (20 + mean**3)
    y = {
        "poisson": rng.poisson(mean),
        "binomial": rng.random(400) < mean,
        "gamma": rng.gamma(5, mean / 5),
    }[family].astype(float)
    method = fitted(kind, Sample(sites, y, SQUARE, False, family=family))
    assert np.sqrt(np.mean((method.predict(sites) - mean) ** 2)) < 0.7 * mean.std()
