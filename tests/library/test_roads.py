"""K from roads, against exact values, an exact expectation and a car driven step by step."""

import pickle

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from shapely import LineString, affinity

from stpde import DataWarning, InputError, RoadDiffusion
from stpde.geometry.ellipse import Ellipse, angle_between
from stpde.geometry.traffic import step_covariance
from stpde.plot import road_ellipses

UNIT = (0, 0, 1, 1)
ACROSS = LineString([(0, 0.5), (1, 0.5)])
STRETCHED = np.diag([5, 1 / 5])
either_way = pytest.mark.parametrize("centred", [False, True])
angles = st.floats(0, np.pi)
seeds = st.integers(0, 1000)


def through_centre(angle):
    return affinity.rotate(LineString([(-1, 0.5), (2, 0.5)]), angle, (0.5, 0.5), use_radians=True)


def in_one_cell(roads, **settings):
    return RoadDiffusion(roads, 1, bounds=UNIT, **settings).matrices[0, 0]


def tangle(seed):
    return shapely.linestrings(np.random.default_rng(seed).uniform(0, 3, (5, 3, 2)))


def velocities(line, brakes, time_step=1e-5):
    """A car's steps along one link, over the time step: the rules, followed one step at a time."""
    push, speed, driven = (105**2 - 15**2) / 2, 15.0, [0.0]
    while (left := line.length - driven[-1]) > 0:
        must_brake = brakes and speed**2 - 15**2 >= 2 * push * left
        change = np.clip(speed + (-push if must_brake else push) * time_step, 15, 105) - speed
        driven.append(driven[-1] + (speed + change / 2) * time_step)
        speed += change
    places = shapely.get_coordinates(shapely.line_interpolate_point(line, driven[:-1]))
    return np.diff(places, axis=0) / time_step


def covariance(steps, centred):
    return np.cov((steps if centred else np.vstack([steps, -steps])).T, bias=True)


@either_way
@given(angle=angles)
def test_a_straight_road_gives_k_along_it(angle, centred):
    matrix = in_one_cell(through_centre(angle), cars=10, centred=centred)
    assert angle_between(Ellipse.of(matrix).angle, angle) < 1e-5
    assert 4.999 < Ellipse.of(matrix).axis_ratio < 6.5


@either_way
@pytest.mark.parametrize("ratio", [1, 2.5, 30])
def test_the_axis_ratio_is_that_of_a_road_straight_across(ratio, centred):
    matrix = in_one_cell(ACROSS, axis_ratio=ratio, centred=centred)
    assert_allclose(matrix, np.diag([ratio, 1 / ratio]), atol=1e-10)


@either_way
@given(angle=angles)
def test_a_symmetric_crossing_is_isotropic(angle, centred):
    roads = [through_centre(angle), through_centre(angle + np.pi / 2)]
    assert_allclose(in_one_cell(roads, centred=centred), np.eye(2), atol=0.03)


def test_a_crossing_on_the_corner_of_four_cells_is_isotropic():
    matrices = RoadDiffusion([ACROSS, LineString([(0.5, 0), (0.5, 1)])], 0.5).matrices
    assert_allclose(matrices, np.broadcast_to(np.eye(2), (2, 2, 2, 2)), atol=1e-10)


def test_no_road_gives_the_identity():
    diffusion = RoadDiffusion(ACROSS, 1, bounds=(0, 0, 1, 3))
    assert_allclose(diffusion([[0.5, 0.5], [1, 0]]), [STRETCHED] * 2, atol=1e-10)
    assert_array_equal(diffusion([[0.5, 1.5], [1.1, 0.5], [-1e300, 0.5]]), [np.eye(2)] * 3)
    for nothing in [[], LineString(), shapely.MultiLineString()]:
        assert_array_equal(RoadDiffusion(nothing, 1)([[0, 0], [3, 4]]), [np.eye(2)] * 2)


