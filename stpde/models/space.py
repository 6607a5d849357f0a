"""SR-PDE: a field in space."""

from stpde.geometry import Mesh
from stpde.models import inputs
from stpde.models.base import PDERegression
from stpde.spaces.operator import Operator
from stpde.spaces.support import Support
from stpde.spaces.tensor import FieldBasis


class SRPDE(PDERegression):
    """Spatial regression with a PDE penalty (Sangalli, Ramsay and Ramsay, 2013).

    Minimises Σ wᵢ (zᵢ − xᵢ'β − f(pᵢ))² + λ_S ∫(Lf − u)²; by default L = −Δ and u = 0.
    The columns of X are x, y and then any covariates. Coordinates must be planar.

    Parameters
    ----------
    mesh : the region. By default `Mesh.around` the sites, which ignores any boundary.
    lambda_s : λ_S in the data's own units, or None to choose it.
    criterion : "gcv" or "reml", by which it is chosen.
    operator : an `Operator`, which gives L, u and any values on the boundary.
    anisotropy : estimate K, by the parameter cascading of Bernardi's thesis ("cascade") or by
        maximising the restricted likelihood ("reml").
    family : "gaussian"; or "poisson", "binomial" or "gamma", whose deviance replaces the squares.
        The field and β are then on the scale of the link: log, logit and log.

    Attributes
    ----------
    beta_, beta_se_ : the covariates' effects and their sampling standard errors.
    beta_posterior_se_ : their posterior standard errors, which allow for the bias of smoothing.
    edf_, sigma2_, gcv_ : tr S, RSS / (n − edf) and n RSS / (n − edf)².
    lambda_s_, mesh_, diffusion_ : what the fit used. An estimated K has determinant one.
        The next two describe a K that varies by its mean.
    angle_ : the direction of least change, in radians anticlockwise from the x axis, in [0, π).
    axis_ratio_ : how many times longer features are along it; the root of K's eigenvalue ratio.
    """

    _axes = ("x", "y")
    lambda_s_: float

    def __init__(
        self,
        mesh: Mesh | None = None,
        *,
        lambda_s: float | None = None,
        criterion: str = "gcv",
        operator: Operator | None = None,
        anisotropy: str | None = None,
        family: str = "gaussian",
    ) -> None:
        self.mesh = mesh
        self.lambda_s = lambda_s
        self.criterion = criterion
        self.operator = operator
        self.anisotropy = anisotropy
        self.family = family

    @property
    def lambda_names(self) -> tuple[str, ...]:
        return ("lambda_s",)

    def _basis(self, mesh: Mesh, support: Support) -> FieldBasis:
        inputs.require_choice(self.anisotropy, "anisotropy", (None, "cascade", "reml"))
        return FieldBasis(mesh, self._operator(mesh))
