"""Means and totals over regions and intervals."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import COARSE, ELL, KNOTS, in_space, in_space_time

from stpde import SRPDE, STPDE, DataWarning, Fourier, InputError, Parabolic

X, Y = in_space()
MODEL = SRPDE(COARSE, lambda_s=1e-3).fit(X, Y)
TRIANGLES = shapely.polygons(COARSE.nodes[COARSE.triangles])
DISCS = shapely.buffer(shapely.points(X), np.linspace(0.05, 0.3, len(X))) & ELL


@given(st.floats(0.1, 0.9), st.floats(0.1, 1.9), st.floats(0.3, 1.5))
def test_a_total_over_any_polygon_is_exact(x, y, radius):
    ring = shapely.Point(x, y).buffer(radius, 2) - shapely.Point(x, y).buffer(radius / 3, 1)
    pieces = shapely.get_parts(shapely.constrained_delaunay_triangles(TRIANGLES & ring))
    corners = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3].reshape(-1, 2)
    total = shapely.area(pieces) @ MODEL.field(corners).reshape(-1, 3).mean(axis=1)
    assert_allclose(MODEL.predict_areal(ring, total=True), total, atol=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        STPDE(COARSE, lambda_s=0.01, lambda_t=0.01),
        STPDE(COARSE, lambda_s=0.01, lambda_t=0.01, time_basis=Fourier(2.2, 3)),
        Parabolic(COARSE, lambda_s=0.01, lambda_initial=0.01),
    ],
)
def test_a_mean_over_an_interval_and_its_error_are_exact(model):
    model.fit(*in_space_time())
    breaks, (nodes, weights) = np.r_[0.2, KNOTS[1:3], 2.1], np.polynomial.legendre.leggauss(12)
    half = np.diff(breaks)[:, None] / 2
    t, w = (breaks[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel() / 1.9
    points = np.column_stack([np.full((len(t), 2), 0.8), t])
    expected = [w @ model.field(points)], [np.sqrt(w @ model.field_covariance(points) @ w)]
    found = model.predict_areal([[0.8, 0.8]], times=[[0.2, 2.1]], return_std=True)
    assert_allclose(found, expected, atol=1e-9)


def test_tiny_regions_are_points():
    specks = shapely.buffer(shapely.points(X), 1e-5)
    areal = SRPDE(COARSE, lambda_s=1e-3).fit_areal(specks, Y, np.ones(len(Y)))
    assert_allclose(areal.predict(X, True), MODEL.predict(X, True), atol=1e-6)


def test_totals_are_means_in_any_units():
    means = SRPDE(COARSE).fit_areal(DISCS, Y)
    mesh = type(COARSE)(1000 * COARSE.nodes + 5e6, COARSE.triangles)
    discs = shapely.transform(DISCS, lambda points: 1000 * points + 5e6)
    totals = SRPDE(mesh).fit_areal(discs, Y * shapely.area(discs), total=True)
    assert_allclose(totals.predict(1000 * X + 5e6, True), means.predict(X, True), atol=1e-4)
    in_metres = totals.prediction_interval(1000 * X + 5e6, sample_weight=1e5)
    assert_allclose(in_metres, means.prediction_interval(X, sample_weight=0.1), atol=1e-3)
    with pytest.raises(InputError, match="Give that as sample_weight"):
        means.prediction_interval(X)


def test_gcv_is_least_as_reported():
    best = SRPDE(COARSE).fit_areal(DISCS, Y)
    for factor in (0.8, 1.25):
        assert SRPDE(COARSE, lambda_s=factor * best.lambda_s_).fit_areal(DISCS, Y).gcv_ > best.gcv_


def test_a_region_counts_as_its_part_inside():
    whole = shapely.buffer(shapely.points(X), np.linspace(0.05, 0.3, len(X)))
    with pytest.warns(DataWarning, match="of the part inside"):
        model = SRPDE(COARSE, lambda_s=1e-3).fit_areal(whole, Y)
    assert_allclose(model.field(X), SRPDE(COARSE, lambda_s=1e-3).fit_areal(DISCS, Y).field(X))
    assert np.isnan(model.predict_areal([shapely.box(5, 5, 6, 6)], return_std=True)).all()


@pytest.mark.parametrize(
    ("last", "pattern"),
    [
        (shapely.box(5, 5, 6, 6), "row 79 lie wholly outside"),
        (shapely.LineString([(0, 0), (1, 1)]), "polygons or points.*row 79"),
        (None, "polygons or points.*row 79"),
        (shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 0.5)]), "row 79 cannot be used"),
        (shapely.Point(0.2, 0.2), "a point or an instant in row 79"),
    ],
)
def test_refusals(last, pattern):
    with pytest.raises(InputError, match=pattern):
        SRPDE(COARSE).fit_areal([*DISCS[:-1], last], Y)
