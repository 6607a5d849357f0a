"""How fast the error falls on the horseshoe as sites are added."""

from typing import ClassVar

from simulations.claims import Claim
from simulations.studies.cshape import CShape


class Convergence(CShape):
    parameters: ClassVar = {"n_sites": [50, 100, 200, 400, 800]}
    published_replicates = 10
    opt_in = True
    from_paper = False

    @property
    def claims(self) -> list[Claim]:
        return []


STUDIES = [Convergence("cshape_convergence", "the horseshoe at 9 times")]
