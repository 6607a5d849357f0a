"""The simulated data are those of the papers."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import k1

from competitors.pde import ArealPDE
from simulations.fields.horseshoe import horseshoe, nonseparable_field, separable_field
from simulations.fields.sites import square_means
from simulations.studies import STUDIES
from simulations.studies.cshape import correlated

Q = np.pi / 4


def test_horseshoe_has_the_area_of_its_band():
    assert horseshoe().area == pytest.approx(0.8 * (6 + 2 * Q) + np.pi * 0.4**2, rel=2e-3)
    assert_allclose(horseshoe().bounds, [-0.9, -0.9, 3.4, 0.9], atol=4e-3)


@pytest.mark.parametrize(
    ("x", "y", "along", "squared_offset", "k"),
    [
        (2, 0.7, Q + 2, 0.04, 1),
        (1, -0.2, -Q - 1, 0.09, 1),
        (-0.3, 0.3, Q / 2, (0.3 * np.sqrt(2) - 0.5) ** 2, 1),
        (-0.7, 0, 0, 0.04, 1),
        (-0.12, -0.05, -0.5 * np.arctan(5 / 12), 0.37**2, 0.25),
    ],
)
def test_fields_at_points_worked_by_hand(x, y, along, squared_offset, k):
    point = np.array([[x, y, 1.0]])
    wave = np.cos(1 if y > 0 else 2)
    assert_allclose(nonseparable_field(point), along * wave + k * squared_offset)
    assert_allclose(separable_field(point), (along + squared_offset) * np.cos(1))


@pytest.mark.parametrize(
    ("name", "n_sites", "n_times", "sd", "field"),
    [
        ("cshape", 200, 9, 0.7, nonseparable_field),
        ("cshape_long", 50, 33, 0.7, nonseparable_field),
        ("cshape_covariate", 200, 9, 0.7, nonseparable_field),
        ("cshape_correlated", 200, 9, 1, nonseparable_field),
        ("cshape_areal", 50, 9, 0.7, nonseparable_field),
        ("cshape_separable", 200, 9, 1, separable_field),
        ("cshape_separable_covariate", 200, 9, 1, separable_field),
    ],
)
def test_settings(name, n_sites, n_times, sd, field):
    study = STUDIES[name]
    first, second = study.draw(0), study.draw(1)
    sample = first.sample
    assert len(sample.y) == n_sites * n_times
    assert sample.covariates.shape[1] == name.endswith("covariate")
    assert_allclose(np.unique(sample.X[:, 2]), np.linspace(0, np.pi, n_times))
    assert shapely.contains_xy(study.domain, sample.X[:, :2]).all()
    noise = sample.y - field(sample.points) - sample.covariates.sum(axis=1)
    assert np.sqrt(np.mean(noise**2)) == pytest.approx(sd, rel=0.1)
    assert_array_equal(first.truth, field(study.grid))
    assert len(np.unique(study.grid[:, 2])) == (65 if name == "cshape_long" else 25)
    assert_array_equal(sample.points, second.sample.points)
    assert not np.allclose(sample.y, second.sample.y)
    assert_array_equal(sample.y, study.draw(0).sample.y)


def test_correlated_noise_has_the_printed_covariance():
    rng = np.random.default_rng(0)
    base = rng.uniform(0, 100, (1500, 3))
    steps = np.array([[0, 0, 0], [0.5 / 40, 0, 0], [0, 1 / 40, 0], [0, 0, 1.5 / 80]])
    points = (base + steps[:, None]).reshape(-1, 3)
    fields = np.hstack([correlated(points, rng).reshape(4, -1) for _ in range(6)])
    h = np.sqrt(2) * np.array([0.5, 1, 1.5])
    assert_allclose((fields * fields[0]).mean(axis=1), np.r_[1, h * k1(h)], atol=0.05)


def test_the_areal_method_alone_is_given_the_squares():
    study, method = STUDIES["cshape_areal"], ArealPDE()
    assert [name for name, one in STUDIES.items() if method.enters(True, one.offers)] == [
        study.name
    ]
    _, sample, truth, _ = study.checked_draw(0)
    squares = sample.extras["regions"]
    assert_allclose(shapely.get_coordinates(shapely.centroid(squares)), sample.X[:, :2])
    assert_allclose(shapely.area(squares), 0.2**2)
    method.fit(sample)
    assert np.sqrt(np.mean((method.predict(study.grid) - truth) ** 2)) < 0.35  # half the noise


def test_areal_data_are_means_over_squares_inside_the_domain():
    study = STUDIES["cshape_areal"]
    centres = study.draw(0).sample.X
    assert study.domain.contains(
        shapely.box(*(centres[:, :2] - 0.1).T, *(centres[:, :2] + 0.1).T)
    ).all()
    on_arm = centres[centres[:, 0] > 0.1]
    means = square_means(nonseparable_field, on_arm, 0.2)
    assert_allclose(means, nonseparable_field(on_arm) + 0.2**2 / 12, atol=1e-12)
