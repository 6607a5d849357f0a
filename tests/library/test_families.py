"""Counts, presence and positive responses, alone and with the other parts of a model."""

import pickle

import numpy as np
import pytest
import shapely
from dense import Dense
from numpy.testing import assert_allclose
from problems import COARSE, ELL, KNOTS, in_space, in_space_time, signal
from scipy import optimize, stats
from scipy.special import expit
from sklearn import config_context
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, cross_val_score

from stpde import (
    SRPDE,
    STPDE,
    ConvergenceError,
    DataWarning,
    Dirichlet,
    Fourier,
    InputError,
    Operator,
    Parabolic,
    SmoothingWarning,
    Splines,
    load,
)

LAWS = {
    "gaussian": lambda eta: stats.norm(eta, 0.3),
    "poisson": lambda eta: stats.poisson(np.exp(eta)),
    "binomial": lambda eta: stats.bernoulli(expit(eta)),
    "gamma": lambda eta: stats.gamma(4, scale=np.exp(eta) / 4),
}
X = in_space(250, 1)[0]
OFFSET = np.linspace(-1.5, 0, len(X))


def draw(family, eta):
    return LAWS[family](eta).rvs(random_state=0)


def counts(family):
    return draw(family, signal(X[:, :2]) + 0.5 * X[:, 2] + OFFSET)


@pytest.mark.parametrize("solver", ["dense", "sparse"])
@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma"])
def test_the_fit_maximises_the_penalised_likelihood(family, solver, use_solver):
    use_solver(solver)
    y = counts(family)
    model = SRPDE(COARSE, lambda_s=0.1, family=family).fit(X, y, offset=OFFSET)
    oracle = Dense(COARSE, X, y).fit(0.1)
    rows, penalty = np.hstack([oracle.W, oracle.B]), np.pad(oracle.P, (1, 0))
    best = np.r_[model.beta_, model.field(COARSE.nodes)]
    eta, shape = OFFSET + rows @ best, 4 if family == "gamma" else 1

    def log_density(eta):
        law = LAWS[family](eta)
        return (law.logpdf if family == "gamma" else law.logpmf)(y) / shape

    scores = (log_density(eta + 1e-5) - log_density(eta - 1e-5)) / 2e-5
    assert_allclose(rows.T @ scores, penalty @ best, atol=1e-6)

    mean, variance = LAWS[family](eta).stats()
    slope = variance if family == "binomial" else mean
    inverse = np.linalg.inv(rows.T * (slope**2 / variance / shape) @ rows + penalty)
    pearson = np.sum((y - mean) ** 2 / variance) / shape / (len(y) - model.edf_)
    spread = np.einsum("ij,jk,ik->i", rows, inverse, rows) * (pearson if family == "gamma" else 1)
    assert_allclose(model.predict(X, True, offset=OFFSET), [mean, slope * np.sqrt(spread)], 1e-6)


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma"])
def test_gcv_is_minimised(family):
    y = counts(family)

    def gcv(log_lambda):
        model = SRPDE(COARSE, lambda_s=np.exp(log_lambda), family=family)
        return model.fit(X, y, offset=OFFSET).gcv_

    least = optimize.minimize_scalar(gcv, bounds=(-8, 3), options={"xatol": 0.02}).fun
    assert SRPDE(COARSE, family=family).fit(X, y, offset=OFFSET).gcv_ < least * 1.0001


def test_a_share_of_trials_is_its_trials_one_by_one():
    trials = np.array([draw("binomial", signal(X[:, :2]) + shift) for shift in (-1, 0, 1)])
    model = SRPDE(COARSE, criterion="reml", family="binomial")
    apart = clone(model).fit(np.tile(X, (3, 1)), trials.ravel())
    together = model.fit(X, trials.mean(axis=0), sample_weight=3)
    assert_allclose(together.predict(X, True), apart.predict(X, True), atol=5e-3)


