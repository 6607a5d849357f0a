"""Our own study of an anisotropic field that moves, which is future work in Bernardi's thesis."""

from functools import cached_property

import numpy as np
import shapely

from competitors import Sample
from simulations.fields.matern import MaternField
from simulations.fields.sites import spaced_sites
from simulations.fields.slit import blend_around_slit, slit_rectangle
from simulations.studies.anisotropic import random_ellipse, stretched_matern
from simulations.study import Replicate, Study, at_times, generator, space_grid
from stpde.arrays import Floats

N_SITES, LEAST_DISTANCE, N_TIMES, NOISE_SD = 120, 0.3, 7, 0.2
SPEED = 1.5  # so a pattern moves by one and a half of its shorter ranges in all
GRID_STEP, N_GRID_TIMES = 0.1, 13


class Moving(Study):
    """The fields of `holed_matern`, carried in opposite directions along the slit."""

    name = "holed_moving"
    description = "anisotropic fields that drift past each other along a slit"
    has_time = True
    published_replicates = 20
    offers = ("anisotropic",)

    @cached_property
    def domain(self) -> shapely.Polygon:
        return slit_rectangle()

    @cached_property
    def grid(self) -> Floats:
        return at_times(space_grid(self.domain, GRID_STEP), np.linspace(0, 1, N_GRID_TIMES))

    @property
    def has_angle(self) -> bool:
        return True

    def draw(self, number: int) -> Replicate:
        rng, X = generator(self.name, number), self._points
        ellipse = random_ellipse(rng)
        above, below = stretched_matern(ellipse, rng), stretched_matern(ellipse, rng)
        signal, truth = (_drifting(points, above, below) for points in (X, self.grid))
        y = rng.normal(signal, NOISE_SD)
        sample = Sample(X, y, self.domain, True, extras={"anisotropic": True})
        return Replicate(number, sample, truth, ellipse._asdict())

    @cached_property
    def _points(self) -> Floats:
        sites = spaced_sites(self.domain, N_SITES, LEAST_DISTANCE, generator(self.name, "sites"))
        return at_times(sites, np.linspace(0, 1, N_TIMES))


def _drifting(points: Floats, above: MaternField, below: MaternField) -> Floats:
    places, carried = points[:, :2], np.outer(points[:, 2], [SPEED, 0])
    sides = above.on_lattice(places - carried), below.on_lattice(places + carried)
    return blend_around_slit(places, *sides)
