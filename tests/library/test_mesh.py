"""Meshing and point location."""

import subprocess
import sys

import numpy as np
import pytest
import shapely
from dense import element_matrices
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from problems import COARSE, ELL
from shapely import MultiPolygon, Polygon, box

from stpde import InputError, Mesh
from stpde.spaces.elements import mass_matrix, stiffness_matrix

SQUARE = [(0, 0), (4, 0), (4, 4), (0, 4)]
SHAPES = {
    "clockwise": (Polygon(SQUARE[::-1]), 16, 1),
    "doubled vertex": (Polygon([*SQUARE, SQUARE[-1]]), 16, 1),
    "nearly doubled vertex": (Polygon([*SQUARE, (0, 4 - 1e-13)]), 16, 1),
    "with heights": (Polygon([(*point, 7) for point in SQUARE]), 16, 1),
    "spike": (Polygon([(0, 0), (4, 0), (6, 0), *SQUARE[1:]]), 16, 1),
    "hole touching an edge": (Polygon(SQUARE, [[(2, 0), (3, 1), (1, 1)]]), 15, 1),
    "ring touching itself": (Polygon([(0, 0), (2, 0), (1, 1), (3, 1), (2, 0), *SQUARE[1:]]), 15, 1),
    "island in a hole": ((box(0, 0, 5, 5) - box(1, 1, 4, 4)) | box(2, 2, 3, 3), 17, 2),
    "parts sharing a corner": (MultiPolygon([box(0, 0, 1, 1), box(1, 1, 2, 2)]), 2, 2),
    "parts sharing an edge": (MultiPolygon([box(0, 0, 1, 1), box(1, 0, 2, 1)]), 2, 1),
    "tiny": (box(0, 0, 1e-4, 1e-4), 1e-8, 1),
    "far away": (box(3e5, 5e6, 3e5 + 10, 5e6 + 10), 100, 1),
}


@pytest.mark.parametrize("name", SHAPES)
def test_meshes_cover_their_domain(name):
    polygon, area, n_pieces = SHAPES[name]
    mesh = Mesh.from_polygon(polygon)
    assert mesh.areas.sum() == pytest.approx(area, rel=1e-8)
    assert mesh.pieces.max() + 1 == n_pieces
    assert 300 < len(mesh.nodes) < 900


def test_a_small_area_is_honoured():
    assert Mesh.from_polygon(box(0, 0, 1, 1), 9e-05).areas.max() <= 9e-05 * (1 + 1e-8)


@given(seed=st.integers(0, 10_000))
def test_location_agrees_with_shapely_on_random_domains(seed):
    rng = np.random.default_rng(seed)
    discs = shapely.buffer(shapely.points(rng.random((12, 2))), 0.15, quad_segs=3)
    domain = shapely.union_all(discs[:9]) - shapely.union_all(discs[9:])
    mesh = Mesh.from_polygon(domain, 0.005)
    points = np.vstack([rng.uniform(-0.5, 1.5, (2000, 2)), shapely.get_coordinates(domain)])
    triangle, weights = mesh.locate(points)
    inside = triangle >= 0
    assert mesh.areas.sum() == pytest.approx(domain.area, rel=1e-7)
    assert_array_equal(inside, shapely.dwithin(domain, shapely.points(points), 1e-7))
    corners = mesh.nodes[mesh.triangles[triangle[inside]]]
    assert_allclose(np.einsum("pc,pcd->pd", weights[inside], corners), points[inside], atol=1e-8)
    assert weights.min() >= 0
    assert not weights[~inside].any()


def test_rounding_is_inside_but_a_real_miss_is_not():
    points = [[2 + 1e-7, 0.5], [-1e-7, -1e-7], [2.001, 0.5], [0.5, 0.5], [np.nan, 0], [1e300, 0]]
    assert COARSE.contains(points).tolist() == [True, True, False, False, False, False]


