"""Variances from a field's covariances between nearby functions of time.

`covariances[k, d]` is that between functions k and k + d, over the mesh's `node_pairs`.
"""

from collections.abc import Iterator

import numpy as np

from stpde.arrays import Floats, chunks
from stpde.spaces.elements import pair_weights
from stpde.spaces.tensor import FieldBasis, Places


def at_time(covariances: Floats, time: Floats) -> Floats:
    """The covariance over `node_pairs`, at the time where the functions have these values."""
    first, last = np.flatnonzero(time)[[0, -1]]
    total = np.zeros(covariances.shape[2])
    for a, d, weight in _products(time[first : last + 1]):
        total += weight * covariances[first + a, d]
    return total


def at_places(covariances: Floats, basis: FieldBasis, places: Places) -> Floats:
    """The variance at each place."""
    if basis.time_basis is None:
        return basis.variances(covariances[0, 0], places)
    variances = np.zeros(len(places.points))
    for part in chunks(len(variances), 26 + basis.time_basis.width):
        points, triangle, weights = places.take(part)
        pairs, of_pairs = pair_weights(basis.mesh, triangle, weights)
        first, phi = basis.time_basis.local_values(points[:, 2])
        for a, d, weight in _products(phi.T):
            nearby = covariances[first[:, None] + a, d, pairs]
            variances[part] += weight * np.einsum("pc,pc->p", nearby, of_pairs)
    return variances


def _products(phi: Floats) -> Iterator[tuple[int, int, Floats]]:
    """The weight of the covariance between functions a and a + d, among some with these values."""
    for a in range(len(phi)):
        for d in range(len(phi) - a):
            yield a, d, phi[a] * phi[a + d] * (2 if d else 1)
