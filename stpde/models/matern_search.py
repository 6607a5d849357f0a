"""`MaternPDE`'s parameters by REML. Orders are compared on a coarse mesh, and the best is settled
on one that is fine enough.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from stpde.arrays import Floats
from stpde.backends.modal_routes import MAX_COUPLED_PAIRS
from stpde.errors import ConvergenceError
from stpde.geometry import Mesh
from stpde.geometry.ellipse import MOST_AXIS_RATIO, starting_shapes, unit_matrix
from stpde.inference.laplace import Laplace
from stpde.inference.newton import find_mode
from stpde.inference.optimiser import Descent
from stpde.linalg.threads import blas_threads
from stpde.models.pirls import PIRLS
from stpde.models.single_field import SingleField, matern_values
from stpde.progress import progress
from stpde.spaces.matern import MOST_LEAK, MaternBasis
from stpde.spaces.operator import Operator
from stpde.spaces.resolution import cached_subdivision, node_spacing, nodes_among_sites

# Of the score, where one standard error of a parameter is worth 1. The average information, by
# which the search judges what is left to gain, is less sure for other families than the Gaussian.
TOLERANCE, FAMILY_TOLERANCE = 0.1, 0.01
# Nodes among the sites for each degree of freedom: to tell orders apart, and for an isotropic
# fit whose error halving the spacing would change by under 1%.
NODES_TO_COMPARE, NODES_TO_FIT = 3, 20
MOST_NODES = 30_000  # that subdivision may reach unasked


class Parameters(NamedTuple):
    order: int
    log_cutoff: float  # of κ² + the squared wavenumber that the fit halves
    log_kappa: float
    a: float  # the shape of K
    b: float
    leak: float
    log_dispersion: float = 0  # of a gamma response; a Gaussian's is profiled out

    def at_order(self, order: int) -> Self:
        """About the same range and detail."""
        before, ratio = np.exp(2 * self.log_kappa), (order - 1) / (self.order - 1)
        cutoff = max(np.exp(self.log_cutoff) + (ratio - 1) * before, np.exp(self.log_cutoff) / 2)
        log_kappa = self.log_kappa + np.log(ratio) / 2
        return self._replace(order=order, log_cutoff=np.log(cutoff), log_kappa=log_kappa)


class Likelihoods:
    """The restricted likelihood on one mesh and at one order."""

    def __init__(self, pirls: PIRLS, mesh: Mesh, order: int, isotropic: bool) -> None:
        self.pirls, self.mesh, self.isotropic = pirls, mesh, isotropic
        basis = MaternBasis(mesh, Operator(), order=order)
        sampling = basis.sampling(pirls.data.support)
        self.backend = SingleField(basis, sampling, pirls.covariates, 1, not isotropic).backend
        self.density = pirls.working_problem()[1].sum() / mesh.areas.sum()
        self.eta = pirls.eta
        likelihood = pirls.likelihood
        self.has_dispersion = len(likelihood.values) > 0 and not likelihood.is_quadratic

    def best_near(self, start: Parameters, spacing: float) -> "Trial":
        """The nearest optimum. The mesh's edges are `spacing` long at the sites."""
        order, scales = start.order, _scale_factors(start.order)
        width = np.hypot(*np.ptp(self.mesh.nodes, axis=0))
        shape = 0 if self.isotropic else np.log(MOST_AXIS_RATIO)
        bounds = [
            (np.log(1e-4) / order - 2 * np.log(width), np.log(1e7) / order - 2 * np.log(spacing)),
            (np.log(0.5 / width), np.log(2 / spacing)),
            *[(-shape, shape)] * 2,
            (0, MOST_LEAK),
            (-25, 5) if self.has_dispersion else (0, 0),
        ]
        search: Descent[Trial] = Descent(*scales * np.transpose(bounds))
        search.start_at(scales * start[1:])

        def attempt(x: Floats) -> Trial | None:
            try:
                trial = Trial(self, Parameters(order, *x / scales))
            except (np.linalg.LinAlgError, ConvergenceError):
                return None
            return trial if np.isfinite(trial.score) else None

        if self.pirls.likelihood.is_quadratic:
            return search.minimise(attempt, TOLERANCE, Trial.hessian)
        return search.minimise(attempt, FAMILY_TOLERANCE, Trial.hessian, refresh=True)


