"""The command as a method: what a user gets who gives no flags."""

from operator import methodcaller

import numpy as np
import pandas as pd

from competitors.method import Sample, effect_estimates
from competitors.pde import LibraryMethod, default_mesh
from stpde.cli.candidates import candidates, fit_best, nodes_wanted
from stpde.cli.dataset import Dataset
from stpde.cli.flags import fit_options
from stpde.io.numbers import Notation
from stpde.layout import Layout
from stpde.models.base import PDERegression


class CommandFit(LibraryMethod):
    """What stpde fit does: it chooses among the library's models, each by REML."""

    name = "stpde_fit"
    on_simulations = False

    def fitted(self, sample: Sample) -> PDERegression:
        options = fit_options(["-", "--out=-", f"--family={sample.family}"])
        layout = Layout(("x", "y", "t")[: sample.n_axes])
        rows, weights = pd.DataFrame(index=range(len(sample.y))), np.ones(len(sample.y))
        data = Dataset(rows, sample.X, sample.y, weights, layout, sample.domain, Notation("."), 0)
        models = candidates(data, default_mesh(sample, nodes_wanted(data, options)), options)
        return fit_best(models, methodcaller("fit", sample.X, sample.y), data, options).model

    def estimates(self) -> dict[str, float]:
        model = self.model  # whose other estimates differ in kind with the choice
        return effect_estimates(model.beta_, model.beta_se_, model.beta_posterior_se_)
