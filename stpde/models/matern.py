"""A Matérn field that respects a boundary."""

import numpy as np

from stpde.arrays import Floats, Indices
from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.models import inputs
from stpde.models.anisotropy import can_show_anisotropy, warn_if_extreme
from stpde.models.base import PDERegression
from stpde.models.estimate import Estimate
from stpde.models.matern_search import best_fit
from stpde.models.pirls import PIRLS
from stpde.spaces.matern import MaternBasis
from stpde.spaces.null_space import PenaltyNullSpace
from stpde.spaces.operator import Operator
from stpde.spaces.support import Support
from stpde.spaces.tensor import FieldBasis

ORDERS = (2, 3, 4)
MAX_NODES = 100_000


class MaternPDE(PDERegression):
    """Spatial regression on a Matérn field whose correlations go round the region's barriers.

    Minimises Σ wᵢ (zᵢ − xᵢ'β − μ − f(pᵢ))² + λ_S ∫f (κ² − ∇·K∇)^α f, with λ_S, κ, K and α chosen
    by REML (after Lindgren, Rue and Lindström, 2011). The field that it reports includes μ.
    The columns of X are x, y and then any covariates. Coordinates must be planar.

    Parameters
    ----------
    mesh : the region. By default `Mesh.around` the sites, which ignores any boundary. A coarse
        mesh is best: it speeds the search, and is then subdivided.
    order : α, which is 2, 3 or 4; or None to choose it. The Matérn smoothness ν is α − 1.
    anisotropy : "reml" estimates K, and None keeps it the identity.
    subdivisions : in how many parts each edge of the mesh is cut; 1 keeps the mesh as it is.
        By default enough that more would hardly change the fit.
    family : "gaussian"; or "poisson", "binomial" or "gamma", for which REML is by Laplace's
        method. The field and β are then on the scale of the link: log, logit and log.

    Attributes
    ----------
    order_, kappa_, lambda_s_, diffusion_ : α, κ, λ_S and K, whose determinant is one.
    range_ : √(8ν) / κ, where the correlation is about 0.14. It is the geometric mean of the
        ranges along and across `angle_`, whose ratio is `axis_ratio_`.
    leak_ : how freely the field flows out at the edge, from 0 for no flux to 1.
    mesh_ : the subdivided mesh.
    beta_, beta_se_, beta_posterior_se_, edf_, sigma2_, gcv_ : as in `SRPDE`.
    """

    _axes = ("x", "y")
    criterion, family, operator, lambda_s = "reml", "gaussian", None, None
    lambda_s_: float

    def __init__(
        self,
        mesh: Mesh | None = None,
        *,
        order: int | None = None,
        anisotropy: str | None = "reml",
        subdivisions: int | None = None,
        family: str = "gaussian",
    ) -> None:
        self.mesh = mesh
        self.order = order
        self.anisotropy = anisotropy
        self.subdivisions = subdivisions
        self.family = family

    @property
    def lambda_names(self) -> tuple[str, ...]:
        return ("lambda_s",)

    def _basis(self, mesh: Mesh, support: Support) -> FieldBasis:
        inputs.require_choice(self.anisotropy, "anisotropy", (None, "reml"))
        parts = 1 if self.subdivisions is None else self.subdivisions
        if not isinstance(self.order, int | np.integer | None) or self.order not in (None, *ORDERS):
            raise InputError(f"order must be 2, 3, 4 or None, not {self.order!r}.")
        if not isinstance(parts, int | np.integer) or parts < 1:
            raise InputError(f"subdivisions must be a whole number from 1, or None, not {parts!r}.")
        if (n_nodes := len(mesh.nodes) * int(parts) ** 2) > MAX_NODES:
            raise InputError(
                f"The mesh would have about {n_nodes:,} nodes, and MaternPDE's limit is "
                f"{MAX_NODES:,}. Ask for fewer nodes or subdivisions."
            )
        return FieldBasis(mesh, Operator())

    def _estimate(self, pirls: PIRLS, lambdas: Floats) -> tuple[Estimate, Indices]:
        mesh, data, (y, weights, _) = pirls.basis.mesh, pirls.data, pirls.working_problem()
        orders = ORDERS if self.order is None else [int(self.order)]
        if PenaltyNullSpace(pirls.basis, pirls.sampling).explains(y, pirls.covariates):
            area = mesh.areas.sum()  # any penalty gives the same fit
            basis = MaternBasis(mesh, Operator(), order=orders[0], kappa=area**-0.5)
            lambdas = np.array([1e6 * weights.sum() * area ** (orders[0] - 1)])
            return Estimate.fit(pirls.with_basis(basis), lambdas)
        isotropic = self.anisotropy is None or not can_show_anisotropy(data.points)
        best = best_fit(pirls, orders, self.subdivisions, isotropic)
        warn_if_extreme(best.shape)
        pirls, lambdas = pirls.with_basis(best.basis), np.array([best.lambda_s])
        pirls.model.backend, pirls.eta = best.mode.factor.backend, best.mode.eta
        mode = best.mode if pirls.likelihood.is_quadratic else pirls.fit_at(lambdas)
        estimate = Estimate.of(pirls, mode, lambdas)
        is_flat = estimate.edf < mode.factor.n_unpenalised + 0.2
        return estimate, np.array([int(is_flat) - int(estimate.residual_df < 0.5)])

    @property
    def order_(self) -> int:
        return self._fitted_basis.order

    @property
    def kappa_(self) -> float:
        return self._fitted_basis.kappa

    @property
    def range_(self) -> float:
        return self._fitted_basis.range

    @property
    def leak_(self) -> float:
        return self._fitted_basis.leak

    @property
    def _fitted_basis(self) -> MaternBasis:
        assert isinstance(self.estimate_.basis, MaternBasis)
        return self.estimate_.basis
