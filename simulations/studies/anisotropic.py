"""The anisotropic studies of Bernardi's thesis, chapter 2, and `holed_matern`, which is ours."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from competitors import Sample
from simulations.claims import Beats, Claim, FindsAngle
from simulations.fields.matern import MaternField
from simulations.fields.sites import spaced_sites
from simulations.fields.slit import blend_around_slit, ridges_with_a_jump, slit_rectangle
from simulations.study import BETA, Replicate, Study, generator, space_grid
from stpde.arrays import Floats
from stpde.geometry.ellipse import Ellipse

SMOOTHNESS = 2
MODELS = ["matern", "gaussian", "spherical", "exponential"]


class Truth(NamedTuple):
    at_sites: Floats
    on_grid: Floats
    parameters: dict[str, float]


def random_ellipse(rng: np.random.Generator) -> Ellipse:
    return Ellipse(rng.uniform(0, np.pi), 1 / rng.uniform(0.2, 0.5))


def stretched_matern(ellipse: Ellipse, rng: np.random.Generator) -> MaternField:
    return MaternField(SMOOTHNESS, [ellipse.axis_ratio, 1], rng, ellipse.angle)


def matern(sites: Floats, grid: Floats, rng: np.random.Generator) -> Truth:
    ellipse = random_ellipse(rng)
    field = stretched_matern(ellipse, rng)
    return Truth(field(sites), field.on_lattice(grid), ellipse._asdict())


def matern_on_each_side(sites: Floats, grid: Floats, rng: np.random.Generator) -> Truth:
    ellipse = random_ellipse(rng)
    above, below = stretched_matern(ellipse, rng), stretched_matern(ellipse, rng)
    return Truth(
        blend_around_slit(sites, above(sites), below(sites)),
        blend_around_slit(grid, above.on_lattice(grid), below.on_lattice(grid)),
        ellipse._asdict(),
    )


def ridges(sites: Floats, grid: Floats, rng: np.random.Generator) -> Truth:
    return Truth(ridges_with_a_jump(sites), ridges_with_a_jump(grid), {})


def chequers(sites: Floats) -> Floats:
    x, y = 1.5 * np.pi * (sites.T / 5 - 1)
    return 2 * np.sin(x) * np.cos(y)


@dataclass(frozen=True)
class Layout:
    """A domain, how it is sampled, and the noise."""

    domain: shapely.Polygon
    n_sites: int
    least_distance: float
    noise_sd: float


SQUARE = Layout(shapely.box(0, 0, 10, 10), 200, 0.1, 0.2)
HOLED = Layout(slit_rectangle(), 300, 0.2, 0.1)


@dataclass(frozen=True)
class Planar(Study):
    """Fixed sites in the plane, with no time."""

    name: str
    description: str
    layout: Layout
    truth: Callable[[Floats, Floats, np.random.Generator], Truth]
    covariate: Callable[[Floats], Floats] | None = None
    seeded_as: str | None = None  # another study, whose sites, fields and noise this one shares
    from_paper: bool = True
    published_replicates: int = 200

    has_time = False

    @property
    def domain(self) -> shapely.Polygon:
        return self.layout.domain

    @cached_property
    def grid(self) -> Floats:
        return space_grid(self.domain)

    @property
    def has_angle(self) -> bool:
        return self.truth is not ridges

    @property
    def claims(self) -> list[Claim]:
        rivals = ["srpde", *(f"{kind}_{m}" for kind in ["krig", "krig_aniso"] for m in MODELS)]
        wins: list[Claim] = [Beats("srpde_cascade", rival) for rival in rivals]
        return [*wins, FindsAngle("srpde_cascade")] if self.has_angle else wins

    def draw(self, number: int) -> Replicate:
        rng, X = generator(self.seeded_as or self.name, number), self._sites
        signal, on_grid, parameters = self.truth(X, self.grid, rng)
        y = rng.normal(signal, self.layout.noise_sd)
        if self.covariate:
            w = self.covariate(X)
            X, y, parameters = np.column_stack([X, w]), y + BETA * w, parameters | {"beta": BETA}
        return Replicate(number, Sample(X, y, self.domain, False), on_grid, parameters)

    @cached_property
    def _sites(self) -> Floats:
        rng = generator(self.seeded_as or self.name, "sites")
        return spaced_sites(self.domain, self.layout.n_sites, self.layout.least_distance, rng)


STUDIES = [
    Planar("matern", "anisotropic Matérn fields", SQUARE, matern),
    Planar(
        "matern_covariate", "the same fields and a covariate", SQUARE, matern, chequers, "matern"
    ),
    Planar("holed", "ridges with a jump across a slit", HOLED, ridges),
    Planar(
        "holed_matern",
        "a Matérn field on each side of a slit",
        HOLED,
        matern_on_each_side,
        from_paper=False,
        published_replicates=50,
    ),
]
