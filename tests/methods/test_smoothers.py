"""The thin plate spline, the soap film and the GAM are what they claim to be."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from problems import ELL, in_space, in_space_time
from pygam import LinearGAM, l, te
from scipy.interpolate import RBFInterpolator

from competitors import Sample
from competitors.parts.cubic_spline import natural_spline_basis, natural_spline_modes
from competitors.parts.tensor_fit import Penalties, TensorFit, TensorSystem, tensor_fit
from competitors.py_gam import TensorGam
from competitors.soap_anisotropic import AnisotropicSoapFilm
from competitors.soap_film import SoapFilm, SoapFilmReml, film_outline
from competitors.thin_plate import ThinPlate, ThinPlateReml
from simulations.fields.sites import uniform_sites
from simulations.study import at_times
from stpde.backends.eigenbasis.design import TensorDesign
from stpde.inference.ridge_search import penalised_fit

DISC = shapely.Point(0, 0).buffer(1, quad_segs=32)


def test_at_full_rank_tps_is_scipys_thin_plate_spline():
    X, y = in_space(40)
    modes, new = ThinPlate().space_modes(ELL, X, False), in_space(20, seed=1)[0]
    basis = modes.values(X)
    ours = np.linalg.solve(basis.T @ basis + np.diag(1e-4 * modes.roughness[0]), basis.T @ y)
    # SciPy's kernel is r² log r, which is 8π times the Green's function.
    scale = np.ptp(X, axis=0).max()
    theirs = RBFInterpolator(X / scale, y, smoothing=8 * np.pi * 1e-4)
    assert_allclose(modes.values(new) @ ours, theirs(new / scale), atol=1e-7)


def disc_fit(target, group):
    """The error and the two penalties of the best fit to a function by one part of the basis."""
    points = np.random.default_rng(0).uniform(-1, 1, (4000, 2))
    points = points[shapely.contains_xy(DISC, points)]
    method = SoapFilm()
    method.knots_in_space_time = (25, 32)
    modes = method.space_modes(DISC, points, True)
    assert [group.sum() for group in modes.groups] == [25, 32]
    basis = modes.values(points) * modes.groups[group]
    coefficients = np.linalg.lstsq(basis, target(*points.T))[0]
    return np.abs(basis @ coefficients - target(*points.T)).max(), modes.roughness @ coefficients**2


def test_the_film_is_harmonic_with_its_boundary_penalised():
    error, penalties = disc_fit(lambda x, y: x**2 - y**2, group=0)
    assert error < 2e-3
    assert_allclose(
        penalties, [16 * np.pi, 0], rtol=0.01, atol=1e-12
    )  # ∫(cos 2θ)''² around the circle


def test_the_distortion_is_zero_on_the_boundary_with_its_laplacian_penalised():
    # Δf = 16(r² − 1), so both f and Δf vanish on the circle.
    error, penalties = disc_fit(lambda x, y: (x**2 + y**2 - 1) * (x**2 + y**2 - 3), group=1)
    assert error < 0.02
    assert_allclose(penalties, [0, 256 * np.pi / 3], rtol=0.02, atol=1e-12)


@pytest.fixture(scope="module")
def gam():
    sample, method = Sample(*in_space_time("gaps", 60, 1), ELL, True), TensorGam()
    method.splines_in_space_time = (6, 6, 5)
    method.fit(sample)
    return sample, method


def test_gam_predicts_as_pygam_does(gam):
    sample, method = gam
    new = in_space_time("scattered", 5, 1, seed=1)[0]
    # The basis is pyGAM's to rounding. The fit differs, as pyGAM's solver adds a ridge of √ε.
    rows = np.vstack([sample.X, new, in_space_time("scattered", 60, 1, seed=2)[0]])
    design, theirs = method._design(rows, method._terms), method.gam.predict(rows)
    basis = design.dense(np.arange(design.shape[1]))
    assert len(rows) > 2 * basis.shape[1]
    assert_allclose(basis @ np.linalg.lstsq(basis, theirs)[0], theirs, atol=1e-10)
    assert_allclose(method.predict(new), sample.y.mean() + method.gam.predict(new), atol=1e-5)


def test_each_gam_margin_is_at_the_optimum_of_pygams_own_fit(gam):
    sample, method = gam
    margins, y = list(method.gam.terms[0]), sample.y - sample.y.mean()

    def gcv(factors):
        tensor = te(
            *[
                margin.__class__(**settings(margin, factor))
                for margin, factor in zip(margins, factors, strict=True)
            ]
        )
        fit = LinearGAM(tensor + l(3, lam=0), fit_intercept=False).fit(sample.X, y)
        return np.sum((y - fit.predict(sample.X)) ** 2) / (len(y) - fit.statistics_["edof"]) ** 2

    def settings(margin, factor):
        kept = {"feature": margin.feature, "n_splines": margin.n_splines}
        return kept | {"edge_knots": margin.edge_knots_, "lam": margin.lam[0] * factor}

    best = gcv(np.ones(3))
    for step in np.vstack([np.eye(3), -np.eye(3)]):
        assert gcv(1.5**step) > best


def test_gam_is_pygams_with_more_coefficients_than_rows():
    (X, y), method = in_space(40), TensorGam()
    method.fit(Sample(X, y, ELL, False))
    assert len(method.gam.coef_) > len(y)
    assert_allclose(method.predict(X), y.mean() + method.gam.predict(X), atol=1e-4)


def tensor_problem(n_knots, orthogonal):
    """A banded system, and the same problem in the penalties' modes for the dense solver."""
    rng = np.random.default_rng(0)
    knots = np.cumsum(rng.uniform(0.5, 1.5, n_knots))
    site, times = np.repeat(np.arange(12), n_knots), np.tile(knots, 12)
    if not orthogonal:
        times = rng.uniform(knots[0], knots[-1], len(times))
    space, border = rng.normal(size=(12, 4)), rng.normal(size=(len(site), 3))
    y = space[site, 1] * np.sin(times) + border.sum(axis=1) + rng.normal(size=len(site))
    penalties = Penalties(np.array([[0, 1, 2, 5.0]]), np.ones((1, 4)), np.array([[0, 1, 3.0]]))
    basis, (modes, bending) = natural_spline_basis(knots, orthogonal), natural_spline_modes(knots)
    banded, dense = (TensorDesign(space, site, at(times), border) for at in (basis.values, modes))
    terms = [dense.per_column(penalties.in_space[0], 1), dense.per_column(1, bending)]
    terms.append(np.pad(penalties.on_border[0], (0, 4 * n_knots)))
    return TensorSystem(banded, basis, penalties, y), banded, dense, np.array(terms), y


