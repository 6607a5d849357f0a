"""Meshes that follow the data keep the shore's topology, and the sites on their side of it."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from stpde import InputError, Mesh
from stpde.geometry.simplification import simplified


def ragged_water(seed):
    """Where a rough random surface is above zero: bays, creeks, islands and ponds."""
    rng = np.random.default_rng(seed)
    height = sum(ndimage.gaussian_filter(rng.normal(size=(40, 40)), s) * s for s in (0.7, 3))
    x, y = np.nonzero(height > np.quantile(height, 0.35))
    water = shapely.union_all(shapely.box(x - 0.01, y - 0.01, x + 1.01, y + 1.01))
    return water, (np.c_[x, y] + rng.uniform(0.1, 0.9, (len(x), 2)))[rng.permutation(len(x))[:40]]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.floats(1, 30))
def test_simplifying_parts_and_joins_no_sites(seed, side):
    water, sites = ragged_water(seed)
    simple = simplified(water, lambda points: np.full(len(points), side), sites)

    def together(domain):
        inside = np.array([shapely.contains_xy(one, sites) for one in shapely.get_parts(domain)])
        assert (inside.sum(axis=0) == 1).all()
        return inside.argmax(axis=0)[:, None] == inside.argmax(axis=0)

    assert simple.is_valid and (together(simple) == together(water)).all()
    assert shapely.get_num_coordinates(simple) < shapely.get_num_coordinates(water)


def test_a_hairline_strait_stays_open_and_a_hairline_spit_shut():
    wiggle = np.linspace(0, 8, 400)
    spit = shapely.LineString(np.c_[wiggle, 5 + 0.05 * np.sin(9 * wiggle)]).buffer(0.002)
    strait = shapely.box(10, 2, 11, 2.004)
    water = (shapely.box(0, 0, 10, 10) | strait | shapely.box(11, 0, 15, 4)) - spit
    sites = np.r_[np.random.default_rng(0).uniform(0.5, 4, (12, 2)), [[2, 9], [13, 2]]]
    mesh = Mesh.following(sites, water, n_nodes=30)
    triangles = shapely.union_all(shapely.polygons(mesh.nodes[mesh.triangles]))
    assert not mesh.pieces.any() and len(mesh.nodes) < 400
    for x in np.linspace(0.1, 7, 20):
        assert not triangles.covers(shapely.LineString([(x, 3), (x, 7)]))


def test_it_is_fine_among_the_sites_in_any_units():
    sites = np.random.default_rng(0).uniform(0, 6, (60, 2))
    mesh = Mesh.following(sites, shapely.box(0, 0, 300, 100), n_nodes=500)
    near = (mesh.nodes < 7).all(axis=1)
    assert 300 < near.sum() < 800 and np.sum(~near) < near.sum()
    assert mesh.areas.sum() == pytest.approx(30_000)
    utm = Mesh.following(1000 * sites + 5e6, shapely.box(5e6, 5e6, 5.3e6, 5.1e6), n_nodes=500)
    assert len(utm.nodes) == pytest.approx(len(mesh.nodes), rel=0.05)


def test_without_a_shore_it_has_a_margin():
    sites = np.c_[np.linspace(0, 1, 20), np.zeros(20)]
    mesh = Mesh.following(sites, n_nodes=100)
    assert not mesh.has_boundary and mesh.contains(sites + [0, 0.3]).all()
    with pytest.raises(InputError, match="1 distinct site"):
        Mesh.following(sites[:1])
    with pytest.raises(InputError, match="n_nodes"):
        Mesh.following(sites, n_nodes=0)
