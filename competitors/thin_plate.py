"""The thin plate regression spline of Wood (2003), times a cubic spline in time."""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from competitors.parts.tensor_smooth import SpaceModes, TensorSmooth
from stpde.arrays import Floats
from stpde.geometry.polygons import Domain

MOST_KNOTS = 2_000  # as in mgcv, which also draws them from the sites


class ThinPlate(TensorSmooth):
    """A thin plate regression spline, by GCV.

    It penalises ∫(f_xx² + 2 f_xy² + f_yy²) over the whole plane, blind to the boundary.
    """

    name = "tps"
    max_rows = 150_000  # its basis follows the sites, so wide gaps among dense ones do it no harm
    # None for one function a site, as far as a fit can afford.
    rank_in_space_time: int | None = None
    rank_in_space: int | None = None

    def rank(self, n_sites: int, n_knots: int) -> int:
        """The size of the spatial basis, beside so many knots in time."""
        fixed = self.rank_in_space_time if n_knots > 1 else self.rank_in_space
        return min(fixed or self.space_size(n_sites, n_knots), n_sites, MOST_KNOTS)

    def space_modes(self, domain: Domain, sites: Floats, has_time: bool) -> SpaceModes:
        if len(sites) > MOST_KNOTS:
            sites = np.random.default_rng(0).choice(sites, MOST_KNOTS, replace=False)
        centre, scale = sites.mean(axis=0), np.ptp(sites, axis=0).max()

        def radial_and_planar(points: Floats) -> tuple[Floats, Floats]:
            squared = cdist(points, sites, "sqeuclidean") / scale**2
            planes = np.column_stack([np.ones(len(points)), (points - centre) / scale])
            return xlogy(squared, squared) / (16 * np.pi), planes

        radial, planes = radial_and_planar(sites)
        eigenvalues, eigenvectors = linalg.eigh(radial, driver="evd")
        rank = self.rank(len(sites), self._n_knots if has_time else 1)
        order = np.argsort(-np.abs(eigenvalues))[:rank]
        # Sites that nearly coincide add nothing but rounding.
        leading = eigenvectors[:, order[np.abs(eigenvalues[order]) > 1e-11 * eigenvalues.max()]]
        weights = leading @ np.linalg.qr(leading.T @ planes, mode="complete").Q[:, 3:]

        # Each function is scaled to a mean square of one over the sites.
        weights /= np.sqrt(((radial @ weights) ** 2).mean(axis=0))
        roughness, directions = linalg.eigh(weights.T @ radial @ weights)
        weights = weights @ directions
        plane_scale = np.sqrt((planes**2).mean(axis=0))

        def values(points: Floats) -> Floats:
            radial, planes = radial_and_planar(points)
            return np.hstack([planes / plane_scale, radial @ weights])

        return SpaceModes(values, [np.pad(roughness, (3, 0))], [np.ones(len(roughness) + 3)])


class ThinPlateReml(ThinPlate):
    """The thin plate regression spline, by REML."""

    name = "tps_reml"
    criterion = "reml"
