"""Profiles drawn from F-DCM, predicted at stations that have none."""

from functools import cached_property

import numpy as np
import shapely

from competitors import Sample
from simulations.fields.profiles import Atmosphere
from simulations.study import Replicate, Study, at_times, generator
from stpde.arrays import Floats

AIR = Atmosphere(n_basis=10)
N_STATIONS, N_NEW, N_TIMES = 20, 15, 24
MISSING, NOISE_SD = 1 / 3, 0.3
LEVELS = np.linspace(0, 1, 15)


class SimulatedProfiles(Study):
    name = "profiles"
    description = f"curves drawn from F-DCM at {N_STATIONS} stations × {N_TIMES} times"
    domain = shapely.box(0, 0, 1, 1)
    has_time = True
    offers = ("profiles",)

    @cached_property
    def grid(self) -> Floats:
        """Rows of x, y, t and u."""
        places = at_times(self._sites[N_STATIONS:], np.arange(N_TIMES, dtype=float))
        return at_times(places[np.argsort(places[:, 2], kind="stable")], LEVELS)

    def draw(self, number: int) -> Replicate:
        rng = generator(self.name, number)
        curves = AIR.coefficients(self._sites, N_TIMES, rng)
        X, y = AIR.observe(self._sites[:N_STATIONS], curves[:, :N_STATIONS], MISSING, rng)
        truth = AIR.measure(self._sites[N_STATIONS:], curves[:, N_STATIONS:], LEVELS)[1]
        noisy = rng.normal(y, NOISE_SD)
        sample = Sample(X[:, :4], noisy, self.domain, True, False, {"profiles": True})
        return Replicate(number, sample, truth)

    @cached_property
    def _sites(self) -> Floats:
        return generator(self.name, "sites").random((N_STATIONS + N_NEW, 2))