@pytest.mark.parametrize("criterion", ["gcv", "reml"])
@pytest.mark.parametrize(("n_knots", "orthogonal"), [(3, False), (9, True), (80, False)])
def test_the_banded_fit_is_the_dense_one(n_knots, orthogonal, criterion):
    system, banded, dense, terms, y = tensor_problem(n_knots, orthogonal)
    lambdas = np.array([0.7, 20, 4])
    ours = TensorFit(system, lambdas, criterion)
    theirs = penalised_fit(dense, terms, y, criterion, lambdas).fit
    rows = dense.dense(np.arange(dense.shape[1]))
    weights = np.linalg.solve(rows.T @ rows + np.diag(lambdas @ terms), rows.T)
    leverages = np.einsum("ij,ji->i", rows, weights)
    assert_allclose(ours.predict(banded), rows @ (weights @ y), atol=1e-8)
    assert_allclose(ours.variances(banded), theirs.sigma2 * leverages, rtol=1e-7)
    assert ours.edf == pytest.approx(leverages.sum())
    assert_allclose(ours.gradient, theirs.gradient, rtol=5e-3, atol=0.02)


@pytest.mark.parametrize("criterion", ["gcv", "reml"])
def test_the_banded_search_finds_the_dense_optimum(criterion):
    system, _, dense, terms, y = tensor_problem(12, False)
    ours = penalised_fit(dense, terms, y, criterion, tensor_fit(system, criterion).lambdas).fit
    assert ours.score < penalised_fit(dense, terms, y, criterion).fit.score + 0.2


