"""A random effect of each site, which needs no column of names: station(x, y)."""

from stpde.errors import InputError
from stpde.formula import Expression
from stpde.priors.independent import Levels
from stpde.priors.kernel import Points
from stpde.priors.loading import Loading
from stpde.terms.base import Context, Term
from stpde.terms.rows import Rows


class Station(Term):
    """Independent normal effects. A site that the fit has not seen adds their variance."""

    name, axes, may_vanish = "station", "xy", True
    prior: Levels

    def __init__(self, context: Context, x: Expression, y: Expression) -> None:
        self._x, self._y, support = x, y, context.rows.support(x, y)
        if support.regions is not None:
            raise InputError("It is for rows at sites, not over regions. Write (1 | region).")
        self.prior = Levels(support.sites[0] @ [1, 1j])

    def loading(self, rows: Rows) -> Loading:
        support = rows.support(self._x, self._y)
        sites, site = support.sites
        if support.regions is None:
            return Loading.of((Points(sites @ [1, 1j]), site))
        loading = Loading.of((Points(self.prior.points[:1]), 0 * site))
        return loading._replace(scale=0 * loading.scale)  # over a region they average out

    def describe(self) -> str:
        return f"{self.prior.pattern.size:,} sites"
