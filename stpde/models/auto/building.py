"""From observations to an ensemble: search, validate, weigh, and fit every row."""

from typing import NamedTuple

import numpy as np
from scipy.stats import skew

from stpde.arrays import Floats
from stpde.errors import ConvergenceError, InputError
from stpde.families import Gaussian
from stpde.models.auto import evidence, in_space, in_time, validation
from stpde.models.auto.columns import T
from stpde.models.auto.ensemble import Ensemble
from stpde.models.auto.fitter import Candidate, Fitter, Recipe
from stpde.models.auto.member import Member
from stpde.models.auto.recipes import field
from stpde.models.auto.validation import HeldOut

POLISHED_COST = 6e9  # operations: where a step with every row takes fewer, one is taken
SKEWED = 0.5
MOST_TIMES_WITHOUT_NOISE = 200


class Report(NamedTuple):
    """What the search found out, which a saved model keeps."""

    held_out: HeldOut | None
    errors: list[float | None]  # each member's held-out RMSE
    is_mesh_coarse: bool


def build(whole: Fitter, n_nodes: int | None) -> tuple[Ensemble, Report]:
    plan = in_time if whole.has_time else in_space
    if whole.problem(Recipe(())).is_exact:
        return _without_noise(whole)
    fitter, candidates = plan.search(whole, n_nodes)
    members = [one.member for one in candidates]
    etas = np.column_stack([validation.held_out(fitter, one) for one in members])
    weights = validation.weighed(fitter, members, etas)
    kept = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    weights, etas, candidates = weights[kept], etas[:, kept], [candidates[k] for k in kept]

    is_floored = _cannot_be_negative(whole, [one.recipe for one in candidates])
    eta = (etas @ weights).clip(min=0 if is_floored else -np.inf)
    held_out = _against_baseline(fitter, eta)
    is_coarse = _has_mesh(candidates[0]) and evidence.unresolved(fitter, candidates[0])
    members = [_on_all_rows(whole, fitter, one) for one in candidates]
    errors = [validation.rmse(fitter, one) for one in etas.T]
    return Ensemble(members, weights, is_floored), Report(held_out, errors, is_coarse)


def _on_all_rows(whole: Fitter, fitter: Fitter, found: Candidate) -> Member:
    if fitter is whole:
        return found.member
    growth = (whole.n_rows / fitter.n_rows) ** 3
    steps = int(0 < found.member.fit.route.cost * growth < POLISHED_COST)  # a PDE's is not known
    return whole.fitted(found.recipe, found, most_steps=steps).member


def _against_baseline(fitter: Fitter, eta: Floats) -> HeldOut | None:
    try:
        baseline = fitter.fitted(Recipe((), in_time.level(fitter) if fitter.has_time else ()))
    except (InputError, ConvergenceError):
        return None
    return validation.compared(fitter, eta, baseline.member)


def _cannot_be_negative(whole: Fitter, recipes: list[Recipe]) -> bool:
    """Whether the values pile up against zero, or spread as amounts do."""
    y = whole.observations.y
    if not isinstance(whole.family, Gaussian) or y.min() < 0 or whole.observations.offset.any():
        return False
    is_crowded = np.count_nonzero(y == 0) > 1 or (y.min() < y.std() and skew(y) > SKEWED)
    return bool(is_crowded or any(one.transform for one in recipes))


def _has_mesh(candidate: Candidate) -> bool:
    return "nodes=" in candidate.recipe.fields[0]


def _without_noise(whole: Fitter) -> tuple[Ensemble, Report]:
    """The covariates and a constant give the response exactly, so any field is zero."""
    recipe = Recipe((field(*[T] * whole.has_time, nodes=50, nu=1),))
    if len(whole.times) > MOST_TIMES_WITHOUT_NOISE:
        recipe = Recipe((field(nodes=50, nu=1),), (f"s({T})",))
    return Ensemble([whole.fitted(recipe).member], np.ones(1), False), Report(None, [None], False)
