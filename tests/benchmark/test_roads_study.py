"""The study `roads`, its method, and models that are fitted with K from roads."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from competitors import Sample
from competitors.pde import SpacePDE
from competitors.roads import RoadPDE
from simulations.fields.streets import helsinki_streets, nearness
from simulations.studies.roads import STUDIES
from stpde import SRPDE, STPDE, Mesh, Operator, RoadDiffusion, load

(STUDY,) = STUDIES
SQUARE = shapely.box(0, 0, 1, 1)
AVENUE = shapely.MultiLineString([[(0, 0.5), (1, 0.5)]])


def ridge(points):
    return np.exp(-0.5 * ((points[:, 1] - 0.5) / 0.05) ** 2)


def along_avenue(seed, n_axes=2):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(120, n_axes))
    return Sample(X, rng.normal(ridge(X), 0.1), SQUARE, n_axes == 3, extras={"roads": AVENUE})


def test_the_streets_are_in_metres():
    streets = helsinki_streets()
    assert len(streets.geoms) == 979
    assert streets.length == pytest.approx(33_500, abs=50)


def test_nearness_is_a_gaussian_of_the_distance():
    points = along_avenue(0).X
    assert_allclose(nearness(points, AVENUE, 0.05), ridge(points))


def test_the_field_lies_along_the_streets_that_methods_are_given():
    replicate = STUDY.draw(0)
    sample, streets = replicate.sample, replicate.sample.extras["roads"]
    assert tuple(sample.extras) == STUDY.offers == RoadPDE.needs
    distance, truth = streets.distance(shapely.points(STUDY.grid[::7])), replicate.truth[::7]
    assert truth[distance < 0.05].min() > 0.3
    assert truth[distance > 0.8].max() < 0.002
    nearest = np.argmin(np.abs(sample.X[:, None] - STUDY.grid).sum(axis=2), axis=1)
    assert np.std(sample.y - replicate.truth[nearest]) == pytest.approx(0.1, rel=0.15)


def test_replicates_share_sites_and_repeat():
    first, other, again = map(STUDY.draw, [0, 1, 0])
    assert_array_equal(first.sample.y, again.sample.y)
    assert_array_equal(first.sample.X, other.sample.X)
    assert not np.allclose(first.truth, other.truth)


@pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")
def test_the_method_gains_from_the_right_road_and_keeps_no_other():
    sample, points = along_avenue(0), np.random.default_rng(1).uniform(size=(2000, 2))
    crossways = replace(sample, extras={"roads": shapely.LineString([(0.5, 0), (0.5, 1)])})
    method, errors = RoadPDE(), []
    for one, given in [(method, crossways), (method, sample), (SpacePDE(), sample)]:
        one.fit(given)
        errors.append(np.std(one.predict(points) - ridge(points)))
    misled, informed, isotropic = errors
    assert informed < 0.9 * min(misled, isotropic)


@pytest.mark.parametrize(("kind", "n_axes"), [(SRPDE, 2), (STPDE, 3)])
@pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")
def test_a_model_with_roads_is_saved_and_cloned(kind, n_axes, tmp_path):
    sample, operator = along_avenue(0, n_axes), Operator(diffusion=RoadDiffusion(AVENUE, 0.25))
    model = kind(Mesh.from_polygon(SQUARE, n_nodes=100), operator=operator).fit(sample.X, sample.y)
    model.save(tmp_path / "model.stpde")
    loaded, expected = load(tmp_path / "model.stpde"), model.predict(sample.X, return_std=True)
    for same in [loaded, *(clone(one).fit(sample.X, sample.y) for one in (model, loaded))]:
        assert_allclose(same.predict(sample.X, return_std=True), expected, atol=1e-8)