def test_snap_moves_only_the_points_outside():
    snapped = COARSE.snap([[3, 0.5], [0.2, 0.2], [0.5, 0.42]])
    assert_allclose(snapped, [[2, 0.5], [0.2, 0.2], [0.5, 0.4]], atol=1e-9)
    assert_array_equal(COARSE.snap(snapped), snapped)


def test_around_leaves_a_wide_and_coarse_margin():
    points = np.random.default_rng(0).random((100, 2))
    mesh = Mesh.around(points)
    margin = mesh.locate([[-0.25, 0.5], [0.5, 1.25], [1.25, 0.5], [0.5, -0.25]])[0]
    assert (margin >= 0).all()
    assert mesh.areas[margin].mean() > 3 * mesh.areas[mesh.locate(points)[0]].mean()


@pytest.mark.parametrize("n_sites", [5, 20, 60, 90, 190])
def test_around_stays_small_when_repeat_visits_differ_by_jitter(n_sites):
    rng = np.random.default_rng(0)
    points = rng.normal(np.repeat(rng.random((n_sites, 2)), 5, axis=0), 1e-6)
    assert len(Mesh.around(points).nodes) < 2000


def test_matrices_do_not_depend_on_orientation():
    mixed = COARSE.triangles.copy()
    mixed[::2] = mixed[::2, ::-1]
    mesh = Mesh(COARSE.nodes, mixed)
    r0, r1 = element_matrices(COARSE)
    assert_allclose(mass_matrix(mesh).toarray(), r0, atol=1e-12)
    assert_allclose(stiffness_matrix(mesh).toarray(), r1, atol=1e-12)
    assert mesh.contains(COARSE.nodes[mixed].mean(axis=1)).all()


@pytest.mark.parametrize(
    ("arguments", "pattern"),
    [
        ((Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]),), r"Self-intersection\[1 1\]"),
        ((MultiPolygon([box(0, 0, 2, 2), box(1, 1, 3, 3)]),), "ambiguous"),
        ((Polygon([(0, 0), (1, 1), (2, 2)]),), "no area"),
        ((Polygon(),), "no area"),
        ((SQUARE,), "shapely Polygon"),
        ((ELL, -1), "positive"),
        ((ELL, 1e-12), "too small"),
        ((box(0, 0, 1, 1e-7),), "hair-thin"),
    ],
)
def test_bad_domains(arguments, pattern):
    with pytest.raises(InputError, match=pattern):
        Mesh.from_polygon(*arguments)


@pytest.mark.parametrize(
    ("nodes", "triangles", "pattern"),
    [
        (SQUARE, [[1, 2, 3], [1, 3, 4]], "zero-based"),
        (SQUARE, [[0, 1, 2.5], [0, 2, 3]], "row 0"),
        (SQUARE, [[0, 1, 2]], "No triangle uses node 3"),
        (SQUARE, [[0, 1, 2], [0, 3, 3]], "no area in triangle 1"),
        (SQUARE, [[0, 1, 2], [0, 2, 3], [2, 1, 0]], "repeats itself in triangle 2"),
        (SQUARE, [[0, 1, 2, 3]], "three columns"),
        ([[0, 0], [1, 0], [0, np.nan]], [[0, 1, 2]], "NaN"),
        ([[0, 0, 0]] * 3, [[0, 1, 2]], "two columns"),
    ],
)
def test_bad_meshes(nodes, triangles, pattern):
    with pytest.raises(InputError, match=pattern):
        Mesh(nodes, triangles)


def test_a_ready_made_mesh_needs_neither_triangle_nor_the_benchmark():
    script = """
import sys
sys.modules.update(triangle=None, competitors=None, simulations=None, snakemake=None)
from stpde import SRPDE, Mesh
nodes = [[0, 0], [1, 0], [0, 1]]
model = SRPDE(Mesh(nodes, [[0, 1, 2]]), lambda_s=1e9).fit(nodes, [1, 2, 6])
print(model.predict([[0, 0]]).round(3))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[3.]"