class Trial:
    """A fit, with the score's derivatives in the parameters that follow the order."""

    def __init__(self, on: Likelihoods, parameters: Parameters) -> None:
        self.parameters, self._mesh, order = parameters, on.mesh, parameters.order
        self.shape, self._kappa = np.array(parameters[3:5]), float(np.exp(parameters.log_kappa))
        self.lambda_s = on.density * np.exp(-order * parameters.log_cutoff)
        likelihood, dispersion = on.pirls.likelihood, np.exp(parameters.log_dispersion)
        values = matern_values(
            order, self.lambda_s / dispersion, self._kappa, self.shape, parameters.leak
        )
        jacobian = np.diag([0.0, -values[1], 1, 1, 1, -1 / dispersion])
        jacobian[0] = values[0] * np.array([order / 2, 1 - order, 0, 0, 0, 1 / 2])
        self._jacobian = jacobian[: 5 + on.has_dispersion] / _scale_factors(order)
        if on.has_dispersion:
            likelihood = likelihood._replace(values=np.array([1 / dispersion]))
        self.mode = find_mode(on.backend.at(values), likelihood, on.eta, 1e-6)
        self._laplace = Laplace(self.mode, profiled=likelihood.is_quadratic)
        self.score, on.eta = self._laplace.score, self.mode.eta

    @property
    def basis(self) -> MaternBasis:
        order, leak = self.parameters.order, float(self.parameters.leak)
        operator = Operator(unit_matrix(self.shape))
        return MaternBasis(self._mesh, operator, order=order, kappa=self._kappa, leak=leak)

    @cached_property
    def gradient(self) -> Floats:
        return self._laplace.gradient @ self._jacobian

    def hessian(self) -> Floats:
        return self._jacobian.T @ self._laplace.information() @ self._jacobian


def _scale_factors(order: int) -> Floats:
    """For the optimiser's parameters, so that its longest step suits each."""
    return np.array([order, 3, 3, 3, 6, 2])


@blas_threads()
def best_fit(pirls: PIRLS, orders: Sequence[int], parts: int | None, isotropic: bool) -> Trial:
    """REML's choice, on the mesh with its edges cut in `parts`, or in as many as the fit needs."""
    mesh, support = pirls.basis.mesh, pirls.data.support
    among_sites, most = nodes_among_sites(mesh, support), parts or _most_parts(pirls)
    spacing = node_spacing(mesh, support)

    @lru_cache(maxsize=1)
    def likelihoods(count: int, order: int) -> Likelihoods:
        return Likelihoods(pirls, cached_subdivision(mesh, count), order, isotropic)

    def best_near(start: Parameters, count: int) -> Trial:
        return likelihoods(count, start.order).best_near(start, spacing / count)

    def parts_for(nodes: float) -> int:
        return int(np.clip(np.ceil(np.sqrt(nodes / among_sites)), 1, most))

    count, start = 1, _start(likelihoods(1, 2)).at_order(orders[0])
    with progress(None, "Maximising the likelihood", "search") as bar:
        while True:
            trials: list[Trial] = []
            for order in orders:
                try:
                    trial = best_near(start.at_order(order), count)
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
            if parts_for(NODES_TO_COMPARE * best.mode.factor.edf) <= count:
                break
            start, count = trials[0].parameters, min(2 * count, most)

        # Stretched features are narrower than their number suggests.
        narrowing = np.exp(np.hypot(*best.shape) / 2).clip(max=3)
        final = parts or parts_for(NODES_TO_FIT * narrowing * best.mode.factor.edf)
        return best if final <= count else best_near(best.parameters, final)


def _most_parts(pirls: PIRLS) -> int:
    most = np.sqrt(MOST_NODES / len(pirls.basis.mesh.nodes))
    if not pirls.data.support.is_pointwise:  # a region couples every pair of its nodes
        pairs = np.sum(np.diff(pirls.sampling.space.indptr).astype(float) ** 2)
        most = min(most, (MAX_COUPLED_PAIRS / pairs) ** 0.25)
    return max(int(most), 1)


def _start(on: Likelihoods) -> Parameters:
    """A rough fit, which sees the patterns that a smooth one would take for noise."""
    area, pirls = on.mesh.areas.sum(), on.pirls
    n_resolved = min(len(pirls.data.support.sites[0]), len(on.mesh.nodes))
    kappa, wavenumber = 4 / np.sqrt(area), np.sqrt(4 * np.pi * n_resolved / 3 / area)
    log_dispersion = np.log(min(pirls.eta.var() / 2, 1)) if on.has_dispersion else 0
    starts = [
        Parameters(2, np.log(kappa**2 + wavenumber**2), np.log(kappa), a, b, 0.3, log_dispersion)
        for a, b in starting_shapes()[: 1 if on.isotropic else None]
    ]
    return min(starts, key=lambda start: Trial(on, start).score)
