"""The estimator that works out what the data need."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from stpde.errors import ConvergenceError, InputError, SmoothingWarning
from stpde.families import Family
from stpde.geometry import Mesh
from stpde.layout import Layout
from stpde.linalg.threads import blas_threads
from stpde.models import areal, inputs
from stpde.models.additive.data import read_family
from stpde.models.auto import storage, summary
from stpde.models.auto.attributes import Attributes
from stpde.models.auto.building import Report, build
from stpde.models.auto.columns import in_users_names
from stpde.models.auto.ensemble import Ensemble
from stpde.models.auto.fitter import Fitter
from stpde.models.auto.recipes import FEWEST_NODES
from stpde.models.fitting import Fitting
from stpde.models.identifiability import pieces_with_data, require_places_inside
from stpde.spaces.options import require_two_times
from stpde.spaces.resolution import cached_following
from stpde.terms.meshing import MOST_OWN_NODES
from stpde.terms.options import require_number


class AutoModel(Fitting, Attributes):
    """Fits the formulas that suit the data, and averages them by their errors at held-out sites.

    docs/choosing.md has the rule. The columns of X are x, y, any time, and then any covariates.
    Coordinates must be planar.

    Parameters
    ----------
    mesh : the region, whose edge is a shore. Only its outline counts: fields that need a mesh get
        one that follows the data. Without it, they reach over the whole plane.
    time : whether the third column of X is a time.
    family : any of `Model`'s, but for "censored_gaussian".
    n_nodes : among the sites, for the fields that need a mesh. By default the data decide.

    Attributes
    ----------
    members_ : a data frame of each `formula`, its `weight` and its held-out `rmse`, heaviest first.
    formula_ : the heaviest one, which `Model` takes.
    held_out_ : the average's `rmse`, and the `baseline_rmse` of a regression without a field.
    beta_, beta_se_, beta_posterior_se_, edf_, sigma2_, gcv_, deviance_ : as in `SRPDE`.
    range_, order_, angle_, axis_ratio_, lambda_s_, mesh_ : of the heaviest member's first field.
    """

    def __init__(
        self,
        mesh: Mesh | None = None,
        *,
        time: bool = False,
        family: str | Family = "gaussian",
        n_nodes: int | None = None,
    ) -> None:
        self.mesh = mesh
        self.time = time
        self.family = family
        self.n_nodes = n_nodes

    @cached_property
    def mesh_(self) -> Mesh:  # type: ignore[override]
        """The first that a field uses; or else one of the region, which only bounds the maps."""
        terms = [one.fit.effects[0].term for one in self.ensemble_.members]
        used = [getattr(one, "mesh", None) or one.state.get("mesh") for one in terms]
        has_shore = self.region_ is not None and self.region_.has_boundary
        return next((one for one in used if one and one.has_boundary == has_shore), self._extent)

    def summary(self) -> str:
        """The formulas and their weights, the held-out error and the covariates' effects."""
        check_is_fitted(self)
        return summary.as_text(summary.describe(self))

    def save(self, path: str | Path) -> None:
        """Write the model, with the data that it was fitted to, as one file for `stpde.load`."""
        check_is_fitted(self)
        storage.save(self, path)

    def __sklearn_is_fitted__(self) -> bool:
        return "ensemble_" in vars(self)

    def __getstate__(self) -> dict[str, Any]:
        """The members as they are saved, without their factors."""
        state = dict(vars(self))
        if "ensemble_" in state:
            state["ensemble_"] = *storage.pack(self.ensemble_), self.family_
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "ensemble_" in state:
            document, arrays, family = state["ensemble_"]
            fitter = Fitter(self.data_, self.region_, family)
            self.ensemble_ = storage.unpack(document, arrays, fitter)

    @property
    def _axes(self) -> tuple[str, ...]:  # type: ignore[override]
        if not isinstance(self.time, bool | np.bool_):
            raise InputError(f"time must be True or False, not {self.time!r:.40}.")
        return ("x", "y", "t") if self.time else ("x", "y")

    @property
    def _extent(self) -> Mesh:
        return self.region_ or cached_following(self.data_.support.frame, None, FEWEST_NODES)

    def _fit(
        self, given: inputs.Observations, names: list[str] | None, y: Any, total: bool = False
    ) -> Self:
        family, mesh, data = (
            read_family(self.family),
            inputs.read_mesh(self.mesh),
            given.with_weight(),
        )
        if family.takes_censored:
            raise InputError("Detection limits need a formula: fit them with Model.")
        require_number(self.n_nodes, "n_nodes", 10, MOST_OWN_NODES, whole=True)
        family.require_allowed(given.y, given.weights > 0)
        if self.time:
            require_two_times(data.support)
        if mesh is not None:
            require_places_inside(mesh, given.support, given.weights > 0)
            mesh = pieces_with_data(mesh, data.support)
        if total or not data.support.is_pointwise:
            frame = mesh or cached_following(data.support.frame, None, FEWEST_NODES)
            data = areal.as_means(data, frame, family, total)
        data = data._replace(by_size=data.by_size and not data.support.is_pointwise)
        layout = self._layout(names, y, data)
        with blas_threads(), _in_users_names(layout):
            self._publish(
                *build(Fitter(data, mesh, family), self.n_nodes), mesh, data, names, layout
            )
            doubts = summary.doubts(self)
        for doubt in doubts:
            warnings.warn(doubt, SmoothingWarning, stacklevel=3)
        return self

    def _publish(
        self,
        ensemble: Ensemble,
        report: Report,
        region: Mesh | None,
        data: inputs.Observations,
        names: list[str] | None,
        layout: Layout,
    ) -> None:
        self.ensemble_, self.report_, self.held_out_ = ensemble, report, report.held_out
        self.family_ = ensemble.family
        self.region_, self.data_, self.layout_ = region, data, layout
        self.spellings_: dict[str, str] = {}
        self.n_features_in_ = len(self._axes) + data.covariates.shape[1]
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)


@contextmanager
def _in_users_names(layout: Layout) -> Iterator[None]:
    """For the members' errors."""
    try:
        yield
    except (InputError, ConvergenceError) as error:
        kind = InputError if isinstance(error, InputError) else ConvergenceError
        raise kind(in_users_names(str(error), layout, {})) from None