def test_a_road_along_a_border_serves_both_cells():
    diffusion = RoadDiffusion(LineString([(0, 1), (2, 1)]), 1, bounds=(0, 0, 2, 2))
    assert_allclose(diffusion.matrices, np.broadcast_to(STRETCHED, (2, 2, 2, 2)), atol=1e-10)


def test_a_road_that_only_clips_a_corner_counts_for_little():
    matrix = in_one_cell(LineString([(-1, 1.0001), (1.0001, -1)]))
    # Its cars stay at 15 km/h, whereas across a whole cell their speed is uniform up to 105.
    share = 15**2 / (60**2 + 90**2 / 12)
    assert_allclose(Ellipse.of(matrix).axis_ratio, np.sqrt(1 + 24 * share), rtol=0.002)


def test_roads_that_no_car_can_enter_are_noted():
    with pytest.warns(DataWarning, match="No road reaches the border"):
        assert_array_equal(RoadDiffusion(ACROSS, 100)([[0.5, 0.5]]), [np.eye(2)])


def test_k_follows_a_bend_unless_steps_are_centred():
    bend = shapely.Point(0, 0).buffer(0.7).exterior
    for centred, angle in [(False, 3 * np.pi / 4), (True, np.pi / 4)]:
        assert angle_between(Ellipse.of(in_one_cell(bend, centred=centred)).angle, angle) < 0.01


@either_way
def test_a_winding_road_matches_small_time_steps(centred):
    road = LineString([(0, 0.1), (0.9, 0.2), (0.2, 0.6), (0.7, 1)])  # long enough to cruise
    trips = [covariance(velocities(line, False), centred) for line in (road, road.reverse())]
    ours = step_covariance([road], 2, np.random.default_rng(0), centred)
    assert_allclose(ours, np.mean(trips, axis=0), atol=0.002 * np.trace(ours))


@either_way
def test_a_junction_with_a_dead_end_matches_the_exact_expectation(centred):
    hub = (0.3, 0.4)
    exits = [LineString([hub, (0, 0.2)]), LineString([hub, (0.6, 0.5), (0.7, 1)])]
    dead_end = LineString([hub, (0.9, 0.1), (0.9, 0.4), (0.4, 0.4), (0.9, 0.5), (0.9, 0.9)])
    detour = np.vstack([velocities(dead_end, True), velocities(dead_end.reverse(), True)])
    ways_in = [velocities(road.reverse(), True) for road in exits]
    ways_out = [velocities(road, False) for road in exits]
    # Either entrance has a chance of 1/2, and each choice at the hub one of 1/3.
    expected = sum(
        covariance(np.vstack([way_in, *[detour] * detours, way_out]), centred) / 2 / 3**detours / 3
        for way_in in ways_in
        for way_out in ways_out
        for detours in range(12)
    )
    ours = step_covariance([*exits, dead_end], 200_000, np.random.default_rng(0), centred)
    assert_allclose(ours, expected, atol=0.003 * np.trace(expected))


@given(seed=seeds, shift=st.floats(-1e5, 1e5), scale=st.floats(1e-3, 1e3))
def test_units_and_origin_do_not_matter(seed, shift, scale):
    roads, points = tangle(seed), np.random.default_rng(seed).uniform(0, 3, (50, 2))
    moved = shapely.transform(roads, lambda p: scale * (p + shift))
    assert_allclose(
        RoadDiffusion(moved, scale, cars=200)(scale * (points + shift)),
        RoadDiffusion(roads, 1, cars=200)(points),
        atol=1e-3,
    )


@given(seed=seeds)
def test_k_is_positive_definite_however_the_lines_are_listed(seed):
    roads = tangle(seed)
    matrices = RoadDiffusion(roads, 1, cars=200).matrices
    assert_allclose(matrices, matrices.swapaxes(2, 3))
    assert_allclose(np.linalg.det(matrices), 1)
    assert (np.linalg.eigvalsh(matrices) > 0).all()
    halves = [LineString(road.coords[i : i + 2]) for road in roads for i in (1, 0)]
    for same in [shapely.reverse(roads)[::-1], [*roads, *roads], shapely.force_3d(halves, 7)]:
        assert_allclose(RoadDiffusion(same, 1, cars=200).matrices, matrices, atol=1e-9)