DRIFT = Operator(0.5, [0.2, 0], 0.1, 0.05)
HELD = Operator(dirichlet=Dirichlet(1.0, shapely.Point(0, 0)))


@pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")
@pytest.mark.parametrize(
    ("model", "solver"),
    [
        (STPDE(COARSE, family="poisson", operator=DRIFT), "dense"),
        (STPDE(COARSE, family="binomial", operator=DRIFT, time_basis=Splines(1)), "dense"),
        (STPDE(COARSE, family="gamma", time_basis=Fourier(4 * np.pi / 3, 2)), "two-level"),
        (STPDE(COARSE, operator=HELD, time_basis=Splines(3)), "two-level"),
        (Parabolic(COARSE, family="poisson", operator=DRIFT), "sparse"),
        (Parabolic(COARSE, times=KNOTS, initial=signal, operator=HELD), "sparse"),
    ],
)
def test_the_parts_compose_and_are_saved(model, solver, use_solver, tmp_path):
    use_solver(solver)
    table = in_space_time("panel", 60, 1)[0]
    table = table[table[:, 2] > 0]
    regions, w = (
        shapely.buffer(shapely.points(table[:, :2]), 0.1, quad_segs=2) & ELL,
        table[:, 3] - 2,
    )
    rows = {"times": table[:, [2]] - [0.75, 0], "covariates": w}
    truth = signal(table[:, :3] - [0, 0, 0.375])
    model = clone(model).set_params(criterion="reml")
    model.fit_areal(regions, draw(model.family, truth + 0.5 * w), 1, **rows)
    assert abs(model.beta_[0] - 0.5) < 3 * model.beta_posterior_se_[0]
    assert np.corrcoef(model.field(table[:, :3] - [0, 0, 0.375]), truth)[0, 1] > 0.7
    model.save(tmp_path / "model")
    expected = model.predict_areal(regions, return_std=True, **rows)
    for copy in (load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_allclose(copy.predict_areal(regions, return_std=True, **rows), expected, 1e-4)
        assert copy.summary() == model.summary()


@pytest.mark.parametrize(("family", "bad"), [("poisson", -1), ("binomial", 2), ("gamma", 0)])
def test_a_response_out_of_range_is_refused(family, bad):
    with pytest.raises(InputError, match=f"A {family} response must be .* in row 249"):
        SRPDE(COARSE, family=family).fit(X, np.r_[counts(family)[:-1], bad])


@pytest.mark.parametrize("lambda_s", [1, None])
def test_a_fit_that_diverges_says_why(lambda_s):
    with pytest.raises(ConvergenceError, match="diverges"):
        SRPDE(COARSE, lambda_s=lambda_s, family="binomial").fit(X, X[:, 2] > 2)
    with pytest.raises(InputError, match="Every response is 0"):
        SRPDE(COARSE, lambda_s=lambda_s, family="poisson").fit(X, np.zeros(len(X)))


def test_overdispersion_is_reported_at_a_given_lambda():
    X, _ = in_space(80)
    counts = 50 * np.random.default_rng(0).poisson(3, 80)
    with pytest.warns(SmoothingWarning, match="standard errors are too small"):
        SRPDE(COARSE, family="poisson", lambda_s=1).fit(X, counts)


def test_scores_use_the_offset_or_say_that_they_lack_it():
    model, y, folds = SRPDE(COARSE, lambda_s=0.1, family="poisson"), counts("poisson"), KFold(2)
    with config_context(enable_metadata_routing=True):
        scores = cross_val_score(model, X, y, cv=folds, params={"offset": OFFSET})
    for score, (used, held) in zip(scores, folds.split(X), strict=True):
        model.fit(X[used], y[used], offset=OFFSET[used])
        assert_allclose(score, r2_score(y[held], model.predict(X[held], offset=OFFSET[held])))
    with pytest.warns(DataWarning, match="score was given none"):
        model.score(X, y)
