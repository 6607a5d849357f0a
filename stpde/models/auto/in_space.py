"""The models that are fitted to data in space."""

import numpy as np

from stpde.models.auto import evidence
from stpde.models.auto.fitter import Candidate, Fitter, Recipe
from stpde.models.auto.recipes import (
    COVARIATE_GAIN,
    DECISIVE,
    across_shore,
    continuous_covariates,
    field,
    isotropic,
    leader,
    smoother,
    transformed,
    with_further_terms,
    with_options,
    within_shore,
)
from stpde.models.auto.search import Search, some_sites
from stpde.terms.meshing import MOST_EXACT_SITES

SEARCHED_SITES, SEARCHED_ROWS = 700, 50_000
FEWEST_FOR_TWO_SCALES = 100  # sites
FIRST_NODES, GROWTH, MOST_NODES = 3_000, 6, 150_000
BROAD_SHARE, FEWEST_BROAD_NODES = 1 / 36, 600
MOST_NODES_VARIED = 20_000  # beyond which a single model is fitted


def search(whole: Fitter, n_nodes: int | None) -> Search:
    if whole.n_sites > MOST_EXACT_SITES or whole.support.regions is not None:
        return _on_meshes(whole, n_nodes)
    fitter = some_sites(whole, SEARCHED_SITES)
    plain = field(barrier=across_shore(fitter), stations=fitter.revisits_sites or None)
    first = with_further_terms(fitter, fitter.fitted(Recipe((plain,))), [])
    found = [first, *within_shore(fitter, first, n_nodes)]
    best = leader(found)
    found += isotropic(fitter, best) + _rougher(fitter, first)
    if first.score < best.score + DECISIVE:
        found += _two_scales(fitter, first)
    return Search(fitter, found + _varying_slope(fitter, best) + transformed(fitter, best))


def _rougher(fitter: Fitter, first: Candidate) -> list[Candidate]:
    """Exponential covariances, which lose least when a real field is unlike any model."""
    rough = with_options(first.recipe, nu=0.5)
    found = fitter.tried(rough, first) if first.value("nu") > 0.6 else []
    return found + fitter.tried(with_options(rough, anisotropy=False), [first, *found][-1])


def _two_scales(fitter: Fitter, first: Candidate) -> list[Candidate]:
    """One rough field may be a broad and a fine smooth one."""
    if first.value("nu") > 0.9 or fitter.n_sites < FEWEST_FOR_TWO_SCALES:
        return []
    broad = field(barrier=across_shore(fitter), nu=1.5, anisotropy=False)
    recipe = with_options(first.recipe, nu=1.5)
    length, sd = first.value("range"), first.value("sd")
    starts = {(0, "range"): length / 8, (0, "sd"): sd / 3, (1, "range"): length, (1, "sd"): sd}
    return fitter.tried(recipe._replace(fields=(*recipe.fields, broad)), first, starts)


def _varying_slope(fitter: Fitter, best: Candidate) -> list[Candidate]:
    options = {"barrier": across_shore(fitter), "nu": 1, "anisotropy": False}
    terms = [field(by=f"scale({name})", **options) for name in continuous_covariates(fitter)]
    gains = [evidence.gain(fitter, best, term) for term in terms]
    if max(gains, default=0) < COVARIATE_GAIN:
        return []
    return fitter.tried(best.recipe.plus([terms[np.argmax(gains)]]), best)


def _on_meshes(whole: Fitter, n_nodes: int | None) -> Search:
    """The mesh grows finer, with a broad field beside it, until it shows what the data do."""
    fitter = some_sites(whole, SEARCHED_ROWS * whole.n_sites / whole.n_rows)
    most = min(2 * whole.n_sites, MOST_NODES)
    if whole.support.regions is not None:  # each couples all its nodes
        most = int(np.clip(5 * whole.n_sites, FEWEST_BROAD_NODES, FIRST_NODES))
    nodes = n_nodes or min(FIRST_NODES, most)
    best = with_further_terms(fitter, fitter.fitted(Recipe((field(nodes=nodes, nu=1),))), [])
    while n_nodes is None and nodes < most and evidence.unresolved(fitter, best):
        nodes = most if 1.5 * GROWTH * nodes > most else GROWTH * nodes
        fitter = whole if nodes > fitter.n_sites / 2 else fitter
        best = _finer(fitter, best, nodes)
    if nodes > MOST_NODES_VARIED:
        return Search(fitter, [best])
    found = smoother(fitter, best)
    best = found[-1]
    if (
        len(best.recipe.fields) == 1
        and "nu=1" in best.recipe.fields[0]
        and whole.support.regions is None
    ):
        found.append(_finer(fitter, best, nodes))
    if fitter.mesh is not None and fitter is whole and nodes <= FIRST_NODES:
        found += fitter.tried(with_options(best.recipe, barrier=False), best)
    return Search(fitter, found + transformed(fitter, leader(found)))


def _finer(fitter: Fitter, coarse: Candidate, nodes: int) -> Candidate:
    broad = field(nodes=max(int(BROAD_SHARE * nodes), FEWEST_BROAD_NODES), nu=1, anisotropy=False)
    recipe = coarse.recipe._replace(fields=(field(nodes=nodes, nu=1), broad))
    length, sd = coarse.value("range"), coarse.value("sd")
    starts = {(0, "range"): length / 2.5}
    if len(coarse.recipe.fields) == 1:
        starts |= {(0, "sd"): sd / 2, (1, "range"): 4 * length, (1, "sd"): sd}
    return fitter.fitted(recipe, coarse, starts)
