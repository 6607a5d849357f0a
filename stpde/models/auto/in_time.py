"""The models that are fitted to data in space and time."""

import numpy as np

from stpde.backends.routes import MOST_DENSE_ROWS
from stpde.errors import InputError
from stpde.models.auto import evidence
from stpde.models.auto.columns import T, X, Y
from stpde.models.auto.fitter import Candidate, Fitter, Recipe
from stpde.models.auto.recipes import (
    DECISIVE,
    DISPENSABLE,
    across_shore,
    continuous_covariates,
    field,
    leader,
    reshaped,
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
SMOOTH_LEVEL, ROUGH_LEVEL, MOST_TIMES_SMOOTH = f"matern({T})", f"ar1({T})", 60
FEWEST_NODES, MOST_NODES = 400, 3_000  # of a field at each time
# Rows in the search for a PDE penalty: where its solves are dense, and where they are not.
FEW_ROWS, SEARCHED_ROWS = 1_200, 100_000
MOST_BESIDE_PDE = 900  # stations


def search(whole: Fitter, n_nodes: int | None) -> Search:
    recipe, cost = _exact(whole)
    if recipe is None:
        return _on_meshes(whole, n_nodes)
    fitter = _affordable(whole, recipe, cost)
    first = fitter.fitted(recipe)
    first = with_further_terms(fitter, _with_season(whole, fitter, first), _slopes(fitter))
    found = [first]
    if first.member.fit.values_of(0).get("time_nu", 0) > SMOOTH:
        found = _smooth_throughout(fitter, first) or found
    across = leader(found)
    found += within_shore(fitter, across, n_nodes)
    if across is first and first.score < leader(found).score + DECISIVE:
        found += fitter.tried(_rough(first.recipe), first)
    else:
        found += reshaped(fitter, leader(found))
    return Search(fitter, found + transformed(fitter, leader(found)))


def level(fitter: Fitter) -> tuple[str, ...]:
    """What all sites share: a value for each time or, where few rows share one, a curve."""
    if _shares_times(fitter):
        return (SMOOTH_LEVEL if len(fitter.times) <= MOST_TIMES_SMOOTH else ROUGH_LEVEL,)
    return (f"s({T})",) if len(fitter.times) > 3 else ()


def _shares_times(fitter: Fitter) -> bool:
    return fitter.n_rows >= 3 * len(fitter.times)


def _exact(whole: Fitter) -> tuple[Recipe | None, float]:
    """The fullest model without a mesh that can be afforded, if any, and its cost."""
    most_sites = MOST_STATIONS if whole.revisits_sites else meshing.MOST_SCATTERED_ROWS
    if whole.n_sites > most_sites or not whole.support.is_pointwise:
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
    if not _shares_times(whole):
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
    terms = [f"ar1({T}, by=scale({name}))" for name in [*names, X, Y] if _shares_times(fitter)]
    return terms + [f"within({name}, {X}, {Y})" for name in names if fitter.revisits_sites]


def _smooth_throughout(fitter: Fitter, first: Candidate) -> list[Candidate]:
    """The changing field alone, or else all but the level, if the data can do without the rest.

    Those terms make the course between the times rough, which no held-out row can show.
    """
    others = tuple(
        one for one in first.recipe.others if not one.startswith(("ar1", "matern")) or "_c" in one
    )
    alone = Recipe((first.recipe.fields[0].replace(", stations=True", ""),), others)
    for recipe in dict.fromkeys([alone, first.recipe._replace(others=others)]):
        found = fitter.tried(recipe, first) if recipe != first.recipe else []
        if found and found[0].score < first.score + DISPENSABLE:
            return found
    return []


def _rough(recipe: Recipe) -> Recipe:
    rough = with_options(recipe, nu=0.5, anisotropy=False)
    fields = tuple(one.replace("'matern'", "'ar1'") for one in rough.fields)
    return Recipe(fields, tuple(one.replace(SMOOTH_LEVEL, ROUGH_LEVEL) for one in rough.others))


def _on_meshes(whole: Fitter, n_nodes: int | None) -> Search:
    """A field at each time, if the times are few enough for a fine mesh; or else ST-PDE.

    That also takes regions and intervals, over which it integrates a smooth field.
    """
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
    count = FEW_ROWS if whole.n_rows <= MOST_DENSE_ROWS else SEARCHED_ROWS
    fitter = some_sites(whole, max(whole.n_sites * count / whole.n_rows, FEWEST_SITES))
    return Search(fitter, [fitter.fitted(recipe)])
