"""The anisotropic studies' fields have the stated covariance, ranges and angle."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist
from scipy.special import kv

from simulations.fields.matern import MaternField
from simulations.fields.slit import blend_around_slit, ridges_with_a_jump
from simulations.studies import STUDIES


def test_covariance_ranges_and_angle():
    rng, angle = np.random.default_rng(0), 0.6
    along, across = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    steps = np.array(
        [0 * along, 1.5 * along, 3 * along, 0.5 * across, across, 1.8 * along + 0.8 * across]
    )
    points = (rng.uniform(0, 1000, (1500, 2)) + steps[:, None]).reshape(-1, 2)
    fields = np.hstack(
        [MaternField(2, [3, 1], rng, angle)(points).reshape(6, -1) for _ in range(8)]
    )
    scaled = np.sqrt(2 * 2) * np.array([0.5, 1, 0.5, 1, 1])  # √(2ν) h / range
    expected = np.r_[1, scaled**2 * kv(2, scaled) / 2]
    assert_allclose((fields * fields[0]).mean(axis=1), expected, atol=0.04)


def test_the_lattice_shortcut_is_gstools_own_field():
    field, points = (
        MaternField(2, [3, 1], np.random.default_rng(0), 2.0),
        STUDIES["holed"].grid[::50],
    )
    assert_allclose(field.on_lattice(points), field(points), atol=1e-10)


@pytest.mark.parametrize("number", range(4))
def test_a_replicates_recorded_ellipse_is_that_of_its_field(number):
    replicate = STUDIES["matern"].draw(number)
    slopes = np.reshape(np.gradient(replicate.truth.reshape(199, 199)), (2, -1))
    # A field's slopes vary least along its long axis, by the square of the axis ratio.
    variances, directions = np.linalg.eigh(slopes @ slopes.T)
    angle, ratio = replicate.parameters["angle"], replicate.parameters["axis_ratio"]
    assert abs(directions[:, 0] @ [np.cos(angle), np.sin(angle)]) > np.cos(np.radians(10))
    assert np.sqrt(variances[1] / variances[0]) == pytest.approx(ratio, rel=0.3)
    assert 2 <= ratio <= 5


@pytest.mark.parametrize(
    ("name", "n", "least", "sd", "area"),
    [
        ("matern", 200, 0.1, 0.2, 100),
        ("holed", 300, 0.2, 0.1, 30.8),
        ("holed_matern", 300, 0.2, 0.1, 30.8),
    ],
)
def test_settings(name, n, least, sd, area):
    study = STUDIES[name]
    first, second = study.draw(0), study.draw(1)
    sites = first.sample.X
    assert sites.shape == (n, 2)
    assert least <= pdist(sites).min() < 1.5 * least
    assert study.domain.area == pytest.approx(area)
    assert shapely.contains_xy(study.domain, sites).all()
    assert_array_equal(sites, second.sample.X)
    assert np.array_equal(first.truth, second.truth) == (name == "holed")
    nearest = np.linalg.norm(study.grid - sites[:, None], axis=2).argmin(axis=1)
    assert np.std(first.sample.y - first.truth[nearest]) == pytest.approx(sd, rel=0.15)


def test_the_covariate_is_added_to_the_same_fields():
    plain, fuller = STUDIES["matern"].draw(3), STUDIES["matern_covariate"].draw(3)
    x, y, w = fuller.sample.X.T
    assert_allclose(w, 2 * np.sin(1.5 * np.pi * (x / 5 - 1)) * np.cos(1.5 * np.pi * (y / 5 - 1)))
    assert_allclose(fuller.sample.y - w, plain.sample.y)
    assert_array_equal(fuller.truth, plain.truth)


def test_the_holed_field_jumps_across_the_slit_only():
    points = np.array([[4, 2.5], [4, 1.5], [0, 2.5], [8, 1.0]])
    assert_allclose(ridges_with_a_jump(points), [1, -1, 0, 0.5], atol=1e-12)


def test_the_blend_has_unit_variance_separate_sides_and_no_seam():
    grid = STUDIES["holed"].grid
    above, below = blend_around_slit(grid, 1, 0), blend_around_slit(grid, 0, 1)
    assert_allclose(above**2 + below**2, 1)
    beside = np.abs(grid[:, 0] - 4) <= 2.5
    assert_allclose(above[beside], grid[beside, 1] > 2, atol=1e-12)
    past_the_end = np.linspace([0.99, 0], [0.99, 4], 4001)
    assert np.abs(np.diff(blend_around_slit(past_the_end, 1, 0))).max() < 2e-3
