"""`Model` on what users bring. No warning but ours may reach them."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import shapely
from model.cases import FAMILIES, SHORE
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from stpde import (
    SRPDE,
    ConvergenceError,
    DataWarning,
    Dirichlet,
    InputError,
    Mesh,
    Model,
    Operator,
    SmoothingWarning,
)

FORMULA = "z ~ w + s(v, k=6) + field(x, y, t, nu=1, anisotropy=False)"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def model(panel):
    return Model(FORMULA).fit(panel)


def read_only(table):
    columns = {name: table[name].to_numpy().copy() for name in table}
    for column in columns.values():
        column.flags.writeable = False
    return columns


GUISES = {
    "zoned dates over a change of clocks": lambda d: d.assign(
        t=pd.Timestamp("2020-03-20", tz="Europe/Rome") + pd.to_timedelta(7 * d.t, "D")
    ),
    "UTM and seconds since 1970": lambda d: d.assign(
        x=5e5 + 1e3 * d.x, y=5e6 + 1e3 * d.y, t=1.6e9 + 3600 * d.t, v=1.6e9 + d.v, w=5e6 + d.w
    ),
    "sites 1e-12 apart": lambda d: d.assign(x=d.x + 1e-12 * d.w, t=d.t + 1e-12 * d.v),
    "an index that repeats": lambda d: d.set_index(d.g.to_numpy()),
    "read-only integers": lambda d: read_only(d.assign(t=d.t.astype("uint8"))),
}


@pytest.mark.parametrize("guise", GUISES)
def test_the_same_data_give_the_same_fit(guise, panel, model):
    table = GUISES[guise](panel)
    assert_allclose(clone(model).fit(table).predict(table), model.predict(panel), atol=2e-3)


@pytest.mark.parametrize(("shift", "scale"), [(300, 1), (0, 1e-8)])
def test_the_units_of_the_response_do_not_matter(shift, scale, panel, model):
    mean, se = clone(model).fit(panel.assign(z=shift + scale * panel.z)).predict(panel, True)
    assert_allclose([(mean - shift) / scale, se / scale], model.predict(panel, True), atol=1e-4)


def test_refitting_forgets_and_rows_of_weight_zero_are_absent(panel, model):
    again = pickle.loads(pickle.dumps(model))
    assert again.get_params() == model.get_params()
    assert again.summary() == model.summary()
    table = pd.concat([panel, panel[:9].assign(z=99, t=17, v=50)])
    again.fit(panel[:45]).fit(table, np.arange(69) < 60)
    assert_array_equal(again.predict(panel, True), model.predict(panel, True))
    assert again.coefficients_.equals(model.coefficients_)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_constant_response_is_predicted(family, panel):
    value = 0.5 if family == "binomial" else 3
    model = Model("z ~ field(x, y)", family=family).fit(panel.assign(z=value), np.full(60, 2))
    mean, se = model.predict(panel[:1], True)
    assert mean == pytest.approx(value)
    counts = {"binomial": 0.25, "poisson": 3, "negative_binomial": 3}
    assert se**2 == pytest.approx(counts.get(family, 0) / 120, abs=1e-6)


def test_sites_on_a_line_are_enough(panel):
    table = panel.assign(y=2 * panel.x, z=np.sin(panel.x) + panel.w / 10)
    assert Model("z ~ field(x, y)").fit(table).score(table) > 0.95


def test_gross_outliers_leave_a_student_fit_alone(panel):
    table = panel.assign(z=panel.w + panel.v / 20 + 1e6 * (panel.index % 20 == 7))
    model = Model("z ~ w + s(x)", family="student").fit(table)
    assert_allclose(model.predict(table), panel.w + 0.15, atol=0.1)


def test_tables_of_one_row_and_of_none(panel, model):
    for table in (panel[:1], panel[:0]):
        assert (
            model.predict(table, True)[1].shape == model.log_density(table).shape == (len(table),)
        )
        assert model.prediction_interval(table).shape == model.simulate(table, 2).T.shape
        with pytest.raises(InputError, match="two rows"):
            model.score(table)
        with pytest.raises(InputError, match=r"no rows|1 distinct"):
            clone(model).fit(table)


def test_a_mean_that_overflows_is_infinite(panel):
    model, far = Model("c ~ z + s(v)", family="poisson").fit(panel), panel[:1].assign(z=1e4)
    assert model.predict(far) == model.simulate(far, 1, 0) == np.inf
    with pytest.warns(SmoothingWarning, match="far beyond the data"):
        assert model.total(far).estimate.item() == np.inf


def test_a_total_is_at_least_as_uncertain_as_its_linear_part(panel):
    model, far = Model("c ~ w", family="negative_binomial").fit(panel), panel[:1].assign(w=60)
    (eta,), (se,) = model.predict(far, True, "link")
    with pytest.warns(SmoothingWarning, match="hardly known"):
        total = model.total(far).iloc[0]
    assert se > 5 and total.se == pytest.approx(total.estimate * se, rel=1e-3)
    ends = np.log([total.lower, total.upper])
    assert_allclose(ends, eta + np.array([-1.96, 1.96]) * se, atol=0.3 * se)


def test_known_values_on_the_shore_leave_no_intercept(panel):
    """The first sites see only nodes of the shore, so the field has no variance there."""
    mesh, table = Mesh.from_polygon(shapely.box(0, 0, 4, 3), n_nodes=900), panel.copy()
    table.loc[:2, ["x", "y"]] = [[0, 0], [4, 1], [2, 3]]
    model = Model("z ~ w + pde(x, y, dirichlet=2, lambda_s=0.1)", mesh).fit(table)
    preset = SRPDE(mesh, operator=Operator(dirichlet=Dirichlet(2)), lambda_s=0.1)
    X = table[["x", "y", "w"]]
    assert_allclose(model.predict(table), preset.fit(X, table.z).predict(X), atol=1e-5)
    assert_allclose(model.predict(table[:3].assign(w=0)), 2, atol=1e-5)


def test_residuals_have_unit_variance_where_the_noise_is_hardly_known():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.random((200, 2)), columns=["x", "y"])
    lags = np.hypot(*(table.to_numpy()[:, None] - table.to_numpy()).T)
    table["z"] = np.linalg.cholesky(np.exp(-lags / 0.2) + 0.03 * np.eye(200)) @ rng.normal(size=200)
    model = Model("z ~ field(x, y, nu=0.5, anisotropy=False)").fit(table)
    variances = [model.residuals(seed).var() for seed in range(30)]
    assert np.mean(variances) == pytest.approx(1, abs=0.05)
    assert np.std(variances) < 1.3 * np.sqrt(2 / 200)


def test_bad_arguments_are_refused(panel, model):
    for call in (
        lambda: model.simulate(panel, None),
        lambda: model.variogram(None),
        lambda: model.predict(panel, terms=5),
        lambda: model.total(np.ones((1, 3)), regions=[shapely.box(0, 0, 1, 1)]),
    ):
        with pytest.raises(InputError):
            call()


def test_bursts_of_readings_are_distinct_times():
    """A second is within a millionth of these months, as rounding would be."""
    t = np.add.outer(3e6 * np.arange(4), np.arange(40)).ravel()
    table = {"t": t, "z": np.sin(t / 3) + np.random.default_rng(0).normal(0, 0.1, len(t))}
    with pytest.warns(SmoothingWarning, match="passes through"):
        model = Model("z ~ ar1(t)").fit(table)
    assert model.score(table) > 0.95


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_an_interval_sums_its_days(family):
    rng, t = np.random.default_rng(0), np.tile(np.arange(100.0), 2)
    table = {"t": t, "c": rng.poisson(5 * np.exp(np.sin(t) / 2))}
    model = Model("c ~ ar1(t, rho=0.5)", family=family).fit(table)
    days, whole = {"t": np.arange(20.0, 180)}, {"t": [19.5], "end": [179.5]}
    assert_allclose(model.total(whole, until="end"), model.total(days), rtol=0.02)
    mean, se = model.predict(whole, True, "link", until="end")
    assert mean == pytest.approx(model.predict(days, scale="link").mean())
    assert se == pytest.approx(model.simulate(days, 2_000, 0, scale="link").mean(1).std(), rel=0.05)


def test_totals_integrate_over_the_water(panel):
    model = Model("z ~ x + field(x, y, nu=1, subdivisions=1, range=3)", SHORE).fit(panel)
    regions = [shapely.box(1, 1, 3, 5), shapely.box(0, 0, 1, 1), shapely.box(8, 8, 9, 9)]
    with pytest.warns(DataWarning, match="leaves out 1 row"):
        totals = model.total({}, by=[0, 1, 2], regions=regions)[:2]
    wet = shapely.intersection(regions[:2], SHORE.outline)
    expected = model.predict({}, True, regions=wet) * shapely.area(wet)
    assert_allclose([totals.estimate, totals.se], expected, rtol=2e-3)
    assert_allclose(model.predict({}, regions=regions[:2]), model.predict({}, regions=wet))


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("w ~ (1 | g)", "gaussian", r"variance of \(1 \| g\) collapsed"),
        ("z ~ (1 | w)", "gaussian", "a level for every row"),
        ("I(x > 2) ~ field(x, y, nu=1)", "binomial", r"separate.*Drop field\(x, y\)"),
        ("I(g == 'a') ~ (1 | g)", "binomial", r"separate.*Drop \(1 \| g\)"),
        ("c ~ 1", "poisson", "negative_binomial"),
        ("I(c / 3) ~ w", "negative_binomial", "whole number"),
    ],
)
def test_a_doubtful_fit_says_why(formula, family, message, panel):
    with pytest.warns(SmoothingWarning, match=message):
        model = Model(formula, family=family).fit(panel)
    lower, upper = model.prediction_interval(panel[:5]).T
    assert (lower <= upper).all()


def test_heavy_censoring_is_fitted():
    rng = np.random.default_rng(0)
    w = rng.normal(size=400)
    z = [f"{value}" if value > 1.7 else "<1.7" for value in rng.normal(w)]
    slope = Model("z ~ w", family="censored_gaussian").fit({"z": z, "w": w}).coefficients_.loc["w"]
    assert slope.lower < 1 < slope.upper < 1.6


@pytest.mark.parametrize(
    ("formula", "family", "cause"),
    [
        ("I(c * (g != 'a')) ~ g + s(v)", "poisson", "the level 'a' of g"),
        ("I(c * (g != 'c')) ~ g + s(v)", "tweedie", "the level 'c' of g"),
        ("I(g == 'b') ~ g + s(v)", "binomial", "the level '.' of g"),
        ("I(w > 0) ~ v + w", "binomial", "w"),
    ],
)
def test_a_divergence_names_its_cause(formula, family, cause, panel):
    with pytest.raises(ConvergenceError, match=f"likeliest cause is {cause}"):
        Model(formula, family=family).fit(panel)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("feild(x, y)", "Did you mean 'field'"),
        ("field(x, y, rang=1)", "Did you mean 'range'"),
        ("field(x, y, t, dynamics='ar')", "'iid' or 'ar1' or 'rw'"),
        ("field(x, y, a=1000)", "no option 'a'"),
        ("field(x, y, angle=10)", "axis_ratio and angle together"),
        ("field(x, y, range=1e90)", "out of all proportion"),
        ("field(x, y, subdivisions=1000)", "limit is 500,000"),
        ("field(I(1e200 * x), y)", "other units"),
        ("s(I(1e-200 * v), k=None)", "other units"),
        ("I(1e200 * w)", "other units"),
        ("(0 + I(1e200 * w) | g)", "other units"),
        ("s(x, y)", r"use field\(x, y\)"),
        ("s(g, bs='re')", r"as \(1 \| g\)"),
        ("ar1(t, rho=1)", "rho cannot be 1"),
    ],
)
def test_a_bad_term_is_refused_by_name(term, message, panel):
    with pytest.raises(InputError, match=message):
        Model(f"z ~ {term}").fit(panel)


@pytest.mark.parametrize(
    ("term", "mesh", "n", "message"),
    [
        ("field(x, y, t)", None, 5_000, "5,000 distinct times"),
        ("field(x, y, t, subdivisions=2)", SHORE, 50_000, "unknowns"),
        ("field(x, y, t, subdivisions=1, nu=0.5)", SHORE, 40_000, "precision|factor"),
        ("ar1(t)", None, 100_001, "to 100,000"),
        ("s(x, k=500)", None, 400_001, "cells"),
    ],
)
def test_limits_hold_before_memory_is_taken(term, mesh, n, message):
    rng = np.random.default_rng(0)
    table = dict(zip("xyz", rng.random((3, n)), strict=True)) | {"t": np.arange(n)}
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            Model(f"z ~ {term}", mesh).fit(table)
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()


def test_many_levels_may_be_nested_but_not_crossed(monkeypatch):
    monkeypatch.setattr("stpde.backends.assembly.MAX_CROSSED_LEVELS", 20)
    rng = np.random.default_rng(0)
    a, b = rng.integers(100, size=(2, 2_000))
    table = {"a": a, "b": b, "pair": a // 2, "z": rng.normal(np.sin(a) + np.sin(a // 2))}
    Model("z ~ (1 | a) + (1 | pair)").fit(table)
    with pytest.raises(InputError, match="crossed factors have 100 and 100 levels"):
        Model("z ~ (1 | a) + (1 | b)").fit(table)
