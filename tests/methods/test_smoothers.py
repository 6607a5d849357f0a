"""The thin plate spline, the soap film and the GAM are what they claim to be."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from problems import ELL, in_space, in_space_time
from pygam import LinearGAM, l, te
from scipy.interpolate import RBFInterpolator

from competitors import Sample
from competitors.py_gam import TensorGam
from competitors.soap_film import SoapFilm
from competitors.thin_plate import ThinPlate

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
    modes = SoapFilm().space_modes(DISC, points, True)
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
    method.fit(sample)
    return sample, method


def test_gam_predicts_as_pygam_does(gam):
    sample, method = gam
    new = in_space_time("scattered", 5, 1, seed=1)[0]
    assert_allclose(method.predict(new), sample.y.mean() + method.gam.predict(new), atol=1e-10)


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
