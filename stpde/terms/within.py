"""How a covariate's effect at one site differs from that between sites: within(w, x, y)."""

import numpy as np

from stpde.errors import InputError
from stpde.formula import Expression
from stpde.priors.independent import Levels, Ridge
from stpde.priors.loading import Loading
from stpde.terms.base import Context, Term
from stpde.terms.rows import Rows


class Within(Term):
    """A slope on w less its site's mean (Mundlak, 1978), which is zero at a site not seen.

    Beside lasting effects of the sites, a lone slope is learnt from changes at each. A new site
    needs the slope between sites, which the fixed effect of w is once this term is there.
    """

    name, may_vanish = "within", True

    def __init__(self, context: Context, w: Expression, x: Expression, y: Expression) -> None:
        self._w, self._x, self._y = w, x, y
        (sites, site), values = context.rows.support(x, y).sites, context.rows.mean_of(w)
        self._sites = Levels(sites @ [1, 1j])
        self._means = np.bincount(site, values) / np.bincount(site)
        self._spread = float(np.std(values - self._means[site]))
        if self._spread <= 1e-9 * np.std(values):
            raise InputError(f"{w.name} does not change at any site.")
        self.prior = Ridge(1)

    def loading(self, rows: Rows) -> Loading:
        sites, site = rows.support(self._x, self._y).sites
        place = self._sites.find(sites @ [1, 1j])[site]
        departures = (rows.mean_of(self._w) - self._means[place]) * (place >= 0) / self._spread
        return Loading.of((np.ones((1, 1)), 0 * site))._replace(scale=departures)

    def describe(self) -> str:
        return "one slope"
