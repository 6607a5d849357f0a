"""The averages' formulas, against dense algebra and each other; and saving."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

from stpde import AutoModel, InputError, Mesh, Model, load, plot
from stpde.models.auto import evidence, validation
from stpde.models.auto.fitter import Fitter, Recipe
from stpde.models.auto.transforms import LOG, ROOT

pytestmark = pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")
LAKE = Mesh.from_polygon(shapely.box(0, 0, 2, 2) - shapely.box(0.9, 1.2, 1.1, 2), n_nodes=40)
SAVED = Path(__file__).parents[1] / "saved"


def survey(n=70, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(0, 2, (2 * n, 3)), columns=["east", "north", "sea depth"])
    X = X[LAKE.contains(X[["east", "north"]])][:n]
    z = np.sin(3 * X.east) * np.cos(2 * X.north) + 2 * X["sea depth"] + rng.normal(0, 0.3, n) - 3
    return X, z.rename("z")


@pytest.fixture(scope="module")
def model():
    fitted = AutoModel(LAKE).fit(*survey())
    assert len(fitted.members_) > 1
    return fitted


def test_the_prediction_is_the_field_plus_the_effects(model):
    X, _ = survey(20, seed=1)
    mean, se = model.predict(X, return_std=True)
    assert_allclose(mean, model.field(X) + X["sea depth"] * model.beta_[0])
    assert_allclose(model.predict(X, offset=1), mean + 1)
    assert_allclose(model.predict(survey()[0]), model.fitted_values_, atol=1e-6)
    grid = model.grid(0.5, covariates=[1])
    cells = np.c_[np.tile(grid.x, 4), np.repeat(grid.y, 4), np.ones(16)]
    assert_allclose(
        [grid["field"].values.ravel(), grid.se.values.ravel()], model.predict(cells, True)
    )
    assert (model.prediction_std(X) > se).all() and model.members_.weight.sum() == pytest.approx(1)


def test_the_effects_errors_are_as_large_as_they_claim():
    fits = [AutoModel().fit(*survey(seed=seed)) for seed in range(40)]
    scores = [(fit.beta_[0] - 2) / fit.beta_posterior_se_[0] for fit in fits]
    assert abs(np.mean(scores)) < 0.4 and 0.75 < np.std(scores) < 1.3


def test_sampling_errors_are_those_of_the_smoother(model):
    """The average is linear in y at given parameters, so nudging each row shows its weight."""
    y, (X, _), weights = model.data_.y, survey(3, seed=1), model.ensemble_.weights
    query = model._query(np.c_[X.to_numpy()[:, :2], np.zeros(3)])
    root = 0
    for weight, member in zip(weights, model.ensemble_.members, strict=True):
        factor, design = (
            member.fit.trial.laplace.mode.factor,
            member.fit.predictor.design(member.rows(query)),
        )
        smoother = factor.mean(design, factor.smooth(np.diag(factor.weights)).coefficients)
        assert_allclose(smoother @ y, member.moments(query, False)[0], atol=1e-6)
        root += weight * smoother * member.fit.family_values[0]
    assert_allclose(model.field_covariance(X, kind="sampling"), root @ root.T, atol=1e-8)
    assert_allclose(model.field_se(X, "sampling"), np.linalg.norm(root, axis=1))
    assert (model.field_se(X, "sampling") < model.field_se(X)).all()
    assert 0 < model.beta_se_[0] < model.beta_posterior_se_[0]


def test_covariances_and_means_over_regions_agree(model):
    points = np.array([[0.5, 0.5], [0.55, 0.5], [1.5, 1.5], [1, 1.9]])  # the last is on land
    covariance = model.field_covariance(points)
    assert_allclose(covariance.diagonal(), model.field_se(points) ** 2, rtol=1e-5)
    assert_allclose(model.field_covariance(points[:1], points[1:]), covariance[:1, 1:], atol=1e-7)
    cells = np.mgrid[0.21:0.6:0.02, 0.21:0.6:0.02].reshape(2, -1).T
    total, se = model.predict_areal(
        [shapely.box(0.2, 0.2, 0.6, 0.6)], covariates=[0], total=True, return_std=True
    )
    assert total == pytest.approx(0.16 * model.field(cells).mean(), rel=2e-3)
    assert se == pytest.approx(0.16 * np.sqrt(model.field_covariance(cells).mean()), rel=0.03)


def test_held_out_rows_are_those_of_a_refit(model):
    fitter = Fitter(model.data_, model.region_, model.family_)
    whole = fitter.fitted(Recipe(("field(_x, _y, barrier=False)",)))
    kept = np.arange(70) != 5
    fewer = fitter.among(kept).fitted(whole.recipe, whole, most_steps=0).member
    query = model._query(survey()[0].to_numpy()[~kept])
    assert validation.held_out(fitter, whole.member)[5] == pytest.approx(
        fewer.moments(query, False)[0, 0]
    )


def test_a_terms_gain_is_that_of_a_fit_with_the_rest_held(model):
    curved = model.data_._replace(y=model.data_.y + model.data_.covariates[:, 0] ** 2)
    fitter, term = Fitter(curved, None, model.family_), "s(_c0, k=8)"
    plain = fitter.fitted(Recipe(("field(_x, _y)",)))
    fits = [
        fitter.fitted(plain.recipe.plus([term]), plain, {(1, "sd"): sd}, most_steps=0)
        for sd in np.geomspace(0.05, 2, 15)
    ]
    gain = plain.member.fit.log_likelihood - max(one.member.fit.log_likelihood for one in fits)
    assert evidence.gain(fitter, plain, term) == pytest.approx(-2 * gain, abs=0.1)


def test_seasons_are_seldom_found_in_red_noise():
    rng, times = np.random.default_rng(0), np.arange(30.0)
    noise = rng.multivariate_normal(0 * times, 0.7 ** np.abs(times[:, None] - times), 60)
    assert sum(evidence.season(times, one) is not None for one in noise) <= 2
    assert evidence.season(times, noise[0] + 3 * np.sin(2 * np.pi * times / 12)) == 12
    assert evidence.season(times, noise[0] + 3 * np.sin(2 * np.pi * times / 5)) == pytest.approx(
        5, 0.03
    )


def test_the_way_back_from_a_transform():
    mean, variance = np.array([3.0]), np.array([0.25])
    lognormal = stats.lognorm(0.5, scale=np.exp(3))
    assert_allclose(np.ravel(LOG.moments(mean, variance)), [*lognormal.stats(), lognormal.mean()])
    assert_allclose(np.ravel(ROOT.moments(mean, variance)), [9.25, 9.125, 6], rtol=1e-6)


def test_the_density_of_transformed_amounts_has_their_mean():
    X, z = survey(120)
    model = AutoModel().fit(X[["east", "north"]], np.exp(z - 1.7 * X["sea depth"] + 3))
    assert any(one.transform for one in model.ensemble_.members)
    amounts = np.linspace(-8, 20, 2801) + 1e-3
    density = np.exp(model.log_density(np.tile([0.5, 0.2], (2801, 1)), amounts)) * 0.01
    assert density.sum() == pytest.approx(1, abs=2e-3)
    assert density @ amounts == pytest.approx(model.predict([[0.5, 0.2]])[0], rel=5e-3)


def test_a_formula_given_back_is_that_member(model):
    X, z = survey()
    assert "`sea depth`" in model.formula_ and model.formula_ in model.summary()
    again = Model(model.formula_, LAKE).fit(X.assign(z=z))
    new = survey(30, seed=1)[0]
    own = model.ensemble_.members[0].moments(model._query(new.to_numpy()), False)[0]
    assert np.std(again.predict(new) - own) < 0.08  # Model has no priors on the variances


def test_units_and_the_order_of_rows_do_not_matter():
    (X, z), order = survey(40), np.random.default_rng(0).permutation(40)
    moved = X * [1000, 1000, 0.01] + [5e5, 5e6, 0]
    other = AutoModel().fit(moved.iloc[order], 1e-6 * z.iloc[order])
    assert_allclose(1e6 * other.predict(moved), AutoModel().fit(X, z).predict(X), atol=1e-3)


@pytest.mark.parametrize("time", [False, True])
def test_a_constant_and_a_tiny_sample(time):
    X = np.random.default_rng(0).uniform(0, 1, (6, 2 + time))
    assert_allclose(AutoModel(time=time).fit(X, np.full(6, 7.0)).predict(X / 2), 7)
    assert np.isfinite(AutoModel(time=time).fit(X, X[:, 0] ** 2).predict(X / 2, True)).all()


def test_copies_predict_alike(model, tmp_path):
    X, _ = survey(10, seed=1)
    model.save(tmp_path / "model.stpde")
    for copy in [load(tmp_path / "model.stpde"), pickle.loads(pickle.dumps(model))]:
        assert_allclose(copy.predict(X, True), model.predict(X, True), atol=1e-9)
        assert copy.summary() == model.summary()
    assert clone(model).get_params() == model.get_params()


def test_the_first_format_still_opens():
    expected, model = (
        pd.read_csv(SAVED / "auto_version_1.csv"),
        load(SAVED / "auto_version_1.stpde"),
    )
    assert_allclose(model.predict(expected, True), expected[["mean", "se"]].T, rtol=1e-6)
    assert "Held out" in model.summary()
    for draw in [plot.residuals, plot.profile, plot.site_curves]:
        assert draw(model).axes


def test_the_profile_is_lowest_near_the_fit(model):
    lambdas, scores = model.profile(n_points=5)
    assert scores.argmin() == 2 and lambdas[2] == pytest.approx(model.lambda_s_)


@pytest.mark.parametrize(
    ("settings", "change", "message"),
    [
        ({"time": "yes"}, {}, "time must be True or False"),
        ({"family": "censored_gaussian"}, {}, "Detection limits"),
        ({"family": "poisson"}, {}, "poisson response"),
        ({"n_nodes": 2}, {}, "n_nodes"),
        ({"mesh": LAKE}, {"east": 5.0}, "outside the mesh"),
        ({"time": True}, {"sea depth": 1.0}, "1 distinct time"),
        ({}, {"sea depth": 1.0}, "`sea depth` cannot be told apart"),
        ({}, {"east": 1.0, "north": 1.0}, "1 distinct site"),
    ],
)
def test_refusals(settings, change, message):
    X, z = survey(20)
    with pytest.raises(InputError, match=message):
        AutoModel(**settings).fit(X.assign(**change), z)


def test_a_curve_far_from_zero_leaves_the_field_sound():
    X, z = survey(120)
    X["sea depth"] += 1_000
    model = AutoModel().fit(X, np.exp(z + (X["sea depth"] - 1_001) ** 2))
    middle = X.assign(**{"sea depth": X["sea depth"].mean()})
    assert not model.ensemble_.is_linear and np.ptp(model.field(X)) < 20
    assert_allclose(model.field(X) + middle["sea depth"] * model.beta_[0], model.predict(middle))
    grid = model.grid(0.5, se=False)["field"]
    assert grid[1, 1] == pytest.approx(model.field([[grid.x[1], grid.y[1]]])[0])


def test_means_over_intervals_with_covariates(tmp_path):
    rng = np.random.default_rng(0)
    sites, starts = np.repeat(rng.uniform(0, 1, (15, 2)), 5, axis=0), np.tile(np.arange(5.0), 15)
    w = rng.normal(size=(75, 2))
    y = np.cos(starts + sites[:, 0]) - np.cos(starts + 1 + sites[:, 0]) + w @ [2, -5]
    model = AutoModel(time=True, n_nodes=40)
    model.fit_areal(sites, rng.normal(y, 0.05), times=np.c_[starts, starts + 1], covariates=w)
    assert_allclose(model.beta_, [2, -5], atol=0.05)
    points = np.c_[sites, starts + 0.9][starts < 4]
    assert np.std(model.field(points) - np.sin(points[:, 2] + points[:, 0])) < 0.06
    model.save(tmp_path / "model.stpde")
    assert load(tmp_path / "model.stpde").summary() == model.summary()


def test_noise_that_was_entered_twice_is_no_pattern():
    rng = np.random.default_rng(0)
    X, y = rng.uniform(0, 1, (50, 2)), rng.normal(size=50)
    assert not AutoModel().fit(np.r_[X, X + 1e-7], np.r_[y, y]).held_out_.is_better
