"""ST-PDE: a field in space and time."""

import numpy as np
from numpy.typing import ArrayLike

from stpde.arrays import Floats
from stpde.basis.operator import Operator
from stpde.basis.splines import CubicSplines, default_knots, distinct_times
from stpde.basis.tensor import FieldBasis
from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.models import inputs
from stpde.models.base import PDERegression

MAX_KNOTS = 1_000


class STPDE(PDERegression):
    """Space-time regression with PDE penalties (Bernardi, Sangalli, Mazza and Ramsay, 2017).

    Minimises Σ wᵢ (zᵢ − xᵢ'β − f(pᵢ, tᵢ))² + λ_S ∫∫(Δf)² + λ_T ∫∫(∂²f/∂t²)².
    The columns of X are x, y, t and then any covariates. Coordinates must be planar. The rows
    need not form a grid of sites and times.

    Parameters
    ----------
    mesh : the region. By default `Mesh.around` the sites, which ignores any boundary.
    lambda_s, lambda_t : λ_S and λ_T in the data's own units. Each left as None is chosen.
    criterion : "gcv" or "reml", by which they are chosen.
    operator : an `Operator` with a known diffusion K, for ∇·K∇f in place of Δf.
    knots : distinct break points of the cubic splines, both ends included. By default every
        sampling time, or quantiles if there are over 998 or the sites do not share them.
    penalty : "mass" integrates each roughness over the other dimension, as above. "identity"
        sums it over the basis functions: the article's variant, and fdaPDE's default.
    time_quadrature : Gauss points per knot interval. Four are exact; fdaPDE uses three.

    Attributes
    ----------
    beta_, beta_se_ : the covariates' effects and their sampling standard errors.
    beta_posterior_se_ : their posterior standard errors, which allow for the bias of smoothing.
    edf_, sigma2_, gcv_ : tr S, RSS / (n − edf) and n RSS / (n − edf)².
    lambda_s_, lambda_t_, mesh_, knots_, diffusion_ : what the fit used.
    """

    _axes = ("x", "y", "t")
    lambda_names = ("lambda_s", "lambda_t")
    lambda_s_: float
    lambda_t_: float

    def __init__(
        self,
        mesh: Mesh | None = None,
        *,
        lambda_s: float | None = None,
        lambda_t: float | None = None,
        criterion: str = "gcv",
        operator: Operator | None = None,
        knots: ArrayLike | None = None,
        penalty: str = "mass",
        time_quadrature: int = 4,
    ) -> None:
        self.mesh = mesh
        self.lambda_s = lambda_s
        self.lambda_t = lambda_t
        self.criterion = criterion
        self.operator = operator
        self.knots = knots
        self.penalty = penalty
        self.time_quadrature = time_quadrature

    def _lambdas(self, data: inputs.Observations) -> Floats:
        lambdas = super()._lambdas(data)
        if self.lambda_t is None and len(distinct_times(data.points[:, 2])) == 2:
            lambdas[1] = np.inf  # two times say nothing of curvature, so the field is linear
        return lambdas

    def _splines(self, points: Floats, n_sites: int) -> CubicSplines:
        if np.ptp(points[:, 2]) == 0:
            raise InputError(
                "Found 1 distinct time; at least 2 are needed. SRPDE fits a single time."
            )
        if self.knots is None:
            return CubicSplines(default_knots(points[:, 2], n_sites))
        return CubicSplines(inputs.read_knots(self.knots, MAX_KNOTS))

    def _basis(
        self, mesh: Mesh, splines: CubicSplines | None, data: inputs.Observations
    ) -> FieldBasis:
        inputs.require_choice(self.penalty, "penalty", ("mass", "identity"))
        points = self.time_quadrature
        fewest = 4 if splines and len(splines.knots) == 2 else 3  # or K0 would be singular
        if not isinstance(points, int | np.integer) or not fewest <= points <= 20:
            raise InputError(
                f"time_quadrature must be a whole number from {fewest} to 20, not {points!r}."
            )
        return FieldBasis(mesh, self._operator(mesh), splines, self.penalty == "identity", points)
