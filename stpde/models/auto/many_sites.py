"""The models that are fitted to regions, or to more sites than a covariance in closed form takes.

The mesh grows finer, with a broad field beside it, until it shows what the data do.
"""

import numpy as np

from stpde.models.auto import evidence
from stpde.models.auto.fitter import Candidate, Fitter, Recipe
from stpde.models.auto.recipes import (
    FEWEST_NODES,
    field,
    leader,
    smoother,
    transformed,
    with_further_terms,
    with_options,
)
from stpde.models.auto.search import Search, some_sites

SEARCHED_ROWS = 50_000
FIRST_NODES, GROWTH, MOST_NODES = 3_000, 6, 150_000
MOST_NODES_VARIED = 20_000  # beyond which a single model is fitted
MOST_ROWS_AVERAGED = 200_000
NODES_PER_EDF, BROAD_SHARE = 4, 1 / 36


def search(whole: Fitter, n_nodes: int | None) -> Search:
    fitter = some_sites(whole, SEARCHED_ROWS * whole.n_sites / whole.n_rows)
    most = n_nodes or _most_nodes(whole)
    nodes = min(FIRST_NODES, most)
    first = with_further_terms(fitter, fitter.fitted(Recipe((field(nodes=nodes, nu=1),))), [])
    found = []
    if fitter.mesh is not None:
        for across in fitter.tried(with_options(first.recipe, barrier=False), first):
            found = smoother(fitter, across)
    found += smoother(fitter, first, min((one.score for one in found), default=np.inf))
    best = leader(found)
    while nodes < most and (n_nodes or _is_coarse(whole, fitter, best, nodes)):
        nodes = most if 1.5 * GROWTH * nodes > most else GROWTH * nodes
        if nodes > MOST_NODES_VARIED or _is_rough(best):
            fitter = whole if nodes > fitter.n_sites / 2 else fitter
            best = _two_scales(fitter, best, nodes)
        else:
            best = fitter.fitted(with_options(best.recipe, nodes=nodes), best)
        found = [best]
    if nodes > MOST_NODES_VARIED or whole.n_rows > MOST_ROWS_AVERAGED:
        return Search(fitter, [best])
    if len(best.recipe.fields) == 1 and _is_rough(best) and whole.support.regions is None:
        found.append(_two_scales(fitter, best, nodes))
    found.sort(key=lambda one: one.score)
    return Search(fitter, found + transformed(fitter, found[0]))


def _most_nodes(whole: Fitter) -> int:
    if whole.support.regions is not None:  # each couples all its nodes
        return int(np.clip(5 * whole.n_sites, FEWEST_NODES, FIRST_NODES))
    return min(max(whole.n_sites, min(2 * whole.n_sites, MOST_NODES_VARIED)), MOST_NODES)


def _is_coarse(whole: Fitter, fitter: Fitter, best: Candidate, nodes: int) -> bool:
    edf = best.member.fit.edfs[0] * (whole.n_rows / fitter.n_rows) ** (1 / 3)
    return NODES_PER_EDF * edf > nodes or evidence.unresolved(fitter, best)


def _is_rough(candidate: Candidate) -> bool:
    return candidate.member.fit.effects[0].call.options["nu"] == 1


def _two_scales(fitter: Fitter, coarse: Candidate, nodes: int) -> Candidate:
    barrier = coarse.member.fit.effects[0].call.options.get("barrier")
    fields = (
        field(barrier=barrier, nodes=nodes, nu=1),
        field(
            barrier=barrier,
            nodes=max(int(BROAD_SHARE * nodes), min(FEWEST_NODES, nodes)),
            nu=1,
            anisotropy=False,
        ),
    )
    length, sd = coarse.value("range"), coarse.value("sd")
    starts = {(0, "range"): length / 2.5}
    if len(coarse.recipe.fields) == 1:
        starts |= {(0, "sd"): sd / 2, (1, "range"): 4 * length, (1, "sd"): sd}
    return fitter.fitted(coarse.recipe._replace(fields=fields), coarse, starts)
