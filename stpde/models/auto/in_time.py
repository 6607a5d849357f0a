"""The models that are fitted to data in space and time."""

import numpy as np

from stpde.errors import InputError
from stpde.models.auto import evidence
from stpde.models.auto.columns import T, X, Y
from stpde.models.auto.fitter import Candidate, Fitter, Recipe
from stpde.models.auto.recipes import (
    DECISIVE,
    across_shore,
    continuous_covariates,
    field,
    isotropic,
    leader,
    transformed,
    with_further_terms,
    with_options,
    within_shore,
)
from stpde.models.auto.search import Search, some_sites, some_times
from stpde.terms import meshing

# In operations, for one step: of a search, and of a solve with every row.
SEARCHED_COST, MOST_COST = 2e9, 2.5e11
FEWEST_SITES, MOST_STATIONS = 50, 1_500  # in a search, and with an exact covariance
SMOOTH = 1.5  # a ν in time above which the terms that are rough in time are doubted
FEWEST_NODES, MOST_NODES = 400, 3_000  # of a field at each time
MOST_BESIDE_PDE = 900  # stations


def search(whole: Fitter, n_nodes: int | None) -> Search:
    recipe, cost = _exact(whole)
    if recipe is None:
        return _on_meshes(whole, n_nodes)
    fitter = _affordable(whole, recipe, cost)
    first = fitter.fitted(recipe)
    first = with_further_terms(fitter, _with_season(whole, fitter, first), _slopes(fitter))
    found = [first]
    if is_smooth := first.member.fit.values_of(0).get("time_nu", 0) > SMOOTH:
        alone = _field_alone(first.recipe)
        found += fitter.tried(alone, first) if alone != first.recipe else []
    found += within_shore(fitter, best := leader(found), n_nodes)
    if best.score < leader(found).score + DECISIVE and not (is_smooth and best is not first):
        rough = with_options(first.recipe, nu=0.5, anisotropy=False)
        rough = rough._replace(
            fields=tuple(one.replace("'matern'", "'ar1'") for one in rough.fields)
        )
        found += fitter.tried(rough, first)
    else:
        found += isotropic(fitter, leader(found))
    return Search(fitter, found + transformed(fitter, leader(found)))


def level(fitter: Fitter) -> tuple[str, ...]:
    """What all sites share: a value for each time or, where few rows share one, a curve."""
    if fitter.n_rows >= 3 * len(fitter.times):
        return (f"ar1({T})",)
    return (f"s({T})",) if len(fitter.times) > 3 else ()


def _exact(whole: Fitter) -> tuple[Recipe | None, float]:
    """The fullest model without a mesh that can be afforded, if any, and its cost."""
    most_sites = MOST_STATIONS if whole.revisits_sites else meshing.MOST_EXACT_ROWS
    if whole.n_sites > most_sites or whole.support.regions is not None:
        return None, np.inf
    is_scattered = len(whole.times) > meshing.MANY_TIMES
    if not (whole.revisits_sites or is_scattered or whole.n_sites <= meshing.MOST_EXACT_SITES):
        return None, np.inf
    options = {"barrier": across_shore(whole), "stations": whole.revisits_sites or None}
    lasting = (field(**options),) if whole.revisits_sites else ()

    def costed(dynamics: str) -> tuple[Recipe, float]:
        recipe = Recipe((field(T, dynamics=dynamics, **options), *lasting), level(whole))
        try:
            return recipe, whole.cost(recipe)
        except InputError:
            if dynamics == "ar1" and whole.n_rows < 100:
                raise
            return recipe, np.inf

    markov, smooth = costed("ar1"), costed("matern")
    recipe, cost = smooth if smooth[1] < max(1.5 * markov[1], 4 * SEARCHED_COST) else markov
    return (recipe if cost < MOST_COST else None), cost


def _affordable(whole: Fitter, recipe: Recipe, cost: float) -> Fitter:
    """Fewer sites and then fewer times, which still tell the parameters well enough."""
    if cost < 1.5 * SEARCHED_COST:
        return whole
    count = whole.n_sites * (SEARCHED_COST / cost) ** 0.4
    fitter = some_sites(whole, max(count, FEWEST_SITES))
    return (
        some_times(fitter, SEARCHED_COST / fitter.cost(recipe)) if count < FEWEST_SITES else fitter
    )


def _with_season(whole: Fitter, fitter: Fitter, first: Candidate) -> Candidate:
    if f"ar1({T})" not in first.recipe.others or not whole.support.is_pointwise:
        return first
    time = np.searchsorted(whole.times, whole.support.points[:, 2])
    residuals, site = whole.problem(Recipe(())).residuals, whole.sites[1]
    if whole.revisits_sites:
        residuals = residuals - (np.bincount(site, residuals) / np.bincount(site))[site]
    period = evidence.season(whole.times, np.bincount(time, residuals) / np.bincount(time))
    found = (
        fitter.tried(first.recipe.plus([f"s({T}, period={period:.6g}, k=4)"]), first)
        if period
        else []
    )
    return found[0] if found else first


def _slopes(fitter: Fitter) -> list[str]:
    """The field's tilt and a covariate's may change in time, and the second within sites."""
    names = continuous_covariates(fitter)
    terms = [
        f"ar1({T}, by=scale({name}))" for name in [*names, X, Y] if f"ar1({T})" in level(fitter)
    ]
    return terms + [f"within({name}, {X}, {Y})" for name in names if fitter.revisits_sites]


def _field_alone(recipe: Recipe) -> Recipe:
    others = tuple(one for one in recipe.others if not one.startswith("ar1") or "_c" in one)
    return Recipe((recipe.fields[0].replace(", stations=True", ""),), others)


def _on_meshes(whole: Fitter, n_nodes: int | None) -> Search:
    """A field at each time, if the times are few enough for a fine mesh; or else ST-PDE."""
    affordable = int(min(meshing.most_nodes(len(whole.times)) / 1.5, MOST_NODES))
    wanted = int(np.clip(whole.n_sites, FEWEST_NODES, 1_000))
    if whole.support.is_pointwise and affordable >= wanted:
        nodes = n_nodes or min(affordable, 2 * whole.n_sites)
        recipe = Recipe((field(T, nodes=nodes, nu=1), field(nodes=nodes, nu=1)), level(whole))
        first = with_further_terms(whole, whole.fitted(recipe), _slopes(whole))
        return Search(whole, [first])
    nodes = n_nodes or int(np.clip(whole.n_sites / 3, 400, 700))
    others = [f"station({X}, {Y})"] * (whole.revisits_sites and whole.n_sites <= MOST_BESIDE_PDE)
    recipe = Recipe((f"pde({X}, {Y}, {T}, interaction=True, nodes={nodes})",), tuple(others))
    return Search(whole, [whole.fitted(recipe)])
