"""The library's estimators with their default settings."""

from functools import lru_cache

import numpy as np
import shapely

from competitors.method import Method, Sample, effect_estimates
from stpde import SRPDE, STPDE, Mesh
from stpde.arrays import Floats

_mesh_of = lru_cache(maxsize=1)(Mesh.from_polygon)


def default_mesh(sample: Sample) -> Mesh:
    if sample.has_boundary:
        return _mesh_of(sample.domain)
    sites, frame = sample.X[:, :2], shapely.get_coordinates(sample.domain)
    mesh = Mesh.around(sites)
    return mesh if mesh.contains(frame).all() else Mesh.around(np.vstack([sites, frame]))


class SpaceTimePDE(Method):
    """ST-PDE, with a knot at each time and both λ by GCV."""

    name = "stpde"
    in_space = False
    penalty = "mass"
    criterion = "gcv"

    def fit(self, sample: Sample) -> None:
        self.model = STPDE(default_mesh(sample), penalty=self.penalty, criterion=self.criterion)
        self.model.fit(sample.X, sample.y)

    def predict(self, X: Floats) -> Floats:
        return self.model.predict(X)

    def predict_se(self, X: Floats) -> Floats:
        return self.model.predict(X, return_std=True)[1]

    def estimates(self) -> dict[str, float]:
        model = self.model
        smoothing = {"edf": model.edf_, "lambda_s": model.lambda_s_, "lambda_t": model.lambda_t_}
        return smoothing | effect_estimates(model.beta_, model.beta_se_)


class IdentityPDE(SpaceTimePDE):
    """The article's variant, with identity matrices in the Kronecker products."""

    name = "stpde_identity"
    penalty = "identity"


class SpaceTimeReml(SpaceTimePDE):
    """ST-PDE by REML, as the command fits it. A station's offset tempts GCV to interpolate."""

    name = "stpde_reml"
    criterion = "reml"
    needs = ("daily",)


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
        model = self.model
        shape = {"angle": model.angle_, "axis_ratio": model.axis_ratio_} if self.anisotropy else {}
        smoothing = {"edf": model.edf_, "lambda_s": model.lambda_s_}
        return smoothing | shape | effect_estimates(model.beta_, model.beta_se_)


class CascadePDE(SpacePDE):
    """The thesis's anisotropic SR-PDE."""

    name = "srpde_cascade"
    anisotropy = "cascade"


class RemlPDE(SpacePDE):
    """Anisotropy and λ together by REML."""

    name = "srpde_reml"
    criterion = anisotropy = "reml"
