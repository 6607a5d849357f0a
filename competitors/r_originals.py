"""The papers' own rivals, in R, with the basis sizes of our ports."""

import numpy as np
import pandas as pd

from competitors.external import External
from competitors.method import Sample
from competitors.parts.cubic_spline import time_knots
from competitors.soap_film import SoapFilm, interior_knots
from competitors.thin_plate import ThinPlate
from stpde.arrays import distinct_sites


def _versions_of(package: str) -> list[str]:
    versions = f'cat("R", format(getRversion()), "{package}", format(packageVersion("{package}")))'
    return ["Rscript", "-e", versions]


class Mgcv(External):
    interpreter, script, version_command = ["Rscript"], "r/mgcv.R", _versions_of("mgcv")
    opt_in = gives_se = True
    max_rows = 100_000

    def _sizes(self, sample: Sample, in_space: int) -> pd.DataFrame:
        in_time = len(time_knots(sample.X[:, 2])) if sample.has_time else 0
        return pd.DataFrame({"space": [in_space], "time": [in_time]})


class MgcvThinPlate(Mgcv):
    """mgcv's thin plate regression spline, by GCV."""

    name = "mgcv_tps"

    def tables(self, sample: Sample) -> dict[str, pd.DataFrame]:
        rank = ThinPlate.rank_in_space_time if sample.has_time else ThinPlate.rank_in_space
        most = len(distinct_sites(sample.X)[0]) - 1 - sample.covariates.shape[1]
        return super().tables(sample) | {"sizes": self._sizes(sample, min(rank, most))}


class MgcvSoap(Mgcv):
    """mgcv's soap film, by GCV."""

    name = "mgcv_soap"

    def tables(self, sample: Sample) -> dict[str, pd.DataFrame]:
        sizes = np.array(
            SoapFilm.knots_in_space_time if sample.has_time else SoapFilm.knots_in_space
        )
        # Unlike our port, mgcv takes no more coefficients than rows.
        room = 0.85 * len(sample.y) / max(self._sizes(sample, 0)["time"].item(), 1)
        on_boundary, inside = (sizes * min(room / sizes.sum(), 1)).astype(int)
        knots = pd.DataFrame(interior_knots(sample.domain, inside), columns=["x", "y"])
        return super().tables(sample) | {"sizes": self._sizes(sample, on_boundary), "knots": knots}


class GstatSeparable(External):
    """gstat's separable space-time kriging, Gaussian in space and exponential in time."""

    name = "gstat_st"
    interpreter, script, version_command = ["Rscript"], "r/gstat.R", _versions_of("gstat")
    opt_in = True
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
