"""SR-PDE: a field in space."""

from stpde.arrays import Floats
from stpde.basis.splines import CubicSplines
from stpde.basis.tensor import FieldBasis
from stpde.geometry import Mesh
from stpde.models.base import PDERegression


class SRPDE(PDERegression):
    """Spatial regression with a PDE penalty (Sangalli, Ramsay and Ramsay, 2013).

    Minimises Σ wᵢ (zᵢ − xᵢ'β − f(pᵢ))² + λ_S ∫(Δf)², with no flux across the boundary.
    The columns of X are x, y and then any covariates. Coordinates must be planar.

    Parameters
    ----------
    mesh : the region. By default `Mesh.around` the sites, which ignores any boundary.
    lambda_s : λ_S in the data's own units, or None to choose it.
    criterion : "gcv" or "reml", by which it is chosen.

    Attributes
    ----------
    beta_, beta_se_ : the covariates' effects and their sampling standard errors.
    edf_, sigma2_, gcv_ : tr S, RSS / (n − edf) and n RSS / (n − edf)².
    lambda_s_, mesh_, diffusion_ : what the fit used.
    """

    _axes = ("x", "y")
    _lambda_names = ("lambda_s",)
    lambda_s_: float

    def __init__(
        self, mesh: Mesh | None = None, *, lambda_s: float | None = None, criterion: str = "gcv"
    ) -> None:
        self.mesh = mesh
        self.lambda_s = lambda_s
        self.criterion = criterion

    def _splines(self, points: Floats, n_sites: int) -> None:
        return None

    def _basis(self, mesh: Mesh, splines: CubicSplines | None) -> FieldBasis:
        return FieldBasis(mesh)
