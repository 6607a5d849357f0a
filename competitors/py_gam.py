"""pyGAM's tensor product of P-splines, with each margin's λ chosen by GCV."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import shapely

from competitors.method import Sample
from competitors.parts.cubic_spline import TimeBasis
from competitors.parts.tensor_smooth import USUAL_KNOTS, SpaceModes, TensorSmooth
from stpde.arrays import Floats, Indices, distinct_sites
from stpde.geometry.polygons import Domain
from stpde.spaces.modes import Modes, eigenmodes

# pyGAM cannot factorise its penalty beyond these.
LAMBDA_RANGE = (1e-6, 1e6)
LEAST_SPLINES = 4  # a cubic
USUAL_SIDE = 10  # pyGAM's own number of splines along a margin


class TensorGam(TensorSmooth):
    """pyGAM's tensor product of P-splines, by GCV.

    pyGAM never tunes λ in `fit`, and its grid search refits the model at every grid point.
    So the model is fitted here, on pyGAM's own basis and penalties.
    """

    name = "gam"
    # Along x, y and t. None to follow the sample.
    splines_in_space_time: tuple[int, int, int] | None = None
    splines_in_space: tuple[int, int] | None = None
    _sizes = (USUAL_SIDE, USUAL_SIDE)

    def fit(self, sample: Sample) -> None:
        self._sample = sample
        vars(self).pop("gam", None)
        if not sample.has_boundary:  # as pyGAM does: splines in a frame's margin would be wasted
            sample = replace(sample, domain=shapely.multipoints(sample.X[:, :2]).envelope)
        for sizes in self._sizes_to_try(sample):
            self._sizes, self._layout = sizes, None
            super().fit(sample)
            # Wood's check: a basis is large enough if the fit leaves most of it unused.
            if 8 * self._fit.edf < np.prod(sizes) * self._n_knots:
                break

    def _sizes_to_try(self, sample: Sample) -> list[tuple[int, int]]:
        """Basis sizes: two spatial splines per site, preceded by the usual size if much cheaper."""
        if fixed := self.splines_in_space_time if sample.has_time else self.splines_in_space:
            return [fixed[:2]]
        n_knots = self._time_size(sample.X[:, 2]) if sample.has_time else 1
        wanted = max(2 * len(distinct_sites(sample.X)[0]), USUAL_SIDE**2)
        usual, full = (
            max(round(np.sqrt(self.space_size(size, n_knots))), LEAST_SPLINES)
            for size in (USUAL_SIDE**2, wanted)
        )
        if not sample.has_time:
            return [(full, full)]
        return [(usual, usual), (full, full)] if full > usual + 1 else [(usual, usual)]

    def space_modes(self, domain: Domain, sites: Floats, has_time: bool) -> SpaceModes:
        self._edges = np.reshape(domain.bounds, (2, 2)).T
        margins = [
            (partial(_b_splines, edges, size), _difference_modes(size))
            for edges, size in zip(self._edges, self._sizes, strict=True)
        ]

        def values(points: Floats) -> Floats:
            x, y = (at(points[:, axis]) @ modes.vectors for axis, (at, modes) in enumerate(margins))
            return (x[:, :, None] * y[:, None]).reshape(len(points), -1)

        grids = np.meshgrid(*[modes.roughness for _, modes in margins], indexing="ij")
        return SpaceModes(values, [grid.ravel() for grid in grids], [np.ones(grids[0].size)])

    def fixed_time_size(self) -> int | None:
        return self.splines_in_space_time[2] if self.splines_in_space_time else None

    def time_basis(self, times: Floats, site: Indices, count: int) -> TimeBasis:
        if count > USUAL_KNOTS and not self.fixed_time_size():
            count += 2  # so that evenly spaced times fall on the knots
        count = max(count, LEAST_SPLINES)
        values = partial(_b_splines, np.array([times.min(), times.max()]), count)
        root = np.diff(np.eye(count), 2, axis=0)
        return TimeBasis(
            values, np.eye(count), root.T @ root, _difference_modes(count).roughness, 3
        )

    @cached_property
    def gam(self) -> Any:
        """pyGAM's own fit to y less its mean, at the λ chosen. It has no main effects."""
        from pygam import LinearGAM, l, s, te

        X, y = self._sample.X, self._sample.y - self._level
        margins = list(zip(self._sizes, self._edges, self._fit.lambdas[:2], strict=True))
        if time := self._terms.time:
            margins.append((len(time.mass), np.array(self._span), self._fit.lambdas[2]))
        terms = te(
            *[
                s(axis, n_splines=size, edge_knots=edges, lam=float(np.clip(lam, *LAMBDA_RANGE)))
                for axis, (size, edges, lam) in enumerate(margins)
            ]
        )
        for column in range(self._n_axes, X.shape[1]):
            terms += l(column, lam=0)
        # With more coefficients than rows pyGAM drops part of the solution, and says nothing.
        copies = -(-terms.n_coefs // len(y))
        # With Gaussian noise the first step is the solution, so any change counts as converged.
        return LinearGAM(terms, fit_intercept=False, tol=np.inf).fit(
            X.repeat(copies, axis=0), y.repeat(copies), np.full(copies * len(y), 1 / copies)
        )


def _b_splines(edges: Floats, count: int, x: Floats) -> Floats:
    from pygam.utils import b_spline_basis

    distinct, index = np.unique(x, return_inverse=True)
    return b_spline_basis(distinct, edges, count, sparse=False, periodic=False, verbose=False)[
        index
    ]


def _difference_modes(count: int) -> Modes:
    identity = np.eye(count)
    lines = np.vander(np.arange(count, dtype=float), 2, increasing=True)
    return eigenmodes(np.diff(identity, 2, axis=0), identity, lines)
