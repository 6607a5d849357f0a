"""A Gaussian field at more points than a dense factor can take (Vecchia, 1988)."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from stpde.arrays import Floats, Indices, chunks
from stpde.priors.precision import JITTER, with_jitter

EXACT_POINTS, NEIGHBOURS = 2_000, 24


class Vecchia:
    """The first points have their exact covariance. Each later one is kriged from the nearest of
    those before it, which should come in random order. Variances are one.
    """

    def __init__(
        self, places: Floats, kernel: Callable[[Indices, Indices], Floats], n_exact: int
    ) -> None:
        n, head = len(places), np.arange(min(max(n_exact, EXACT_POINTS), len(places)))
        self._root = linalg.cholesky(with_jitter(kernel(head[:, None], head)), lower=True)
        parents = _nearest_earlier(places, len(head))
        weights, self._sd = np.empty(parents.shape), np.empty((len(parents), 1))
        for part in chunks(len(parents), 8 * NEIGHBOURS**2):
            near = parents[part]
            between = kernel(near, len(head) + np.arange(part.start, part.stop)[:, None])
            among = kernel(near[:, :, None], near[:, None]) + JITTER * np.eye(NEIGHBOURS)
            weights[part] = np.linalg.solve(among, between[..., None])[..., 0]
            self._sd[part, 0] = np.sqrt((1 - (weights[part] * between).sum(axis=1)).clip(min=0))
        children = np.repeat(np.arange(len(head), n), NEIGHBOURS)
        places = np.array([children, parents.ravel()], np.intc)  # as SuperLU wants them
        kriged = sparse.csc_array((weights.ravel(), places), shape=(n, n))
        self._innovations = sparse.eye_array(n, format="csc") - kriged

    def colour(self, noise: Floats) -> Floats:
        head, rest = np.split(noise, [len(self._root)])
        draws = np.vstack([self._root @ head, self._sd * rest])
        return spsolve_triangular(self._innovations, draws) if len(rest) else draws

    def matmul(self, columns: Floats) -> Floats:
        if len(self._sd):
            columns = spsolve_triangular(self._innovations.T, columns, lower=False)
        head, rest = np.split(columns, [len(self._root)])
        return self.colour(np.vstack([self._root.T @ head, self._sd * rest]))


def _nearest_earlier(places: Floats, start: int) -> Indices:
    """Among those before its own batch. Batches are short enough for that to lose little."""
    found = [np.empty((0, NEIGHBOURS), np.intp)]
    while start < len(places):
        stop = start + max(start // 16, 1)
        found.append(KDTree(places[:start]).query(places[start:stop], NEIGHBOURS)[1])
        start = stop
    return np.vstack(found)
