"""Stations, smooth time and the panel back end, against universal kriging written out."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from stpde import InputError, Mesh, Model, load
from stpde.backends.routes import routes
from stpde.inference.estimation import Trial
from stpde.inference.posterior import Posterior
from stpde.models.additive import data
from stpde.models.additive.fit import Fit

pytestmark = pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")
FORMULA = (
    "z ~ w + field(x, y, t, dynamics='matern', stations=True, anisotropy=False) + ar1(t, by=w) "
    "+ field(x, y, anisotropy=False) + station(x, y) + within(w, x, y) + matern(t)"
)
FIELD, SLOPE, LASTING = "field(x, y, t)", "ar1(t, by=w)", "field(x, y)"


def matern(distances, length, nu):
    z = np.maximum(np.sqrt(8 * nu) * distances / length, 1e-12)
    return 2 ** (1 - nu) / gamma(nu) * z**nu * kv(nu, z)


@pytest.fixture(scope="module")
def table():
    """A panel with three cells missing, and then new sites, gaps, and times between and beyond."""
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 1, (11, 2))
    cells = [(s, t) for s in range(9) for t in (0, 1, 2, 4, 5)]
    cells = [cells[k] for k in rng.permutation(45)] + [(9, 1), (10, 2.5), (0, 7), (9, 7), (3, 3)]
    site, t = np.array(cells).T
    table = pd.DataFrame(sites[site.astype(int)], columns=["x", "y"]).assign(t=t, site=site)
    table["w"] = rng.normal(size=len(t)) + site / 5
    table["z"] = np.sin(4 * table.x + t / 2) + table.w + rng.normal(0, 0.3, len(t))
    return table.assign(fitted=np.arange(len(t)) < 42)


def covariance(table, p):
    distances, t = cdist(table[["x", "y"]], table[["x", "y"]]), table.t.to_numpy()
    lags, same, w = np.abs(t[:, None] - t), distances == 0, table.w.to_numpy()
    means = table.site.map(table[table.fitted].groupby("site").w.mean())
    within = (table.w - means).fillna(0).to_numpy()
    within = within / within[table.fitted].std()
    changing = matern(distances, p[FIELD, "range"], p[FIELD, "nu"]) + p[FIELD, "nugget"] ** 2 * same
    parts = {
        FIELD: changing * matern(lags, p[FIELD, "time_range"], p[FIELD, "time_nu"]),
        SLOPE: np.outer(w, w) * p[SLOPE, "rho"] ** lags,
        LASTING: matern(distances, p[LASTING, "range"], p[LASTING, "nu"]),
        "matern(t)": matern(lags, p["matern(t)", "time_range"], p["matern(t)", "time_nu"]),
        "station(x, y)": same,
        "within(w, x, y)": np.outer(within, within),
    }
    return sum(p[label, "sd"] ** 2 * part for label, part in parts.items())


@pytest.fixture(scope="module")
def model(table):
    return Model(FORMULA).fit(table[table.fitted])


@pytest.mark.parametrize("route", ["panel", "rows", "meshes"])
def test_every_back_end_equals_kriging(table, model, route):
    problem, effects = model.fit_.problem, model.fit_.effects
    fit = Fit(problem, effects, problem.start)
    design = fit.predictor.design(problem.data.rows)
    fit.route = routes([one.prior for one in effects], design, True, True)[route]
    fit.fix(np.array([one.start for one in fit.parameters]))
    p, old, mode = fit.reported(fit.values), table.fitted.to_numpy(), fit.trial.laplace.mode

    K, F, z = covariance(table, p), np.c_[np.ones(len(table)), table.w], table.z[old].to_numpy()
    V = K[old][:, old] + p["gaussian", "sigma"] ** 2 * np.eye(42)
    system = np.block([[V, F[old]], [F[old].T, np.zeros((2, 2))]])
    between = np.c_[K[:, old], F]
    weights = np.linalg.solve(system, between.T)
    P = np.linalg.inv(system)[:42, :42]
    likelihood = -(np.linalg.slogdet(system)[1] + z @ P @ z + 40 * np.log(2 * np.pi)) / 2
    assert fit.log_likelihood == pytest.approx(likelihood, abs=1e-5)

    rows = data.read_rows(problem.formula, table, like=problem.data.rows.table)
    mean, variance = Posterior(mode).moments(fit.target(rows))
    assert_allclose(mean + fit.level, z @ weights[:42], atol=1e-5)
    assert_allclose(Posterior(mode).covariance(fit.target(rows)), K - between @ weights, atol=1e-5)
    assert_allclose(variance, np.diag(K - between @ weights), atol=1e-5)
    assert_allclose(mode.factor.fitted_variances, variance[old], atol=1e-5)
    assert mode.factor.edf == pytest.approx(np.trace(weights[:42, :42]), abs=1e-4)

    steps = 1e-4 * np.eye(len(fit.trial.x))
    scores = [[Trial(fit.estimation, fit.trial.x + s * h).score for h in steps] for s in (1, -1)]
    assert_allclose(fit.trial.gradient, np.subtract(*scores) / 2e-4, atol=1e-3)

    kept = np.r_[table.site[old] > 1, True, True]  # as cross-validation leaves out sites
    fewer = mode.factor.weights * np.where(kept[:42], 1, 1e-12)
    weights = np.linalg.solve(system[kept][:, kept], between[old][:, kept].T)[:-2]
    refit = mode.factor.backend.factorise(fewer).smooth(fewer * z)
    assert_allclose(refit.fitted, z[kept[:42]] @ weights, atol=1e-5)


def test_draws_totals_and_saving(table, model, tmp_path):
    mean, se = model.predict(table, return_std=True)
    assert_allclose(model.simulate(table, 3000, seed=0).std(axis=0), se, rtol=0.08)
    model.save(tmp_path / "model.stpde")
    assert_allclose(load(tmp_path / "model.stpde").predict(table, True), [mean, se], atol=1e-8)
    # The stations' effects average out over even a tiny region.
    new = table[-2:-1]
    speck = shapely.points(new.x, new.y)[0].buffer(1e-4)
    over = model.predict(new, True, regions=[speck])
    assert over[0] == pytest.approx(mean[-2], abs=1e-3) and over[1] < se[-2]


def test_the_shore_term_finds_a_lakes_depth():
    rng, lake = np.random.default_rng(0), shapely.box(0, 0, 6, 2) | shapely.box(0, 0, 2, 5)
    mesh, points = Mesh.from_polygon(lake, n_nodes=50), rng.uniform(0, 6, (600, 2))
    soundings = pd.DataFrame(points[mesh.contains(points)], columns=["x", "y"])
    depth = np.sqrt(shapely.distance(lake.boundary, shapely.points(soundings)))
    soundings["z"] = depth + rng.normal(0, 0.05, len(depth))
    model = Model("z ~ shore(x, y)", mesh).fit(soundings[:80])
    assert np.std(model.predict(soundings) - depth) < 0.025


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("shore(x, y)", "needs a mesh"),
        ("within(site, x, y)", "does not change at any site"),
        ("field(x, y, nodes=2)", "nodes"),
        ("field(x, y, stations=2)", "stations"),
    ],
)
def test_refusals(table, term, message):
    with pytest.raises(InputError, match=message):
        Model(f"z ~ {term}").fit(table)
