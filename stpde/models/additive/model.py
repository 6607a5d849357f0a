"""The estimator whose predictor is a formula."""

import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stpde.arrays import Floats
from stpde.errors import InputError, SmoothingWarning
from stpde.families import Family
from stpde.formula import parse
from stpde.geometry import Mesh
from stpde.layout import Clock, Layout
from stpde.linalg.threads import blas_threads
from stpde.models.additive import data, diagnostics, residuals, storage, summary, tables
from stpde.models.additive.fit import Fit
from stpde.models.additive.grid import model_grid
from stpde.models.additive.predictions import Predictions
from stpde.models.additive.problem import Problem, require_inside
from stpde.models.additive.residuals import N_BINS
from stpde.models.additive.selection import best_fit
from stpde.models.inputs import read_mesh
from stpde.terms import TERMS

if TYPE_CHECKING:
    from xarray import Dataset


class Model(Predictions):
    """Regression on a sum of fixed effects, splines, random effects and fields, in any family.

    The parameters maximise the restricted likelihood, by Laplace's method where the response is
    not Gaussian. docs/formulas.md lists the terms and the families.

    Parameters
    ----------
    formula : such as "catch ~ gear + s(depth) + (1 | vessel) + field(x, y)". It is never run as
        Python. Coordinates must be planar.
    mesh : the region, whose edge is a shore. Without one, fields reach over the whole plane.
    family : a name, or a `stpde.families.Family`.
    priors : whether weak priors steady the parameters that small samples cannot tell. False gives
        plain REML.

    Attributes
    ----------
    coefficients_, parameters_ : data frames of the fixed effects, and of each term's and the
        family's parameters, with standard errors and 95% intervals.
    log_likelihood_ : the restricted one, without any priors.
    edf_, term_edf_ : the effective degrees of freedom, in all and of each random term.
    formula_ : the formula, with the options that were chosen written in.
    converged_ : whether the search for the parameters reached its tolerance.
    """

    def __init__(
        self,
        formula: str,
        mesh: Mesh | None = None,
        *,
        family: str | Family = "gaussian",
        priors: bool = True,
    ) -> None:
        self.formula = formula
        self.mesh = mesh
        self.family = family
        self.priors = priors

    def fit(
        self,
        table: Any,
        sample_weight: ArrayLike | str | None = None,
        *,
        regions: Any = None,
        until: ArrayLike | str | None = None,
    ) -> Self:
        """Fit to a data frame, or a dict of columns, with a row for each observation.

        The other arguments give a value for each row, or name a column that does.

        Parameters
        ----------
        sample_weight : a row of weight w is the mean of w observations. For a binomial share,
            that is the number of trials.
        regions : shapely polygons, if the rows are means over them. The table then needs no x or y.
        until : the end of each row's interval, if it is a mean from its time until then.
        """
        self._forget()
        if not isinstance(self.formula, str):
            raise InputError(f"formula must be text, not {type(self.formula).__name__}.")
        if not isinstance(self.priors, bool | np.bool_):
            raise InputError(f"priors must be True or False, not {self.priors!r:.40}.")
        formula, family = parse(self.formula, TERMS), data.read_family(self.family)
        mesh = read_mesh(self.mesh)
        rows = data.read_rows(formula, table, regions, until, with_response=True)
        weights = data.read_weights(table, sample_weight, len(rows))
        response = data.read_response(formula, rows, weights, family)
        require_inside(mesh, rows, weights)
        problem = Problem(
            formula, mesh, family, bool(self.priors), data.with_weight(rows, response)
        )
        with blas_threads():
            fit = best_fit(problem)
            doubts = diagnostics.doubts(fit)
        self._publish(fit, _layout(fit))
        for doubt in doubts:
            warnings.warn(doubt, SmoothingWarning, stacklevel=2)
        return self

    @cached_property
    def coefficients_(self) -> pd.DataFrame:
        with blas_threads():
            return tables.coefficients(self._fitted)

    @cached_property
    def parameters_(self) -> pd.DataFrame:
        with blas_threads():
            return tables.parameters(self._fitted)

    @property
    def log_likelihood_(self) -> float:
        return self._fitted.log_likelihood

    @property
    def edf_(self) -> float:
        return self._fitted.edf

    @property
    def term_edf_(self) -> pd.Series:
        return tables.term_edf(self._fitted)

    def summary(self) -> str:
        """The fixed effects, each term's size and parameters, and any doubts, as text to print."""
        with blas_threads():
            return summary.as_text(summary.describe(self._fitted, self.layout_))

    def residuals(self, seed: int = 0, *, at_mode: bool = False) -> Floats:
        """Randomised quantile residuals of the fitted rows: standard normal if the model is right.

        The random terms take one draw from their posterior (Waagepetersen, 2006). `at_mode` takes
        their estimates instead, which leaves the residuals too small if there are many.
        """
        with blas_threads():
            return residuals.residuals(self._fitted, data.read_seed(seed), at_mode)

    def variogram(self, n_bins: int = N_BINS, seed: int = 0) -> pd.DataFrame:
        """The semivariance of the `residuals` against distance, among rows of the same time.

        It is flat, at one, if the model leaves no pattern in space.
        """
        return residuals.variogram(self._fitted, self.residuals(seed), n_bins)

    def grid(
        self,
        step: float | None = None,
        times: ArrayLike | None = None,
        *,
        covariates: dict[str, Any] | None = None,
        se: bool = True,
        scale: str = "response",
    ) -> "Dataset":
        """The prediction, `field`, and its `se` on a grid, as an xarray Dataset over (time,) y, x.

        Parameters
        ----------
        step : the side of a cell, by default about 1/200 of the region.
        times : by default those of the data. They may lie beyond them.
        covariates : for any column a value, a raster, or a function of the cells' (n, 2) centres
            and the time. Others are held at their mean or commonest level. Offsets and random
            effects of levels are left out, unless their columns are given.
        scale : "response" or "link".
        """
        with blas_threads():
            return model_grid(self._fitted, self.layout_, step, times, covariates or {}, se, scale)

    def save(self, path: str | Path) -> None:
        """Write the model, with the columns that it was fitted to, as one file for `stpde.load`."""
        storage.require_savable(self._fitted.problem.family)
        storage.FORMAT.write(path, self, *storage.pack(self._fitted))

    def __getstate__(self) -> dict[str, Any]:
        """The fit as it is saved, without its factors."""
        state = dict(vars(self))
        if "fit_" in state:
            state["fit_"] = *storage.pack(self.fit_), self.fit_.problem.family
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "fit_" in state:
            self.fit_ = storage.unpack(*state["fit_"])

    def _forget(self) -> None:
        for learnt in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, learnt)

    def _publish(self, fit: Fit, layout: Layout) -> None:
        self.fit_, self.layout_ = fit, layout
        self.formula_, self.converged_ = str(fit.resolved_formula), fit.shortfall is None


def _layout(fit: Fit) -> Layout:
    rows = fit.problem.data.rows
    x, y, t = rows.axes
    axes = (x.name, y.name) if x and y else ("x", "y")
    clock = rows.table.clock(t) if t else Clock()
    return Layout(axes + ((t.name,) if t else ()), fit.problem.formula.response.name, clock=clock)
