"""The seven space-time studies of Bernardi, Sangalli, Mazza and Ramsay (2015 and 2017)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely
from shapely import Polygon

from competitors import Sample
from simulations.claims import Beats, BetaError, Claim, Matches
from simulations.fields.horseshoe import horseshoe, nonseparable_field, separable_field
from simulations.fields.matern import MaternField
from simulations.fields.sites import square_centres, square_means, uniform_sites
from simulations.study import BETA, Replicate, Study, at_times, generator, space_grid
from stpde.arrays import Floats
from stpde.spaces.regions import Shapes

RandomValues = Callable[[Floats, np.random.Generator], Floats]


def independent(points: Floats, rng: np.random.Generator) -> Floats:
    return rng.standard_normal(len(points))


def correlated(points: Floats, rng: np.random.Generator) -> Floats:
    return MaternField(1, [1 / 40, 1 / 40, 1 / 80], rng)(points)


def wave(points: Floats, rng: np.random.Generator) -> Floats:
    return np.cos(5 * points[:, 0]) * np.sqrt((points[:, 2] + 1) / 5)


@dataclass(frozen=True)
class CShape(Study):
    """Fixed sites on the horseshoe, each observed at equally spaced times from 0 to π."""

    name: str
    description: str
    true_field: Callable[[Floats], Floats] = nonseparable_field
    n_sites: int = 200
    n_times: int = 9
    n_grid_times: int = 25
    noise: RandomValues = independent
    noise_sd: float = 0.7
    covariate: RandomValues | None = None
    square_side: float | None = None  # if data are means over squares, given at their centres
    offers: tuple[str, ...] = ()
    printed_beta_rmse: dict[str, float] = field(default_factory=dict)

    has_time = True
    published_replicates = 50
    from_paper = True

    @cached_property
    def domain(self) -> Polygon:
        return horseshoe()

    @cached_property
    def grid(self) -> Floats:
        return at_times(space_grid(self.domain), np.linspace(0, np.pi, self.n_grid_times))

    @property
    def claims(self) -> list[Claim]:
        # The papers leave kriging out where there is a covariate.
        blind = ["tps"] if self.covariate else ["tps", "krig_st"]
        return [
            Beats("stpde", "soap"),
            *(Beats(winner, loser) for winner in ["stpde", "soap"] for loser in blind),
            Matches("stpde_identity", "stpde"),
            *(BetaError(method, rmse) for method, rmse in self.printed_beta_rmse.items()),
        ]

    def draw(self, number: int) -> Replicate:
        rng = generator(self.name, number)
        X = self._points
        y = self._signal + self.noise_sd * self.noise(X, rng)
        parameters = {}
        if self.covariate:
            w = self.covariate(X, rng)
            X, y, parameters = np.column_stack([X, w]), y + BETA * w, {"beta": BETA}
        sample = Sample(X, y, self.domain, True, extras=self._extras)
        return Replicate(number, sample, self._truth, parameters)

    @cached_property
    def _extras(self) -> dict[str, Shapes]:
        if not self.square_side:
            return {}
        centres, half = self._points[:, :2], self.square_side / 2
        return {"regions": shapely.box(*(centres - half).T, *(centres + half).T)}

    @cached_property
    def _points(self) -> Floats:
        rng = generator(self.name, "sites")
        if self.square_side:
            sites = square_centres(self.domain, self.n_sites, self.square_side, rng)
        else:
            sites = uniform_sites(self.domain, self.n_sites, rng)
        return at_times(sites, np.linspace(0, np.pi, self.n_times))

    @cached_property
    def _signal(self) -> Floats:
        if self.square_side:
            return square_means(self.true_field, self._points, self.square_side)
        return self.true_field(self._points)

    @cached_property
    def _truth(self) -> Floats:
        return self.true_field(self.grid)


STUDIES = [
    CShape("cshape", "200 sites × 9 times"),
    CShape("cshape_long", "50 sites × 33 times", n_sites=50, n_times=33, n_grid_times=65),
    CShape(
        "cshape_covariate",
        "a smooth covariate",
        covariate=wave,
        printed_beta_rmse={"stpde": 0.09, "soap": 0.09, "tps": 0.14},
    ),
    CShape("cshape_correlated", "Matérn noise", noise=correlated, noise_sd=1),
    CShape(
        "cshape_areal",
        "means over 50 squares, at their centres",
        n_sites=50,
        square_side=0.2,
        offers=("regions",),
    ),
    CShape("cshape_separable", "the separable field", separable_field, noise_sd=1),
    CShape(
        "cshape_separable_covariate",
        "the separable field and a random covariate",
        separable_field,
        noise_sd=1,
        covariate=independent,
        printed_beta_rmse={"stpde": 0.024, "soap": 0.024, "tps": 0.025},
    ),
]
