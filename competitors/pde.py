"""The library's estimators with their default settings."""

from functools import lru_cache

from competitors.method import Method, Sample, effect_estimates
from stpde import STPDE, Mesh
from stpde.arrays import Floats

default_mesh = lru_cache(maxsize=1)(Mesh.from_polygon)


class SpaceTimePDE(Method):
    """ST-PDE, with a knot at each time and both λ by GCV."""

    name = "stpde"
    in_space = False
    penalty = "mass"

    def fit(self, sample: Sample) -> None:
        self.model = STPDE(default_mesh(sample.domain), penalty=self.penalty)
        self.model.fit(sample.X, sample.y)

    def predict(self, X: Floats) -> Floats:
        return self.model.predict(X)

    def estimates(self) -> dict[str, float]:
        model = self.model
        smoothing = {"edf": model.edf_, "lambda_s": model.lambda_s_, "lambda_t": model.lambda_t_}
        return smoothing | effect_estimates(model.beta_, model.beta_se_)


class IdentityPDE(SpaceTimePDE):
    """The article's variant, with identity matrices in the Kronecker products."""

    name = "stpde_identity"
    penalty = "identity"
