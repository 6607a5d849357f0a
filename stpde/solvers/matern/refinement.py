"""Orders are compared on a coarse mesh, and the best is settled on one that is fine enough."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stpde.arrays import Floats
from stpde.geometry import Mesh
from stpde.geometry.ellipse import starting_shapes
from stpde.linalg.threads import blas_threads
from stpde.progress import progress
from stpde.solvers.matern.fit import MaternSystem
from stpde.solvers.matern.search import Parameters, Trial, best_near
from stpde.solvers.routes import MAX_COUPLED_PAIRS, require_room
from stpde.solvers.solution import Problem
from stpde.solvers.sparse.scales import areas_at_sites
from stpde.solvers.sparse.solution import SparseSolution

# Nodes among the sites for each degree of freedom: to tell orders apart, and for an isotropic
# fit whose error halving the spacing would change by under 1%.
NODES_TO_COMPARE, NODES_TO_FIT = 3, 20
MOST_NODES = 30_000  # that subdivision may reach unasked

_subdivided = lru_cache(maxsize=4)(Mesh.subdivided)  # replicates and folds share a mesh


@blas_threads()
def best_fit(problem: Problem, orders: Sequence[int], parts: int | None, isotropic: bool) -> Trial:
    """REML's choice, on the mesh with its edges cut in `parts`, or in as many as the fit needs."""
    mesh, support = problem.basis.mesh, problem.sampling.support
    per_site, per_node = areas_at_sites(problem)[:2]
    among_sites = len(support.sites[0]) * np.median(per_site / per_node)
    spacing = np.sqrt(np.median(per_node))
    most = parts or _most_parts(problem)

    def system_in(count: int) -> MaternSystem:
        basis = replace(problem.basis, mesh=_subdivided(mesh, count))
        finer = problem._replace(basis=basis, sampling=basis.sampling(support))
        require_room(finer, SparseSolution)
        return MaternSystem(finer)

    def parts_for(nodes: float) -> int:
        return int(np.clip(np.ceil(np.sqrt(nodes / among_sites)), 1, most))

    require_room(problem, SparseSolution)
    count, system = 1, MaternSystem(problem)
    n_resolved = min(len(support.sites[0]), len(mesh.nodes))
    start = _start(system, orders[0], n_resolved, starting_shapes()[: 1 if isotropic else None])
    with progress(None, "Maximising the likelihood", "search") as bar:
        while True:
            trials: list[Trial] = []
            for order in orders:
                try:
                    trial = best_near(system, start.at_order(order), spacing / count, isotropic)
                except np.linalg.LinAlgError:
                    if not trials:
                        raise
                    break  # a higher order is worse conditioned
                trials.append(trial)
                start = trial.parameters
                bar.update()
                if trial.score > trials[-2:][0].score:
                    break  # past the best order
            best = min(trials, key=lambda trial: trial.score)
            if parts_for(NODES_TO_COMPARE * best.fit.edf) <= count:
                break
            start, count = trials[0].parameters, min(2 * count, most)
            system = system_in(count)

        start = best.parameters
        # Stretched features are narrower than their number suggests.
        narrowing = np.exp(np.hypot(start.a, start.b) / 2).clip(max=3)
        final = parts or parts_for(NODES_TO_FIT * narrowing * best.fit.edf)
        if final <= count:
            return best
        return best_near(system_in(final), start, spacing / final, isotropic)


def _most_parts(problem: Problem) -> int:
    most = np.sqrt(MOST_NODES / len(problem.basis.mesh.nodes))
    if not problem.sampling.support.is_pointwise:  # a region couples every pair of its nodes
        pairs = np.sum(np.diff(problem.sampling.space.indptr).astype(float) ** 2)
        most = min(most, (MAX_COUPLED_PAIRS / pairs) ** 0.25)
    return max(int(most), 1)


def _start(system: MaternSystem, order: int, n_resolved: int, shapes: Floats) -> Parameters:
    """A rough fit, which sees the patterns that a smooth one would take for noise."""
    area = system.mesh.areas.sum()
    kappa, wavenumber = 4 / np.sqrt(area), np.sqrt(4 * np.pi * n_resolved / 3 / area)
    starts = [
        Parameters(2, np.log(kappa**2 + wavenumber**2), np.log(kappa), a, b, 0.3) for a, b in shapes
    ]
    return min(starts, key=lambda start: Trial(system, start).score).at_order(order)
