"""The functional dynamic coregionalisation model."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from stpde.errors import InputError, SmoothingWarning, counted
from stpde.functional import storage
from stpde.functional.base import MAX_CELLS, read_whole
from stpde.functional.basis import ProfileBasis
from stpde.functional.dcm.em import maximise
from stpde.functional.dcm.errors import parameter_estimates
from stpde.functional.dcm.model import Panel
from stpde.functional.fitted import FittedFDCM
from stpde.functional.grid import level_grid
from stpde.functional.matern import CORRELATIONS
from stpde.functional.prediction import Predictor, loadings_of
from stpde.functional.profiles import AXES, Profiles
from stpde.functional.regression import Regression
from stpde.functional.smoothing import Smoother
from stpde.functional.summary import as_text, describe
from stpde.models import inputs

if TYPE_CHECKING:
    from xarray import Dataset

MAX_COMPONENTS = 4


class FDCM(FittedFDCM):
    """Profiles that vary in space and time. Each is smoothed to Q coefficients, which follow

        c(s, t) = X(s, t) β + z(t) + Σ_p α_p ∘ x_p(s, t) w_p(s, t) + ε,   z(t) = G z(t − 1) + η.

    The w_p are independent over time, with cross-correlation V_p and Matérn correlation in space.

    Parameters
    ----------
    n_basis : Q, the number of cubic B-splines, with knots at quantiles of the levels.
    geographic : whether x and y are longitude and latitude. Ranges are then in km.
    drift : whether x and y are regressors too, ahead of the covariates.
    knots : break points, both ends included, in place of `n_basis`.
    smoothing : the λ of each profile's smoothing; by default, chosen by REML.
    hermite : whether to fill in each profile by cubic Hermite interpolation first.
    time_step : the step of the state; by default, the longest that the times keep to.
    n_components : how many spatial terms w_p there are.
    nu : their Matérn order, 0.5, 1.5 or 2.5: one for all, or one each. By default, the likeliest.
    loadings : the column of X, by name or number, that is x_p, or None for 1: one, or one each.
    represent : "coefficients", or "values" to model the curves' values at `levels_` instead.
    tol, max_iter : EM stops when the log-likelihood gains less than `tol`.

    Attributes
    ----------
    intercept_, beta_ : Q, and regressors × Q.
    transition_, innovation_ : the diagonal of G, and the covariance of η.
    alpha_, correlation_, range_ : α, V and the Matérn range θ, with a row for each component.
    sigma2_ : the variances of ε. Each of these has standard errors, such as `range_se_`.
    nu_, smoothing_, knots_, time_step_ : the settings used.
    coefficients_, dropped_ : a row for each profile used, and for each left out.
    log_likelihood_, history_ : of the coefficients; at the end, and at each iteration.
    """

    def __init__(
        self,
        n_basis: int = 10,
        geographic: bool = False,
        *,
        drift: bool = False,
        knots: ArrayLike | None = None,
        smoothing: float | None = None,
        hermite: bool = False,
        time_step: float | None = None,
        n_components: int = 1,
        nu: float | Sequence[float] | None = None,
        loadings: str | int | Sequence[str | int | None] | None = None,
        represent: str = "coefficients",
        tol: float = 1e-3,
        max_iter: int = 200,
    ) -> None:
        self.n_basis, self.geographic, self.drift, self.knots = n_basis, geographic, drift, knots
        self.smoothing, self.hermite, self.time_step = smoothing, hermite, time_step
        self.n_components, self.nu, self.loadings = n_components, nu, loadings
        self.represent, self.tol, self.max_iter = represent, tol, max_iter

    def grid(
        self,
        level: float,
        step: float | None = None,
        times: ArrayLike | None = None,
        *,
        covariates: ArrayLike | None = None,
        se: bool = True,
    ) -> "Dataset":
        """The `field` and its `se` at one level, as an xarray Dataset over time, y and x.

        `step` is the side of a cell, by default about 1/200 of the region. `times` default to
        those of the data. The covariates are held at the given values, or else at zero.
        """
        check_is_fitted(self)
        held = inputs.read_covariates(covariates, self.n_features_in_ - 4)
        return level_grid(self, level, step, times, held, se)

    def summary(self) -> str:
        """The data, the fit, and the parameters with their standard errors, as text to print."""
        check_is_fitted(self)
        return as_text(describe(self))

    def save(self, path: str | Path) -> None:
        """Write the model, with the data that it was fitted to, as one file for `stpde.load`."""
        check_is_fitted(self)
        storage.save(self, path)

    def _basis(self, profiles: Profiles) -> ProfileBasis:
        inputs.require_choice(self.represent, "represent", ["coefficients", "values"])
        return replace(super()._basis(profiles), cardinal=self.represent == "values")

    def _fit(self, smoother: Smoother, covariates: list[str], columns: list[str] | None) -> None:
        profiles, basis = smoother.profiles, smoother.basis
        orders = [self._for_each_component("nu")]
        if self.nu is None:
            orders = [[nu] * self.n_components for nu in CORRELATIONS]
        rivals = [tuple(map(self._family, each)) for each in orders]
        loaded = [_column(one, profiles, columns) for one in self._for_each_component("loadings")]
        max_iter = read_whole(self.max_iter, "max_iter", 1, 100_000)
        if not isinstance(self.tol, int | float | np.number) or not self.tol >= 0:
            raise InputError(f"tol must be a number, zero or more, not {self.tol!r}.")
        require_size(profiles, len(basis), self.n_components)
        smoothing = inputs.read_lambda(self.smoothing, "smoothing")
        smoothing = smoother.best_smoothing(profiles.y) if np.isnan(smoothing) else smoothing
        regression = Regression.of(smoother, smoothing, covariates, self.drift, self.geographic)
        panel = Panel(
            profiles.sites,
            profiles.steps,
            smoother.coefficients(profiles.y, smoothing),
            regression.design(smoother, smoothing),
            loadings_of(profiles.X[profiles.starts], loaded),
            rivals[0],
        )
        panels = [replace(panel, families=families) for families in rivals]
        posterior, history, gain, _ = maximise(panels, self.tol, max_iter)
        if gain >= self.tol:
            warnings.warn(
                f"EM had not settled after {counted(max_iter, 'iteration')}: the last raised the "
                f"log-likelihood by {gain:.2g}. Raise max_iter, or use fewer "
                "splines or components.",
                SmoothingWarning,
                stacklevel=3,
            )
        change = regression.to_user(len(basis))
        beta = (change @ posterior.beta).reshape(-1, len(basis))
        se = np.sqrt(np.diag(change @ posterior.beta_covariance @ change.T)).reshape(beta.shape)
        estimates = {"intercept": (beta[0], se[0]), "beta": (beta[1:], se[1:])}
        self._publish(
            Predictor(posterior, basis, profiles.timeline, regression, loaded),
            estimates | parameter_estimates(posterior),
            smoothing,
            smoother.scatter(panel.values),
            np.array(history),
        )

    def _for_each_component(self, name: str) -> list[Any]:
        count = read_whole(self.n_components, "n_components", 1, MAX_COMPONENTS)
        given = getattr(self, name)
        values = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * count
        if len(values) != count:
            raise InputError(f"{name} has {len(values)} entries, but n_components is {count}.")
        return values


def _column(loading: Any, profiles: Profiles, columns: list[str] | None) -> int | None:
    if loading is None:
        return None
    names, count = columns or list(AXES), profiles.X.shape[1]
    number = names.index(loading) if isinstance(loading, str) and loading in names else loading
    if not isinstance(number, int | np.integer) or not 0 <= number < count:
        raise InputError(
            f"A loading must be None, one of {names}, or a column's number below {count}, "
            f"not {loading!r}."
        )
    if profiles.varies(int(number)) or not profiles.X[:, number].any():
        raise InputError(f"The loading {loading!r} must have one value in each profile, not all 0.")
    return int(number)


def require_size(profiles: Profiles, size: int, n_components: int) -> None:
    if len(profiles) < (least := size + profiles.X.shape[1] - 2):
        raise InputError(
            f"Found {counted(len(profiles), 'usable profile')}, and the covariance of {size} "
            f"coefficients needs {least}. Lower n_basis."
        )
    counts = np.unique(profiles.steps, return_counts=True)[1]
    if n_components > 1 and (cells := int(np.sum((counts * size) ** 2))) > MAX_CELLS:
        raise InputError(
            f"With several components, (profiles × splines)² summed over the times must be at "
            f"most {MAX_CELLS:,}, not {cells:,}. Use one component, or lower n_basis."
        )
    n_parameters = (n_components + 1) * size * (size + 1) // 2
    if (cells := max(len(counts), int(counts.max())) * size * n_parameters) > MAX_CELLS // 2:
        raise InputError(
            f"Times (or profiles at one time) × splines × covariance parameters is {cells:,}, and "
            f"the limit is {MAX_CELLS // 2:,}. Lower n_basis, or fit a period at a time."
        )
