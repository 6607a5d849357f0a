"""From rows to curves; functional kriging; and the validation indices."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joint_gaussian import matern, splines
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist
from soundings import soundings

from stpde import DataWarning
from stpde.functional import FDCM, FUKP, OKFD, PKFD, validate
from stpde.functional.basis import ProfileBasis
from stpde.functional.profiles import Profiles
from stpde.functional.smoothing import Smoother
from stpde.functional.timeline import Timeline

X, y = soundings(10, 6, 5)
X = X[:, :4]
OWNER = np.unique(X[:, :3], axis=0, return_inverse=True)[1]
QUICK = {"n_basis": 5, "nu": 0.5}


@given(st.integers(0, 999), st.floats(-6, 2))
def test_each_curve_minimises_its_penalised_sum_of_squares(seed, power):
    rng, knots = np.random.default_rng(seed), np.linspace(0, 1, 5)
    table = np.column_stack([np.arange(60) % 3, np.zeros((60, 2)), rng.random(60)])
    profiles = Profiles.of(table, rng.normal(size=60), Timeline(0, 1))
    ours = Smoother(profiles, ProfileBasis(knots)).coefficients(profiles.y, 10**power)
    bends = BSpline(np.pad(knots, 3, "edge"), np.eye(7), 3)((np.arange(4000) + 0.5) / 4000, 2)
    penalty, phi = 10**power * bends.T @ bends / 4000, splines(knots, profiles.levels)
    mean = np.linalg.lstsq(phi, profiles.y)[0]
    for number in range(3):
        own, values = phi[profiles.owner == number], profiles.y[profiles.owner == number]
        exact = np.linalg.solve(own.T @ own + penalty, own.T @ values + penalty @ mean)
        assert_allclose(ours[number], exact, atol=1e-4 * np.abs(exact).max())


def test_the_hermite_step_lets_few_levels_carry_many_splines():
    table = np.array([[x, x % 2, 0, u] for x in range(4) for u in (0, 0.2, 0.5, 0.7, 1)])
    values, knots = table[:, 0] * table[:, 3], np.linspace(0, 1, 7)
    model = OKFD(knots=knots, hermite=True, nu=0.5).fit(table, values)
    lines = np.outer(range(4), model.levels_)
    assert_allclose(model.kriging_.residuals, lines, atol=1e-6)


def test_short_and_sparse_profiles_are_reported():
    gone = ((OWNER == 3) & (X[:, 3] > 0.4)) | ((OWNER == 7) & (X[:, 3] > 0.1) & (X[:, 3] < 1))
    with pytest.warns(DataWarning, match="Left out 2 of .* 1 short of an end, and 1 with under 5"):
        model = OKFD(**QUICK).fit(X[~gone], y[~gone])
    dropped = model.dropped_.set_index("reason")
    assert_allclose(dropped.loc[["short", "sparse"]], [X[k == OWNER][0, :3] for k in (3, 7)])
    assert np.isnan(model.predict([[0.5, 0.5, 0, 1.2]], return_std=True)).all()


def test_one_long_profile_does_not_make_the_others_short():
    deeper = np.where(OWNER[:, None] == 0, X * [1, 1, 1, 2], X)
    with pytest.warns(DataWarning, match="measurements beyond the knots, 0 to 1"):
        assert OKFD(**QUICK).fit(deeper, y).dropped_.empty


@pytest.mark.parametrize(
    ("times", "step"), [([0, 1, 3], 1), ([0, 1.5, 2.5], 0.5), ([0, 31, 59, 90], 1), ([4], 1)]
)
def test_the_time_step_is_the_longest_that_the_times_keep_to(times, step):
    assert Timeline.of(np.array(times, dtype=float), None).step == pytest.approx(step)


def ordinary_kriging(variogram, sites, target):
    """The weights, from the covariance form of the system."""

    def covariance(a, b):
        return variogram.sill * matern(cdist(a, b), variogram.family.nu, variogram.scale)

    among = covariance(sites, sites) + variogram.nugget * np.eye(len(sites))
    to_target, ones = covariance(sites, target[None])[:, 0], np.ones(len(sites))
    simple, mean = np.linalg.solve(among, np.column_stack([to_target, ones])).T
    weights = simple + mean * (1 - simple.sum()) / mean.sum()
    return weights, variogram.sill - 2 * weights @ to_target + weights @ among @ weights


@pytest.mark.parametrize("kind", [OKFD, PKFD])
def test_functional_kriging_solves_the_kriging_equations(kind):
    model, target = kind(5, nu=1.5).fit(X, y), np.array([0.4, 0.6])
    now = model.profiles_.steps == 2
    rows = np.column_stack([np.tile([*target, 2], (5, 1)), model.levels_])
    mean, se = model.predict(rows, return_std=True)
    for q, variogram in enumerate(model.variograms_ * (5 if kind is OKFD else 1)):
        weights, variance = ordinary_kriging(variogram, model.profiles_.sites[now], target)
        assert mean[q] == pytest.approx(weights @ model.kriging_.residuals[now, q], abs=1e-7)
        assert kind is OKFD or se[q] ** 2 == pytest.approx(variance)


def test_functional_cross_validation_leaves_each_profile_out_and_takes_the_best():
    model = OKFD(5).fit(X, y)
    profiles, errors = model.profiles_, []
    for number, site in enumerate(profiles.sites):
        others = (profiles.steps == profiles.steps[number]) & (np.arange(len(profiles)) != number)
        weights, _ = ordinary_kriging(model.variograms_[0], profiles.sites[others], site)
        own, curve = profiles.owner == number, weights @ model.kriging_.residuals[others]
        errors += [profiles.y[own] - model.basis_.values(profiles.levels[own]) @ curve]
    assert model.fcv_ == pytest.approx(np.mean(np.concatenate(errors) ** 2))
    assert model.fcv_ < OKFD(5, smoothing=1e3).fit(X, y).fcv_


def universal_kriging(variogram, known, target):
    """The weights by generalised least squares, for rows of x, y and further regressors."""

    def covariance(a, b):
        return variogram.sill * matern(cdist(a, b), variogram.family.nu, variogram.scale)

    sites, design = known[:, :2], np.column_stack([np.ones(len(known)), known])
    precision = np.linalg.inv(covariance(sites, sites) + variogram.nugget * np.eye(len(sites)))
    simple = precision @ covariance(sites, target[None, :2])[:, 0]
    slack = np.r_[1, target] - design.T @ simple
    return simple + precision @ design @ np.linalg.solve(design.T @ precision @ design, slack)


def test_fukp_is_universal_kriging_of_the_curves_themselves():
    # The second covariate is the same at all sites, so it constrains no time's weights.
    table = np.column_stack([X, np.sin(9 * X[:, 0] + X[:, 2]), X[:, 2] ** 2])
    model = FUKP(5, nu=1.5).fit(table, y)
    profiles, variogram = model.profiles_, model.variograms_[0]
    curves = Smoother(profiles, model.basis_).coefficients(profiles.y, model.smoothing_)
    regressors = profiles.X[profiles.starts][:, [0, 1, 4]]
    now = profiles.steps == 2
    rows = np.array([[1.2, 0.6, 2, u, w, 4] for w in (0.3, -1) for u in model.levels_])
    mean, se = (part.reshape(2, 5) for part in model.predict(rows, return_std=True))
    for k, target in enumerate(rows[::5, [0, 1, 4]]):
        weights = universal_kriging(variogram, regressors[now], target)
        assert_allclose(mean[k], weights @ curves[now], atol=1e-6)
        contrast, places = np.r_[weights, -1], np.vstack([regressors[now], target])[:, :2]
        for one, error in zip(model.kriging_.variograms, se[k], strict=True):
            signal = one.sill * matern(cdist(places, places), 1.5, one.scale)
            assert error**2 == pytest.approx(
                contrast @ signal @ contrast + one.nugget * weights @ weights
            )


def test_fukp_is_cross_validated_with_its_own_weights():
    table, values = soundings(8, 3, 5, missing=0)
    model = FUKP(**QUICK).fit(table[:, :4], values)
    profiles, errors = model.profiles_, []
    curves = Smoother(profiles, model.basis_).coefficients(profiles.y, model.smoothing_)
    for number, site in enumerate(profiles.sites):
        others = (profiles.steps == profiles.steps[number]) & (np.arange(len(profiles)) != number)
        curve = (
            universal_kriging(model.variograms_[0], profiles.sites[others], site) @ curves[others]
        )
        own = profiles.owner == number
        errors += [profiles.y[own] - model.basis_.values(profiles.levels[own]) @ curve]
    assert model.fcv_ == pytest.approx(np.mean(np.concatenate(errors) ** 2))


@pytest.mark.parametrize("n_left", [1, 2, 3])
def test_fukp_takes_the_pooled_slopes_at_a_time_with_too_few_profiles(n_left):
    kept = ~np.isin(OWNER, np.unique(OWNER[X[:, 2] == 2])[n_left:])
    model = FUKP(**QUICK).fit(X[kept], y[kept])
    now, row = model.profiles_.steps == 2, np.array([[0.4, 0.6, 2, model.levels_[1]]])
    weights, _ = ordinary_kriging(model.variograms_[0], model.profiles_.sites[now], row[0, :2])
    drift = model.kriging_.drift.at(row, model.basis_.values(row[:, 3]))
    assert_allclose(model.predict(row), drift + weights @ model.kriging_.residuals[now, 1])


@pytest.mark.parametrize("kind", [OKFD, FUKP])
def test_the_noise_variance_is_that_of_the_measurements_about_a_smooth_field(kind):
    rng = np.random.default_rng(0)
    sites, levels = rng.random((25, 2)), np.linspace(0, 1, 30)
    table = np.array([[*site, t, u] for t in range(8) for site in sites for u in levels])
    field = np.sin(2 * table[:, 0] + table[:, 2]) * (1 + table[:, 3])
    own = rng.normal(0, 0.3, 200).repeat(30) + rng.normal(0, 0.4, len(table))
    model = kind(5, nu=2.5).fit(table, field + own)
    assert model.noise_variance(table).mean() == pytest.approx(0.3**2 + 0.4**2, rel=0.1)


@pytest.mark.parametrize("kind", [FDCM, OKFD, PKFD])
def test_a_drift_carries_a_trend_across_the_date_line(kind):
    def trend(table):
        return table[:, 0] % 360 * (1 + table[:, 3]) - 2 * table[:, 1]

    degrees, far = X * [20, 20, 1, 1] + [170, 0, 0, 0], np.array([[-150, 40, 2, 0.3]])
    degrees[:, 0] = (degrees[:, 0] + 180) % 360 - 180
    model = kind(geographic=True, drift=True, smoothing=1e-8, **QUICK)
    gain = model.fit(degrees, y + trend(degrees)).predict(far) - model.fit(degrees, y).predict(far)
    assert_allclose(gain, trend(far), rtol=1e-4)


def test_the_indices_are_those_of_their_definitions():
    table = pd.DataFrame(X, columns=["east", "north", "day", "depth"])
    result = validate(FDCM(**QUICK), table, y, bands=[0, 0.3, 1])
    values = result.values
    assert len(values[["x", "y"]].drop_duplicates()) == 3
    assert not np.isin(result.model.profiles_.sites[:, 0], values.x).any()
    assert_allclose(values.measured, y[values.index])
    assert_allclose(values.predicted, result.model.predict(table.loc[values.index]))
    place = tuple(values.iloc[0][["x", "y", "t"]])
    one = values[(values[["x", "y", "t"]] == list(place)).all(axis=1)]
    for family, reference, estimate in [
        ("smoothing", "measured", "smoothed"),
        ("prediction", "measured", "predicted"),
        ("curves", "smoothed", "predicted"),
        ("simplification", "unsimplified", "predicted"),
    ]:
        for ours, rows in [
            (result.overall.loc[family], values),
            (result.by_band.loc[family, 0.3, 1], values[values.u >= 0.3]),
            (result.by_profile.loc[family, *place], one),
        ]:
            errors = rows[reference] - rows[estimate]
            mse = np.mean(errors**2)
            expected = [len(rows), errors.mean(), mse, mse**0.5, 1 - mse / np.var(rows[reference])]
            assert_allclose(ours, expected, atol=1e-12)
    errors = result.overall.rmse
    assert errors["smoothing"] < 0.01 < errors["simplification"] < errors["prediction"]
