"""Cars that drive at random through one square cell (Bernardi's thesis, section 3.2).

Lengths are in cells and speeds in km/h. A step is velocity times a time step, and the time step is
taken to zero: what a link adds to a trip is then an integral, worked out once for all cars.
"""

from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from stpde.arrays import Floats, Indices, Mask, distinct_sites

SLOWEST, FASTEST = 15.0, 105.0
# From one to the other in the width of a cell, so that the unit of length does not matter.
ACCELERATION = (FASTEST**2 - SLOWEST**2) / 2


class Legs(NamedTuple):
    """Each link in each direction, sorted by the node that it starts from."""

    start: Indices
    end: Indices
    on_border: Mask  # for each node
    moments: Floats  # the integrals over time of (1, v)(1, v)', where v is the velocity


def step_covariance(links: ArrayLike, cars: int, rng: np.random.Generator, centred: bool) -> Floats:
    """The mean over cars of the covariance of their velocities. Zero if no car can enter.

    `links` are LineStrings that meet only at their ends, in a unit square with whole corners.
    Unless `centred`, each trip is pooled with its reverse, which makes its mean velocity zero.
    """
    legs = _legs(links)
    entrances = np.flatnonzero(legs.on_border[legs.start])
    if not len(entrances):
        return np.zeros((2, 2))
    trips = _drive(legs, np.resize(rng.permutation(entrances), cars), rng)
    averages = trips / trips[:, :1, :1]
    covariance, drifts = averages[:, 1:, 1:].mean(axis=0), averages[:, 0, 1:]
    return covariance - drifts.T @ drifts / cars if centred else covariance


def _drive(legs: Legs, leg: Indices, rng: np.random.Generator) -> Floats:
    """The moments of whole trips, from each car's first leg until it meets the border."""
    choices = np.bincount(legs.start)
    first_choice = np.cumsum(choices) - choices
    car, trips = np.arange(len(leg)), legs.moments[leg]
    while (inside := ~legs.on_border[legs.end[leg]]).any():
        car, node = car[inside], legs.end[leg[inside]]
        leg = first_choice[node] + rng.integers(choices[node])
        trips[car] += legs.moments[leg]
    return trips


def _legs(links: ArrayLike) -> Legs:
    lines = np.concatenate([links, shapely.reverse(links)])
    points, leg = shapely.get_coordinates(lines, return_index=True)
    counts = np.bincount(leg)
    last = np.cumsum(counts) - 1
    first = last - counts + 1
    nodes, node = distinct_sites(points[np.r_[first, last]])
    start, end = np.split(node, 2)
    on_border = (nodes % 1 == 0).any(axis=1)

    steps = np.diff(points, axis=0)
    lengths = np.hypot(*steps.T)
    driven = np.r_[0, np.cumsum(lengths)]
    so_far = _along_link(
        driven - driven[first][leg], (driven[last] - driven[first])[leg], ~on_border[end][leg]
    )
    is_road = leg[1:] == leg[:-1]  # the other steps jump to the next leg
    duration, effort = np.diff(so_far)[:, is_road]
    headings = steps[is_road] / lengths[is_road, None]
    pieces = np.empty((len(headings), 3, 3))
    pieces[:, 0, 0] = duration
    pieces[:, 0, 1:] = pieces[:, 1:, 0] = steps[is_road]
    pieces[:, 1:, 1:] = np.einsum("s,si,sj->sij", effort, headings, headings)
    moments = np.zeros((len(lines), 3, 3))
    np.add.at(moments, leg[1:][is_road], pieces)

    # An order that the geometry alone decides, so that a seed means the same for any input order.
    order = np.lexsort([*steps[first].T, start])
    return Legs(start[order], end[order], on_border, moments[order])


def _along_link(distance: Floats, length: Floats, brakes: Mask) -> Floats:
    """As `_speeding_up`, but a car that brakes for the link's end mirrors its own first half."""
    peak = np.where(brakes, length / 2, length)
    mirrored = 2 * _speeding_up(peak) - _speeding_up(np.maximum(length - distance, 0))
    return np.where(distance <= peak, _speeding_up(distance), mirrored)


def _speeding_up(distance: Floats) -> Floats:
    """The integrals over time of 1 and of the squared speed, up to each distance from a start."""
    speed = np.sqrt(SLOWEST**2 + 2 * ACCELERATION * np.minimum(distance, 1))
    cruise = np.maximum(distance - 1, 0)
    duration = (speed - SLOWEST) / ACCELERATION + cruise / FASTEST
    effort = (speed**3 - SLOWEST**3) / (3 * ACCELERATION) + cruise * FASTEST
    return np.array([duration, effort])
