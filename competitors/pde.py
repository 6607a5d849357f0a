"""The library's estimators with their default settings."""

from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import shapely

from competitors.method import Method, Sample, effect_estimates
from stpde import SRPDE, STPDE, MaternPDE, Mesh
from stpde.arrays import Floats

_mesh_of = lru_cache(maxsize=1)(Mesh.from_polygon)


def default_mesh(sample: Sample) -> Mesh:
    if sample.has_boundary:
        return _mesh_of(sample.domain)
    sites, frame = sample.X[:, :2], shapely.get_coordinates(sample.domain)
    mesh = Mesh.around(sites)
    return mesh if mesh.contains(frame).all() else Mesh.around(np.vstack([sites, frame]))


class LibraryMethod(Method):
    """An estimator, with any settings that are not its defaults."""

    estimator: ClassVar[type[SRPDE | STPDE | MaternPDE]]
    settings: ClassVar[dict[str, Any]] = {}

    def fit(self, sample: Sample) -> None:
        self.model = self.estimator(default_mesh(sample), **self.settings).fit(sample.X, sample.y)

    def predict(self, X: Floats) -> Floats:
        return self.model.predict(X)

    def predict_se(self, X: Floats) -> Floats:
        return self.model.predict(X, return_std=True)[1]

    def estimates(self) -> dict[str, float]:
        model = self.model
        names = ["edf", *model.lambda_names, *["angle", "axis_ratio"] * bool(model.anisotropy)]
        names += ["order", "range"] * isinstance(model, MaternPDE)
        learnt = {name: getattr(model, f"{name}_") for name in names}
        return learnt | effect_estimates(model.beta_, model.beta_se_)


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
    needs = ("daily",)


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

    def fit(self, sample: Sample) -> None:
        self.model = STPDE(default_mesh(sample)).fit_areal(
            sample.extras["regions"], sample.y, times=sample.X[:, 2], covariates=sample.covariates
        )


class SpacePDE(LibraryMethod):
    """Isotropic SR-PDE, with λ by GCV."""

    name = "srpde"
    in_space_time = False
    estimator = SRPDE


class CascadePDE(SpacePDE):
    """The thesis's anisotropic SR-PDE."""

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
