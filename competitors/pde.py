"""The library's estimators with their default settings."""

from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import shapely

from competitors.method import Method, Sample, effect_estimates
from stpde import SRPDE, STPDE, MaternPDE, Mesh
from stpde.arrays import Floats
from stpde.models.base import PDERegression

_mesh_of = lru_cache(maxsize=1)(Mesh.from_polygon)


def default_mesh(sample: Sample, n_nodes: int | None = None) -> Mesh:
    if sample.has_boundary:
        return _mesh_of(sample.domain, n_nodes=n_nodes)
    sites, frame = sample.X[:, :2], shapely.get_coordinates(sample.domain)
    mesh = Mesh.around(sites, n_nodes=n_nodes)
    if mesh.contains(frame).all():
        return mesh
    return Mesh.around(np.vstack([sites, frame]), n_nodes=n_nodes)


class LibraryMethod(Method):
    """An estimator, with any settings that are not its defaults.

    If it has no model of the future, beyond the sample's times it holds the nearest field.
    """

    ours = True
    estimator: ClassVar[type[SRPDE | STPDE | MaternPDE]]
    settings: ClassVar[dict[str, Any]] = {}

    def fit(self, sample: Sample) -> None:
        self.model: Any = self.fitted(sample)

    def fitted(self, sample: Sample) -> PDERegression:
        model = self.estimator(default_mesh(sample), **self.settings)
        if sample.family != "gaussian" and "family" in model.get_params():
            model.set_params(family=sample.family)
        return model.fit(sample.X, sample.y)

    def predict(self, X: Floats) -> Floats:
        return self.model.predict(self._within_knots(X))

    def predict_se(self, X: Floats) -> Floats:
        return self.model.predict(self._within_knots(X), return_std=True)[1]

    def predict_sd(self, X: Floats) -> Floats:
        mean, se = self.model.predict(self._within_knots(X), return_std=True)
        return np.sqrt(se**2 + self.model.dispersion_ * self.model.estimate_.family.variance(mean))

    def _within_knots(self, X: Floats) -> Floats:
        if not hasattr(self.model, "knots_") or getattr(self.model, "forecasts_", False):
            return X
        times = X[:, 2].clip(self.model.knots_.min(), self.model.knots_.max())
        return np.column_stack([X[:, :2], times, X[:, 3:]])

    def estimates(self) -> dict[str, float]:
        model = self.model
        names = ["edf", *model.lambda_names]
        if model.anisotropy:
            names += ["angle", "axis_ratio"]
        if isinstance(model, MaternPDE):
            names += ["order", "range"]
        learnt = {name: getattr(model, f"{name}_") for name in names}
        return learnt | effect_estimates(model.beta_, model.beta_se_, model.beta_posterior_se_)


class SpaceTimePDE(LibraryMethod):
    """ST-PDE, with a knot at each time and both λ by GCV."""

    name = "stpde"
    in_space = False
    estimator = STPDE


class IdentityPDE(SpaceTimePDE):
    """The article's variant, with identity matrices in the Kronecker products."""

    name = "stpde_identity"
    settings: ClassVar = {"penalty": "identity"}


class SpaceTimeReml(SpaceTimePDE):
    """ST-PDE by REML. A station's offset tempts GCV to interpolate."""

    name = "stpde_reml"
    settings: ClassVar = {"criterion": "reml"}
    on_simulations = False


class InteractionPDE(SpaceTimePDE):
    """ST-PDE with the third penalty, and every λ by REML."""

    name = "stpde_interaction"
    settings: ClassVar = {"interaction": True}


class AnisotropicPDE(SpaceTimePDE):
    """ST-PDE with K and both λ by REML. It is dear, so it runs only where offered."""

    name = "stpde_anisotropic"
    settings: ClassVar = {"anisotropy": "reml", "criterion": "reml"}
    needs = ("anisotropic",)


class ArealPDE(SpaceTimePDE):
    """ST-PDE told that each value is a mean over a region, not the value at its centre."""

    name = "stpde_areal"
    needs = ("regions",)  # a polygon for each row

    def fitted(self, sample: Sample) -> PDERegression:
        return STPDE(default_mesh(sample)).fit_areal(
            sample.extras["regions"], sample.y, times=sample.X[:, 2], covariates=sample.covariates
        )


class SpacePDE(LibraryMethod):
    """Isotropic SR-PDE, with λ by GCV."""

    name = "srpde"
    in_space_time = False
    estimator = SRPDE


class CascadePDE(SpacePDE):
    """The anisotropic SR-PDE of Bernardi's thesis."""

    name = "srpde_cascade"
    settings: ClassVar = {"anisotropy": "cascade"}


class RemlPDE(SpacePDE):
    """SR-PDE with both K and λ by REML."""

    name = "srpde_reml"
    settings: ClassVar = {"anisotropy": "reml", "criterion": "reml"}


class MaternFieldPDE(LibraryMethod):
    """The Matérn penalty, with its anisotropy, range and order by REML."""

    name = "matern_pde"
    in_space_time = False
    estimator = MaternPDE
