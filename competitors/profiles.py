"""Models of profiles, for samples whose columns are x, y, t and the level u."""

from typing import ClassVar

from competitors.method import Method, Sample
from stpde.arrays import Floats
from stpde.functional import FDCM, OKFD, PKFD


class OfProfiles(Method):
    in_space = False
    needs = ("profiles",)
    kind: ClassVar[type[FDCM | OKFD | PKFD]]
    drift: ClassVar[bool] = False

    def fit(self, sample: Sample) -> None:
        geographic = sample.extras.get("geographic", False)
        self.model = self.kind(geographic=geographic, drift=self.drift).fit(sample.X, sample.y)

    def predict(self, X: Floats) -> Floats:
        return self.model.predict(X)

    def predict_se(self, X: Floats) -> Floats:
        return self.model.predict(X, return_std=True)[1]


class Dynamic(OfProfiles):
    """F-DCM, with a drift in x and y."""

    name, kind, drift = "fdcm", FDCM, True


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