def daily(rough, n_sites=24, n_days=30):
    """Rows with gaps, and their truth: with a level for each day and each station if `rough`."""
    rng = np.random.default_rng(0)
    X = at_times(uniform_sites(ELL, n_sites, rng), np.arange(n_days, dtype=float))
    day, station = X[:, 2].astype(int), np.unique(X[:, 0], return_inverse=True)[1]
    levels = rng.normal(0, 2, n_days)[day] + rng.normal(0, 1, n_sites)[station]
    truth = np.sin(X[:, 0] + day / 20) + rough * levels
    return X, truth, truth + rng.normal(0, 0.3, len(X)), rng.random(len(X)) < 0.8


@pytest.mark.parametrize("kind", [ThinPlate, SoapFilmReml, TensorGam])
def test_a_long_series_follows_each_day_and_station(kind):
    (X, truth, y, seen), method = daily(rough=True), kind()
    method.basis_scale = 0.4  # to be quick
    method.fit(Sample(X[seen], y[seen], ELL, True))
    assert np.sqrt(np.mean((method.predict(X[~seen]) - truth[~seen]) ** 2)) < 0.2
    assert method.noise_variance() == pytest.approx(0.3**2, rel=0.2)
    # Next to a station its effect, whose variance is one, is unknown.
    assert 0.5 < np.median(method.predict_se(X + np.array([1e-3, 0, 0]))) < 1.6
    last = X[X[:, 2] == X[:, 2].max()]
    assert_allclose(method.predict(last + np.array([0, 0, 50])), method.predict(last))


def test_a_smooth_series_keeps_the_papers_model():
    (X, _, y, seen), method = daily(rough=False), ThinPlate()
    method.fit(Sample(X[seen], y[seen], ELL, True))
    assert not method.has_main_effects


@pytest.mark.parametrize("kind", [ThinPlateReml, TensorGam])
def test_units_and_idle_covariates_change_nothing(kind):
    (X, y), plain, moved = in_space_time("gaps", 20, 1), kind(), kind()
    other = np.column_stack([1e3 * X + 1e6, np.full(len(X), 0.1), 2 * X[:, 3]])
    plain.fit(Sample(X, y, ELL, True))
    moved.fit(Sample(other, y, shapely.transform(ELL, lambda xy: 1e3 * xy + 1e6), True))
    assert_allclose(moved.predict(other), plain.predict(X), atol=1e-4)


def test_sites_in_a_line_are_declined():
    X = np.linspace(0.1, 0.9, 20)[:, None] * [1, 0.3]
    assert "line" in ThinPlateReml().decline(Sample(X, X[:, 0], ELL, False))


def test_the_film_floods_islets_and_drops_empty_pieces():
    islets = shapely.buffer(shapely.points(np.linspace(1, 9, 30), 1), 0.05)
    island, pond = shapely.box(3, 3, 7, 7), shapely.box(20, 0, 21, 1)
    lake = (shapely.box(0, 0, 10, 10) - shapely.union_all([*islets, island])) | pond
    sites = uniform_sites(lake - pond, 100, np.random.default_rng(0))
    outline = film_outline(lake, sites, 25)
    assert len(outline.interiors) == 1
    assert not outline.intersects(pond | island.centroid)
    assert shapely.contains_xy(outline, sites).all()


def test_the_stretched_film_finds_the_grain_and_gains_by_it():
    def grained(points):
        return np.sin(4 * points @ [1, -1]) * np.cos(0.8 * points @ [1, 1])

    rng = np.random.default_rng(0)
    X, new = uniform_sites(ELL, 80, rng), uniform_sites(ELL, 300, rng)
    y, errors = grained(X) + rng.normal(0, 0.1, len(X)), []
    for method in [SoapFilmReml(), AnisotropicSoapFilm()]:
        method.fit(Sample(X, y, ELL, False))
        errors.append(np.linalg.norm(method.predict(new) - grained(new)))
    assert errors[1] < errors[0]
    assert np.degrees(method.estimates()["angle"]) == pytest.approx(45, abs=5)
    assert method.estimates()["axis_ratio"] > 2
