"""A field along Helsinki's main streets, in place of the Milan data of Bernardi's chapter 3."""

from functools import cached_property
from pathlib import Path

import numpy as np
import shapely

from competitors import Sample
from simulations.claims import Beats, Claim
from simulations.fields.matern import MaternField
from simulations.fields.sites import spaced_sites
from simulations.fields.streets import FILE, MAIN, helsinki_streets, nearness
from simulations.study import Replicate, Study, generator, space_grid
from stpde.arrays import Floats

UNIT = 200  # metres
CORNER = (385_440, 6_671_470)  # of the domain, in EPSG:3067
# The sites, their least distance and the noise are those of `holed`. Sites are then 74 m apart
# on average, and a ridge of sd 40 m is about the narrowest that they resolve.
N_SITES, LEAST_DISTANCE, NOISE_SD = 300, 0.2, 0.1
RIDGE_SD = 0.2
# A ridge's height is log-normal, and changes over ten times its width.
HEIGHT_LOG_SD, HEIGHT_RANGE, HEIGHT_SMOOTHNESS = 0.3, 2, 2


class Roads(Study):
    """Main streets only, as in Bernardi's thesis. The true field is not generated from K."""

    name = "roads"
    description = "ridges along the main streets of Helsinki"
    has_time = False
    published_replicates = 30
    offers = ("roads",)

    @property
    def domain(self) -> shapely.Polygon:
        return shapely.box(0, 0, 5, 8.2)

    @cached_property
    def grid(self) -> Floats:
        return space_grid(self.domain)

    @property
    def claims(self) -> list[Claim]:
        # Section 3.3 calls the road-aware fit more accurate, and makes no claim about kriging.
        return [Beats("srpde_roads", "srpde")]

    def files(self) -> list[Path]:
        return [FILE]

    @cached_property
    def streets(self) -> shapely.MultiLineString:
        return shapely.transform(helsinki_streets(MAIN), lambda metres: (metres - CORNER) / UNIT)

    def draw(self, number: int) -> Replicate:
        rng, X = generator(self.name, number), self._sites
        log_height = MaternField(HEIGHT_SMOOTHNESS, [HEIGHT_RANGE] * 2, rng)
        signal = nearness(X, self.streets, RIDGE_SD) * np.exp(HEIGHT_LOG_SD * log_height(X))
        truth = self._ridges * np.exp(HEIGHT_LOG_SD * log_height.on_lattice(self.grid))
        y = rng.normal(signal, NOISE_SD)
        sample = Sample(X, y, self.domain, False, extras={"roads": self.streets})
        return Replicate(number, sample, truth, {})

    @cached_property
    def _sites(self) -> Floats:
        return spaced_sites(self.domain, N_SITES, LEAST_DISTANCE, generator(self.name, "sites"))

    @cached_property
    def _ridges(self) -> Floats:
        return nearness(self.grid, self.streets, RIDGE_SD)


STUDIES = [Roads()]
