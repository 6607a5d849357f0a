"""The choice of a back end from the problem's shape. Costs are rough counts of operations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stpde.backends.assembly import require_small_factor
from stpde.backends.base import Backend
from stpde.backends.dense import DenseBackend
from stpde.backends.modal_routes import modal_backend
from stpde.backends.panel import PanelBackend, Roles
from stpde.backends.sparse import SparseBackend
from stpde.errors import InputError
from stpde.priors.base import BasisPrior
from stpde.priors.loading import Design, Loading
from stpde.priors.markov import Markov
from stpde.priors.reduced import Reduced
from stpde.priors.separable import Separable

MAX_UNKNOWNS = 3_000_000
MOST_DENSE_ROWS, MOST_REDUCED_KEYS = 4_000, 2_000
# What the work around the arithmetic is worth: for each entry of a matrix, and each mesh node.
PER_ENTRY, PER_NODE = 600, 100_000


class Route(NamedTuple):
    cost: float  # of one evaluation of the likelihood and its gradient
    build: Callable[[], Backend]


def best_route(
    priors: Sequence[Separable], design: Design, log_concave: bool, even_weights: bool
) -> Route:
    found = routes(priors, design, log_concave, even_weights)
    return min(found.values(), key=lambda route: route.cost)


def routes(
    priors: Sequence[Separable], design: Design, log_concave: bool, even_weights: bool = False
) -> dict[str, Route]:
    """Every way to solve it: on whole "meshes", at the "sites", on the "rows", or as a "panel".

    A PDE penalty whose "modes" suit the problem has no other.
    """
    if modal := modal_backend(priors, design):
        return {"modes": Route(0, partial(modal, priors, design))}
    loadings = [loading for loading in design.loadings if loading is not None]
    of_covariances = sum(
        _covariance_cost(prior, loading)
        for prior, loading in zip(priors, loadings, strict=True)
        if isinstance(prior.prior, BasisPrior)
    )

    def sparse_route(priors: Sequence[Separable], extra: float) -> Route:
        cost, cells = _sparse_cost(priors, loadings)
        return Route(cost + extra, partial(_sparse_backend, priors, design, cells))

    found = {"meshes": sparse_route(priors, 0)}
    if any(map(_is_reducible, priors, loadings)):
        found["sites"] = sparse_route(list(map(_reduced, priors, loadings)), of_covariances)
    n_rows, are_proper = len(design.fixed), not any(prior.prior.nullity for prior in priors)
    if priors and are_proper and log_concave and n_rows <= MOST_DENSE_ROWS:
        cost = of_covariances + n_rows**3 + 3 * PER_ENTRY * len(priors) * n_rows**2
        found["rows"] = Route(cost, partial(DenseBackend, priors, design))
    if are_proper and even_weights and (roles := Roles.of(loadings)):
        cost = of_covariances + roles.cost(loadings, design.fixed.shape[1])
        found["panel"] = Route(cost, partial(PanelBackend, priors, design, roles))
    return found


def _sparse_backend(priors: Sequence[Separable], design: Design, cells: float) -> SparseBackend:
    if (unknowns := sum(prior.size for prior in priors)) > MAX_UNKNOWNS:
        raise InputError(
            f"The model has {unknowns:,.0f} unknowns, and the limit is {MAX_UNKNOWNS:,}. Use a "
            "coarser mesh, or round the times so that there are fewer."
        )
    require_small_factor(cells)
    return SparseBackend(priors, design)


def _is_reducible(prior: Separable, loading: Loading) -> bool:
    """Whether the rows see fewer keys than the prior has coefficients."""
    own = prior.prior
    if not isinstance(own, BasisPrior) or own.nullity or own.pattern.n_groups == 1:
        return False
    return loading.n_keys <= min(MOST_REDUCED_KEYS, own.pattern.size)


def _reduced(prior: Separable, loading: Loading) -> Separable:
    if not _is_reducible(prior, loading):
        return prior
    return replace(prior, prior=Reduced(prior.prior, loading.keys, loading.n_keys))


def _covariance_cost(prior: Separable, loading: Loading) -> float:
    size, n_keys = prior.prior.pattern.size, float(loading.n_keys)
    n_free = sum(not one.is_fixed for one in prior.prior.parameters)
    return size * (PER_NODE + n_keys * (2 * PER_ENTRY + n_free * (PER_ENTRY + 2 * n_keys)))


def _sparse_cost(priors: Sequence[Separable], loadings: Sequence[Loading]) -> tuple[float, float]:
    """Of a factor with its inverse, and the numbers that it holds.

    The cheaper of a sweep along time and nested dissection in space stands for the true order.
    """
    n_times, linked, changing, lasting, dense, entries = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    separator, nodes = 0.0, 0.0  # across the meshes, and on them
    for prior, loading in zip(priors, loadings, strict=True):
        pattern, count = prior.prior.pattern, float(prior.shape[0])
        is_markov = isinstance(prior.in_time, Markov)
        entries += prior.in_time.pattern.counts.sum() * len(pattern.rows)
        if count > 1 and prior.in_time.pattern.n_groups == 1:  # every time is linked to every other
            dense += prior.size * (1 if pattern.n_groups == 1 else 0.3)
            lasting += prior.size
            continue
        if pattern.n_groups == 1:
            dense += count * pattern.size
            entries += pattern.size**3 / 300  # to invert its covariance, and for the gradient
        elif "x" in pattern.positions:
            links = pattern.size / pattern.n_groups * (2 if pattern.definite else 1)  # two rings
            separator += links * np.sqrt(pattern.n_groups) * count ** (1 if is_markov else 1 / 3)
            nodes += count * pattern.size
        elif count == 1:
            continue  # levels, or a series, which add little
        if count > 1:
            n_times, changing = max(n_times, count), changing + pattern.size
            linked += pattern.size * is_markov
        else:
            lasting += min(pattern.size, 3 * loading.n_keys)
    later = linked + lasting
    by_time = n_times * changing * (changing**2 / 3 + changing * later + later**2) + lasting**3 / 3
    by_space = 25 * separator**3 + dense**3 / 3 + nodes * dense**2
    if by_time < by_space and n_times > 1:
        flops, cells = by_time, n_times * changing * (changing + later) + lasting**2
    else:
        flops, cells = by_space, 20 * separator**2 + dense * (dense + nodes)
    return 3 * flops + 4 * PER_ENTRY * entries + 3 * PER_NODE * nodes, cells
