"""Random effects of a factor's levels: (1 | g), and with a slope (0 + w | g)."""

import numpy as np

from stpde.errors import InputError
from stpde.formula import Expression
from stpde.priors.independent import Levels
from stpde.priors.kernel import Points
from stpde.priors.loading import Loading
from stpde.terms.base import Context, Term
from stpde.terms.rows import Rows

MAX_LEVELS = 1_000_000


class Group(Term):
    """Independent normal effects. A level that the fit has not seen adds their variance."""

    name = "group"

    def __init__(self, context: Context, factor: Expression) -> None:
        self.factor, levels = factor, np.unique(context.rows.labels(factor))
        if not 1 < len(levels) <= MAX_LEVELS:
            raise InputError(
                f"{factor.name} has {len(levels):,} level(s), and needs from 2 to {MAX_LEVELS:,}."
            )
        self.prior = Levels(levels)

    def loading(self, rows: Rows) -> Loading:
        levels, level = np.unique(rows.labels(self.factor), return_inverse=True)
        return Loading.of((Points(levels), level))

    def describe(self) -> str:
        return f"{self.prior.pattern.size:,} levels"
