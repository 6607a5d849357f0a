"""Outlines of thousands of vertices, and pieces with no data."""

import pickle

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from problems import ELL, in_space

from stpde import SRPDE, DataWarning, Mesh


def ragged(centre, radius, count):
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    reach = radius * (1 + 0.1 * np.sin(7 * angle) + 0.004 * np.sin(count / 20 * angle))
    return shapely.Polygon(
        centre + reach[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    )


DYKE = shapely.box(-0.002, -2, 0.002, 0.6)
ISLETS = [ragged([1.5, y], 0.01, 40) for y in np.linspace(-1, 1, 30)]
COAST = shapely.union_all([ragged([0, 0], 1, 20_000) - DYKE - ragged([0.5, 0], 0.002, 40), *ISLETS])
MESH = Mesh.from_polygon(COAST)


def test_the_mesh_is_thinned_but_the_true_outline_decides_what_is_inside():
    assert len(MESH.nodes) < 900
    points = np.random.default_rng(0).uniform(-1.6, 1.6, (20_000, 2))
    points = np.vstack([points, shapely.get_coordinates(COAST)[::10], [[0.5, 0], [0, 0]]])
    distance = shapely.distance(shapely.points(points), COAST.simplify(1e-5))
    triangle, weights = MESH.locate(points)
    assert (triangle[distance < 2e-5] >= 0).all() and (triangle[distance > 1e-3] < 0).all()
    assert_array_equal(triangle >= 0, MESH.contains(points))
    read_at = np.einsum("pc,pcd->pd", weights, MESH.nodes[MESH.triangles[triangle]])
    assert np.linalg.norm(read_at - points, axis=1)[triangle >= 0].max() < 0.013
    assert MESH.contains(MESH.snap(points[:200])).all()
    assert pickle.loads(pickle.dumps(MESH)) == MESH != Mesh(MESH.nodes, MESH.triangles)


def test_a_thin_dyke_stays_a_barrier_and_empty_islets_are_left_out():
    X = np.random.default_rng(0).uniform(-1, 0.3, (600, 2)) + [0.35, 0]
    X = np.vstack([X[MESH.contains(X)], [1.5, 1]])
    with pytest.warns(DataWarning, match="Left out 29 pieces"):
        model = SRPDE(MESH, lambda_s=1e-3).fit(X, np.sign(X[:, 0]))
    expected = [-1, 1, 1, np.nan]
    assert_allclose(
        model.predict([[-0.01, -0.5], [0.01, -0.5], [1.5, 1], [1.5, -1]]), expected, atol=0.01
    )


def test_an_empty_piece_changes_nothing_on_the_others():
    X, y = in_space()
    both = Mesh.from_polygon(ELL | shapely.box(5, 5, 6, 6), 0.1)
    with pytest.warns(DataWarning, match=r"1 piece .*\(25% of its area"):
        model = SRPDE(both, lambda_s=0.01).fit(X, y)
    joined = SRPDE(both, lambda_s=0.01).fit(np.vstack([X, [5.5, 5.5]]), np.r_[y, 9])
    assert_allclose(model.predict(X), joined.predict(X), atol=1e-9)


def test_thinning_can_be_refused():
    circle = shapely.Point(0, 0).buffer(1, 200)
    assert Mesh.from_polygon(circle, simplify=False).areas.sum() == pytest.approx(circle.area)
