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


def estimates_of(model: SRPDE | STPDE | MaternPDE) -> dict[str, float]:
    names = ["edf", *model.lambda_names, *["angle", "axis_ratio"] * bool(model.anisotropy)]
    names += ["order", "range"] * isinstance(model, MaternPDE)
    learnt = {name: getattr(model, f"{name}_") for name in names}
    return learnt | effect_estimates(model.beta_, model.beta_se_)


class SpaceTimePDE(Method):
    """ST-PDE, with a knot at each time and both λ by GCV."""

    name = "stpde"
    in_space = False
    settings: ClassVar[dict[str, Any]] = {}

    def fit(self, sample: Sample) -> None:
        self.model = STPDE(default_mesh(sample), **self.settings).fit(sample.X, sample.y)

    def predict(self, X: Floats) -> Floats:
        return self.model.predict(X)

    def predict_se(self, X: Floats) -> Floats:
        return self.model.predict(X, return_std=True)[1]

    def estimates(self) -> dict[str, float]:
        return estimates_of(self.model)


class IdentityPDE(SpaceTimePDE):
    """The article's variant, with identity matrices in the Kronecker products."""

    name = "stpde_identity"
    settings: ClassVar = {"penalty": "identity"}


class SpaceTimeReml(SpaceTimePDE):
    """ST-PDE by REML, as the command fits it. A station's offset tempts GCV to interpolate."""

    name = "stpde_reml"
    settings: ClassVar = {"criterion": "reml"}
    needs = ("daily",)


class InteractionPDE(SpaceTimePDE):
    """ST-PDE with the third penalty, and every λ by REML."""

    name = "stpde_interaction"
    settings: ClassVar = {"interaction": True}


class AnisotropicPDE(SpaceTimePDE):
    """ST-PDE with K and both λ by REML. It is ten times dearer, so it runs only where offered."""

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


class SpacePDE(Method):
    """Isotropic SR-PDE, with λ by GCV."""

    name = "srpde"
    in_space_time = False
    criterion = "gcv"
    anisotropy: str | None = None
    model: SRPDE | MaternPDE

    def fit(self, sample: Sample) -> None:
        self.model = SRPDE(
            default_mesh(sample), criterion=self.criterion, anisotropy=self.anisotropy
        )
        self.model.fit(sample.X, sample.y)

    def predict(self, X: Floats) -> Floats:
        return self.model.predict(X)

    def predict_se(self, X: Floats) -> Floats:
        return self.model.predict(X, return_std=True)[1]

    def estimates(self) -> dict[str, float]:
        return estimates_of(self.model)


class CascadePDE(SpacePDE):
    """The thesis's anisotropic SR-PDE."""

    name = "srpde_cascade"
    anisotropy = "cascade"


class RemlPDE(SpacePDE):
    """Anisotropy and λ together by REML."""

    name = "srpde_reml"
    criterion = anisotropy = "reml"


class MaternFieldPDE(SpacePDE):
    """The Matérn penalty, with its anisotropy, range and order by REML."""

    name = "matern_pde"

    def fit(self, sample: Sample) -> None:
        self.model = MaternPDE(default_mesh(sample)).fit(sample.X, sample.y)
