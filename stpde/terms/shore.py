"""A smooth effect of the distance to the shore: shore(x, y)."""

from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.spatial import KDTree

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.formula import Expression
from stpde.geometry.polygons import Domain, points_along, width_of
from stpde.priors.independent import Ridge
from stpde.priors.loading import Loading
from stpde.terms import meshing
from stpde.terms.base import Context, Term
from stpde.terms.rows import Rows

DEGREES = np.arange(1, 6)
NEAREST = 0.2  # of the mean distance: nearer than this, the log of the distance levels off
POINTS_ACROSS = 4_000  # that stand for the shore


class Shore(Term):
    """A polynomial in the log of the distance, whose higher degrees are smaller under the prior.

    It has mean zero over the data, and is level beyond the furthest site.
    """

    name, axes, may_vanish = "shore", "xy", True

    def __init__(self, context: Context, x: Expression, y: Expression) -> None:
        if context.mesh is None or not meshing.has_shore(context):
            raise InputError("It needs a mesh, whose edge is the shore.")
        self._x, self._y, self._mesh = x, y, context.mesh
        sites = context.rows.support(x, y).sites[0]
        seen = self._distances(sites[:: 1 + len(sites) // 10_000])
        self._nearest = NEAREST * seen.mean() + width_of(self._mesh.outline) / POINTS_ACROSS
        self._furthest = np.log1p(max(seen.max() / self._nearest, 1))
        self._centre = self._polynomials(seen).mean(axis=0)
        self.prior = Ridge(len(DEGREES))

    def loading(self, rows: Rows) -> Loading:
        if rows.regions is not None:
            means = rows.mean(self._at_rows, [*self._x.columns, *self._y.columns])
            return Loading.of((means, np.arange(len(rows))))
        sites, site = rows.support(self._x, self._y).sites
        return Loading.of((self._columns(sites), site))

    def describe(self) -> str:
        return f"degree {DEGREES[-1]} in the log of the distance"

    def _at_rows(self, rows: Rows) -> Floats:
        return self._columns(np.column_stack([rows.numbers(self._x), rows.numbers(self._y)]))

    def _columns(self, sites: Floats) -> Floats:
        return self._polynomials(self._distances(sites)) - self._centre

    def _polynomials(self, distances: Floats) -> Floats:
        place = (np.log1p(distances / self._nearest) / self._furthest).clip(max=1)
        return legvander(2 * place - 1, DEGREES[-1])[:, 1:] * 1.5 / DEGREES

    def _distances(self, sites: Floats) -> Floats:
        return _tree(self._mesh.outline).query(sites)[0]


@lru_cache(maxsize=2)
def _tree(outline: Domain) -> KDTree:
    points = points_along(outline, width_of(outline) / POINTS_ACROSS)
    return KDTree(points, leafsize=32, balanced_tree=False, compact_nodes=True)
