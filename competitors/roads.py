"""SR-PDE whose anisotropy comes from a road network."""

from functools import lru_cache

import numpy as np
import shapely

from competitors.method import Sample
from competitors.pde import SpacePDE, default_mesh
from stpde import SRPDE, Operator, RoadDiffusion

# In units of the sites' spacing, below which the data could not tell one cell from the next.
CELL_SIDES = (1, 1.5, 2, 3)


@lru_cache(maxsize=len(CELL_SIDES))
def _operator(roads: shapely.Geometry, cell: float, bounds: tuple[float, ...]) -> Operator:
    return Operator(diffusion=RoadDiffusion(roads, cell, bounds=bounds))


class RoadPDE(SpacePDE):
    """The road-aware SR-PDE of Bernardi's thesis, with λ and the size of the cells by GCV."""

    name = "srpde_roads"
    needs = ("roads",)

    def fit(self, sample: Sample) -> None:
        mesh, spacing = default_mesh(sample), np.sqrt(sample.domain.area / len(sample.y))
        fits = {}
        for cell in spacing * np.array(CELL_SIDES):
            operator = _operator(sample.extras["roads"], cell, sample.domain.bounds)
            fits[cell] = SRPDE(mesh, operator=operator).fit(sample.X, sample.y)
        self.cell, self.model = min(fits.items(), key=lambda fit: fit[1].gcv_)

    def estimates(self) -> dict[str, float]:
        return super().estimates() | {"cell": self.cell}
