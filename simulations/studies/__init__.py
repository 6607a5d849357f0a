"""The studies, by name."""

from simulations.studies import anisotropic, cshape
from simulations.study import Study

STUDIES: dict[str, Study] = {study.name: study for study in [*cshape.STUDIES, *anisotropic.STUDIES]}
