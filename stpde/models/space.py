"""SR-PDE: a field in space."""

from stpde.arrays import Floats
from stpde.basis.operator import Operator
from stpde.basis.splines import CubicSplines
from stpde.basis.tensor import FieldBasis
from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.models import inputs
from stpde.models.anisotropy import estimate_diffusion
from stpde.models.base import PDERegression


class SRPDE(PDERegression):
    """Spatial regression with a PDE penalty (Sangalli, Ramsay and Ramsay, 2013).

    Minimises Σ wᵢ (zᵢ − xᵢ'β − f(pᵢ))² + λ_S ∫(∇·K∇f)², with no flux across the boundary.
    The columns of X are x, y and then any covariates. Coordinates must be planar.

    Parameters
    ----------
    mesh : the region. By default `Mesh.around` the sites, which ignores any boundary.
    lambda_s : λ_S in the data's own units, or None to choose it.
    criterion : "gcv" or "reml", by which it is chosen.
    operator : an `Operator` with a known K. By default K = I.
    anisotropy : estimate K, by the parameter cascading of Bernardi's thesis ("cascade") or by
        maximising the restricted likelihood ("reml").

    Attributes
    ----------
    beta_, beta_se_ : the covariates' effects and their sampling standard errors.
    beta_posterior_se_ : their posterior standard errors, which allow for the bias of smoothing.
    edf_, sigma2_, gcv_ : tr S, RSS / (n − edf) and n RSS / (n − edf)².
    lambda_s_, mesh_, diffusion_ : what the fit used. An estimated K has determinant one.
    angle_ : the direction of least change, in radians anticlockwise from the x axis, in [0, π).
    axis_ratio_ : how many times longer features are along it; the root of K's eigenvalue ratio.
    """

    _axes = ("x", "y")
    lambda_names = ("lambda_s",)
    lambda_s_: float

    def __init__(
        self,
        mesh: Mesh | None = None,
        *,
        lambda_s: float | None = None,
        criterion: str = "gcv",
        operator: Operator | None = None,
        anisotropy: str | None = None,
    ) -> None:
        self.mesh = mesh
        self.lambda_s = lambda_s
        self.criterion = criterion
        self.operator = operator
        self.anisotropy = anisotropy

    def _splines(self, points: Floats, n_sites: int) -> None:
        return None

    def _basis(
        self, mesh: Mesh, splines: CubicSplines | None, data: inputs.Observations
    ) -> FieldBasis:
        inputs.require_choice(self.anisotropy, "anisotropy", (None, "cascade", "reml"))
        if self.anisotropy is None:
            return FieldBasis(mesh, self._operator(mesh))
        if self._operator(mesh) != Operator():
            raise InputError(
                "Give a known diffusion in operator, or estimate it by anisotropy: not both."
            )
        lambda_s = inputs.read_lambda(self.lambda_s, "lambda_s")
        return FieldBasis(mesh, Operator(estimate_diffusion(mesh, data, self.anisotropy, lambda_s)))
