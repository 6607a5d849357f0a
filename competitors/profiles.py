"""Models of profiles, for samples whose columns are x, y, t and the level u."""

from typing import Any, ClassVar

import numpy as np

from competitors.method import Method, Sample
from stpde.arrays import Floats
from stpde.functional import FDCM, FUKP, OKFD, PKFD


class OfProfiles(Method):
    in_space = False
    needs = ("profiles",)
    kind: ClassVar[type[FDCM | OKFD | PKFD | FUKP]]
    drift: ClassVar[bool] = False

    def fit(self, sample: Sample) -> None:
        settings: dict[str, Any] = {"drift": True} if self.drift else {}
        self.model = self.kind(geographic=sample.extras.get("geographic", False), **settings)
        self.model.fit(sample.X, sample.y)

    def predict(self, X: Floats) -> Floats:
        return self.model.predict(X)

    def predict_se(self, X: Floats) -> Floats:
        return self.model.predict(X, return_std=True)[1]

    def noise_variance(self) -> float:
        return float(self.model.noise_variance(self.model.profiles_.X).mean())

    def predict_sd(self, X: Floats) -> Floats:
        """The noise changes with the level."""
        return np.sqrt(self.predict_se(X) ** 2 + self.model.noise_variance(X))


class Dynamic(OfProfiles):
    """F-DCM, with a drift in x and y."""

    name, kind, drift = "fdcm", FDCM, True
    ours = True


class Ordinary(OfProfiles):
    """Kriging of curves, with one weight for each site."""

    name, kind = "okfd", OKFD


class Pointwise(OfProfiles):
    """Kriging of curves, with weights that vary along them."""

    name, kind = "pkfd", PKFD


class OrdinaryWithDrift(OfProfiles):
    """okfd, after a functional regression on x and y."""

    name, kind, drift = "okfd_drift", OKFD, True


class PointwiseWithDrift(OfProfiles):
    """pkfd, after a functional regression on x and y."""

    name, kind, drift = "pkfd_drift", PKFD, True


class Universal(OfProfiles):
    """Kriging of curves, with weights that reproduce x and y."""

    name, kind = "fukp", FUKP
