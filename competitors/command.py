"""`AutoModel`, which is what a user of the command gets who gives no flags."""

from typing import Any

from competitors.method import Sample, effect_estimates
from competitors.pde import LibraryMethod, default_mesh
from stpde import AutoModel
from stpde.arrays import Floats


class Auto(LibraryMethod):
    """The average of the models that suit the data, by their errors at held-out sites."""

    name = "stpde_auto"

    def fitted(self, sample: Sample) -> Any:
        mesh = default_mesh(sample) if sample.has_boundary else None
        model = AutoModel(mesh, time=sample.has_time, family=sample.family)
        return model.fit(sample.X, sample.y)

    def predict_sd(self, X: Floats) -> Floats:
        if not isinstance(self.model, AutoModel):
            return super().predict_sd(X)
        return self.model.prediction_std(self._within_knots(X))

    def estimates(self) -> dict[str, float]:
        model = self.model  # whose other estimates differ in kind from fit to fit
        return effect_estimates(model.beta_, model.beta_se_, model.beta_posterior_se_)


class CommandFit(Auto):
    """What stpde fit does. In stpde compare it takes the same flags."""

    name = "stpde_fit"
    opt_in = True
    on_simulations = False
