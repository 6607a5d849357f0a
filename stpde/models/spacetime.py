"""ST-PDE: a field in space and time."""

import numpy as np
from numpy.typing import ArrayLike

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.models import inputs
from stpde.models.base import PDERegression
from stpde.models.identifiability import count_times
from stpde.spaces.fourier import Fourier
from stpde.spaces.operator import Operator
from stpde.spaces.options import MAX_KNOTS, read_quadrature, read_time_basis
from stpde.spaces.splines import Splines
from stpde.spaces.support import Support
from stpde.spaces.tensor import FieldBasis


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
    operator : an `Operator`, for Lf − u in place of Δf, and any values on the boundary.
    knots : distinct break points of the cubic splines, both ends included. By default every
        sampling time, or quantiles if there are over 998 or the sites do not share them.
    penalty : "mass" integrates each roughness over the other dimension, as above. "identity"
        sums it over the basis functions: the article's variant, and fdaPDE's default.
    time_quadrature : Gauss points per knot interval. Four are exact; fdaPDE uses three.
    time_basis : `Splines(derivative)` penalises another derivative; `Fourier(period)` repeats.
    interaction : add λ_ST ∫∫(Δ ∂²f/∂t²)², so that fine patterns in space may change more slowly
        than broad ones. REML then chooses every λ, whatever `criterion` is.
    lambda_st : λ_ST, or None to choose it.
    anisotropy : "reml" estimates a constant K, for ∇·K∇ in place of Δ.
    family : "gaussian"; or "poisson", "binomial" or "gamma", whose deviance replaces the squares.
        The field and β are then on the scale of the link: log, logit and log.

    Attributes
    ----------
    beta_, beta_se_ : the covariates' effects and their sampling standard errors.
    beta_posterior_se_ : their posterior standard errors, which allow for the bias of smoothing.
    edf_, sigma2_, gcv_ : tr S, RSS / (n − edf) and n RSS / (n − edf)².
    lambda_s_, lambda_t_, mesh_, knots_, diffusion_ : what the fit used; and `lambda_st_`.
    angle_, axis_ratio_ : of K, as in `SRPDE`.
    """

    _axes = ("x", "y", "t")
    lambda_s_: float
    lambda_t_: float
    lambda_st_: float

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
        time_basis: Splines | Fourier | None = None,
        interaction: bool = False,
        lambda_st: float | None = None,
        anisotropy: str | None = None,
        family: str = "gaussian",
    ) -> None:
        self.mesh = mesh
        self.lambda_s = lambda_s
        self.lambda_t = lambda_t
        self.criterion = criterion
        self.operator = operator
        self.knots = knots
        self.penalty = penalty
        self.time_quadrature = time_quadrature
        self.time_basis = time_basis
        self.interaction = interaction
        self.lambda_st = lambda_st
        self.anisotropy = anisotropy
        self.family = family

    @property
    def lambda_names(self) -> tuple[str, ...]:
        return ("lambda_s", "lambda_t", "lambda_st")[: 3 if self.interaction else 2]

    @property
    def _criterion(self) -> str:
        return "reml" if self.interaction else self.criterion

    def _lambdas(self, basis: FieldBasis, data: inputs.Observations) -> Floats:
        lambdas, n_free = super()._lambdas(basis, data), basis.unpenalised_in_time.shape[1]
        if count_times(basis, data.points[:, 2]) <= n_free:
            # Two times say nothing of curvature, so the field is linear.
            lambdas[1:][np.isnan(lambdas[1:])] = np.inf
        return lambdas

    def _basis(self, mesh: Mesh, support: Support) -> FieldBasis:
        knots = None if self.knots is None else inputs.read_knots(self.knots, MAX_KNOTS)
        time_basis = read_time_basis(support, self.time_basis, knots)
        inputs.require_choice(self.penalty, "penalty", ("mass", "identity"))
        inputs.require_choice(self.anisotropy, "anisotropy", (None, "reml"))
        if not isinstance(self.interaction, bool | np.bool_):
            raise InputError(f"interaction must be True or False, not {self.interaction!r}.")
        if self.lambda_st is not None and not self.interaction:
            raise InputError("lambda_st needs interaction=True.")
        points = read_quadrature(self.time_quadrature, time_basis)
        return FieldBasis(
            mesh, self._operator(mesh), time_basis, self.penalty == "identity", points
        )