def test_turning_the_roads_turns_k():
    roads, turn = tangle(0), np.array([[0, -1], [1, 0]])
    upright, turned = (
        RoadDiffusion(roads, 1),
        RoadDiffusion(shapely.transform(roads, lambda p: p @ turn.T), 1),
    )
    points = upright.centres.reshape(-1, 2)
    assert_allclose(turned(points @ turn.T), turn @ upright(points) @ turn.T, atol=0.06)


def test_the_seed_decides_the_result():
    first, again, other = (RoadDiffusion(tangle(0), 1, cars=200, seed=seed) for seed in (1, 1, 2))
    assert_array_equal(first.matrices, again.matrices)
    assert not np.allclose(first.matrices, other.matrices)
    assert_array_equal(pickle.loads(pickle.dumps(first))([[1, 1]]), first([[1, 1]]))


def test_the_plot_draws_each_cells_ellipse():
    diffusion = RoadDiffusion(through_centre(0.3), 1, bounds=(0, 0, 1, 2))
    ellipses = road_ellipses(diffusion).axes[0].collections[1]
    assert_allclose(ellipses.get_offsets(), [[0.5, 0.5], [0.5, 1.5]])
    assert angle_between(np.radians(ellipses.get_angles()[0]), 0.3) < 1e-5
    ratio = Ellipse.of(diffusion.matrices[0, 0]).axis_ratio
    assert_allclose(ellipses.get_widths() / ellipses.get_heights(), [ratio, 1])


LATTICE = [[(0, at), (1, at)] for at in np.linspace(0.01, 0.99, 35)]


@pytest.mark.parametrize(
    ("settings", "pattern"),
    [
        ({"roads": "roads.geojson"}, "LineStrings or MultiLineStrings, not str"),
        ({"roads": [ACROSS, shapely.box(*UNIT)]}, "not Polygon: see road 1"),
        ({"roads": [ACROSS, ACROSS, None]}, "not NoneType: see road 2"),
        ({"roads": [[(0, 0), (1, 1)]]}, "not list"),
        ({"roads": [ACROSS, LineString([(0, 0), (np.inf, 1)])]}, "NaN or infinite in road 1"),
        *[({"cell": bad}, "cell must be") for bad in (0, -1, np.nan, np.inf, "1", None)],
        *[({"cars": bad}, "cars must be") for bad in (0, 2.5, 10**6 + 1)],
        *[({"axis_ratio": bad}, "axis_ratio must be") for bad in (0.5, 31, np.nan)],
        *[({"seed": bad}, "seed must be") for bad in (-1, None, 0.5)],
        *[({"bounds": bad}, "bounds must be") for bad in ((0, 1), (1, 0, 0, 1), "x", ACROSS)],
        ({"cell": 1e-6}, "250,000 cells"),
        ({"cell": 1e-300, "bounds": UNIT}, "250,000 cells"),
        ({"cell": 1e-4, "cars": 10**6}, "2,000,000,000 trips"),
        ({"roads": shapely.linestrings(np.zeros((10**6 + 1, 2)))}, "1,000,001 vertices"),
        (
            {"roads": shapely.linestrings([*LATTICE, *np.flip(LATTICE, 2)])},
            r"cell at \(0.5, 0.5\) has 2,520 stretches",
        ),
    ],
)
def test_bad_input_is_refused(settings, pattern):
    with pytest.raises(InputError, match=pattern):
        RoadDiffusion(**{"roads": ACROSS, "cell": 1} | settings)


@pytest.mark.parametrize(
    ("points", "pattern"), [([0, 1], "two columns"), ([[0, 0], [np.nan, 0]], "NaN .* row 1")]
)
def test_bad_points_are_refused(points, pattern):
    with pytest.raises(InputError, match=pattern):
        RoadDiffusion(ACROSS, 1)(points)
