"""The papers' own rivals, in R. mgcv has our ports' basis sizes, as far as it can afford them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from competitors.external import External, r_versions
from competitors.method import Sample
from competitors.parts.cubic_spline import full_time_basis_size
from competitors.parts.tensor_smooth import LONG_SERIES, USUAL_KNOTS
from competitors.soap_film import SoapFilm, film_outline, spread_knots
from competitors.thin_plate import ThinPlate, ThinPlateReml
from stpde.arrays import Floats, distinct_sites
from stpde.geometry.polygons import Domain

SOAP_GRID = 200  # the cells along the longer side of the grid on which mgcv solves


class Mgcv(External):
    interpreter, script, version_command = ["Rscript"], "r/mgcv.R", r_versions("mgcv")
    opt_in = gives_se = True
    max_rows = 100_000
    most_coefficients = 1_000  # each trial of λ costs rows × coefficients²

    def decline(self, sample: Sample) -> str | None:
        port = ThinPlateReml()
        if reason := super().decline(sample) or port.decline(sample):
            return reason
        if sample.has_time and len(np.unique(sample.X[:, 2])) < 3:
            return "mgcv's cubic spline needs three times or more"
        if sample.has_time and full_time_basis_size(sample.X[:, 2]) > LONG_SERIES:
            port.fit(sample)
            if port.has_main_effects:
                return "the series needs a knot at every time, too many for mgcv's dense basis"
        return None

    def _knots_in_time(self, sample: Sample) -> int:
        count = full_time_basis_size(sample.X[:, 2]) if sample.has_time else 1
        return USUAL_KNOTS if count > LONG_SERIES else count

    def _room(self, sample: Sample) -> int:
        """The most functions in space. Unlike our ports, mgcv needs more rows than coefficients."""
        most = min(len(sample.y) - 1 - sample.covariates.shape[1], self.most_coefficients)
        return most // self._knots_in_time(sample)

    def _sizes(self, sample: Sample, in_space: int) -> pd.DataFrame:
        in_time = self._knots_in_time(sample) if sample.has_time else 0
        return pd.DataFrame({"space": [in_space], "time": [in_time]})


class MgcvThinPlate(Mgcv):
    """mgcv's thin plate regression spline, by GCV."""

    name = "mgcv_tps"

    def tables(self, sample: Sample) -> dict[str, pd.DataFrame]:
        n_sites = len(distinct_sites(sample.X)[0])
        rank = min(ThinPlate().rank(n_sites, self._knots_in_time(sample)), self._room(sample))
        return super().tables(sample) | {"sizes": self._sizes(sample, rank)}


class MgcvSoap(Mgcv):
    """mgcv's soap film, by GCV."""

    name = "mgcv_soap"

    def decline(self, sample: Sample) -> str | None:
        if (reason := super().decline(sample)) or not sample.has_time:
            return reason
        if len(shapely.get_parts(self._film(sample)[0].boundary)) > 1:
            return "mgcv cannot put a film with several boundary loops in a tensor product"
        return None

    def tables(self, sample: Sample) -> dict[str, pd.DataFrame]:
        outline, on_boundary, inside = self._film(sample)
        knots = pd.DataFrame(inside, columns=["x", "y"])
        tables = super().tables(replace(sample, domain=outline))
        return tables | {"sizes": self._sizes(sample, on_boundary), "knots": knots}

    def _film(self, sample: Sample) -> tuple[Domain, int, Floats]:
        """The outline, the number of knots on it, and the knots inside."""
        sites = distinct_sites(sample.X)[0]
        sizes = np.array(SoapFilm().knot_counts(len(sites), self._knots_in_time(sample)))
        # Some room is left, as mgcv gives every loop at least four knots.
        on_boundary, inside = (sizes * min(0.8 * self._room(sample) / sizes.sum(), 1)).astype(int)
        outline = film_outline(sample.domain, sites, on_boundary)
        cell = np.ptp(np.reshape(outline.bounds, (2, 2)), axis=0).max() / SOAP_GRID
        return outline, on_boundary, spread_knots(outline, [sites], inside, 2 * cell)


class GstatSeparable(External):
    """gstat's separable space-time kriging, Gaussian in space and exponential in time."""

    name = "gstat_st"
    interpreter, script, version_command = ["Rscript"], "r/gstat.R", r_versions("gstat")
    opt_in = gives_se = True
    in_space = False
    max_rows = 10_000

    def decline(self, sample: Sample) -> str | None:
        times, n_sites = np.unique(sample.X[:, 2]), len(distinct_sites(sample.X)[0])
        steps = np.diff(times)
        is_panel = len(sample.y) == len(np.unique(sample.points, axis=0)) == n_sites * len(times)
        if sample.covariates.size:
            return "the papers leave kriging out where there is a covariate"
        if not is_panel or len(times) < 4 or not np.allclose(steps, steps[0]):
            return "needs every site at the same four or more equally spaced times"
        return super().decline(sample)
