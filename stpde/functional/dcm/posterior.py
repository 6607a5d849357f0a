"""The E-step: the likelihood, β and the latent terms, given the data and the parameters."""

from typing import NamedTuple

import numpy as np

from stpde.arrays import Floats, Indices
from stpde.functional.dcm.blocks import factorise
from stpde.functional.dcm.kalman import Dynamics, Smoothed, smooth
from stpde.functional.dcm.model import Panel, Parameters


class Latent(NamedTuple):
    """z + Σ x_p w_p at some sites and one time."""

    mean: Floats  # sites × Q
    covariance: Floats  # sites × Q × Q, were β known
    leak: Floats  # sites × Q × β: how far the mean falls for each unit that β rises


class Posterior:
    """β is at its generalised least squares estimate, which maximises the likelihood."""

    def __init__(self, panel: Panel, parameters: Parameters) -> None:
        self.panel, self.parameters = panel, parameters
        self.kernels = [
            self._kernels(distances, panel.loadings[rows], panel.loadings[rows])
            for rows, distances in zip(panel.slices, panel.distances, strict=True)
        ]
        self.blocks = factorise(self.kernels, parameters)

        # Starting from the residuals keeps the digits of data that lie far from zero.
        start, residuals = panel.least_squares
        size = residuals.shape[1]
        repeats = np.broadcast_to(np.eye(size), (len(residuals), size, size))
        solved = np.concatenate([repeats, panel.design, residuals[..., None]], axis=2)
        gram = np.zeros((len(start) + 1, len(start) + 1))
        for rows, block in zip(panel.slices, self.blocks, strict=True):
            result = block.solve(solved[rows])
            gram += inner(solved[rows, :, size:], result[..., size:])
            solved[rows] = result
        self.solved_repeats, self._solved_data = np.split(solved, [size], axis=2)
        totals = np.add.reduceat(solved, [rows.start for rows in panel.slices])
        self.precisions, self._evidence = np.split(totals, [size], axis=2)

        self.dynamics = Dynamics(parameters, panel.times)
        self.state = smooth(self.dynamics, self.precisions, self._evidence)
        gram -= inner(self._evidence, self.state.means)
        self.beta_covariance = np.linalg.inv(gram[:-1, :-1])
        shift = self.beta_covariance @ gram[:-1, -1]
        self.beta = start + shift
        self.to_residual = np.r_[-shift, 1]  # combines the columns of data into c − Xβ

        state = (self.state.means @ self.to_residual)[np.searchsorted(panel.times, panel.steps)]
        # Σ⁻¹(c − Xβ), where Σ is the covariance of all the data.
        self.weights = self._solved_data @ self.to_residual
        self.weights -= np.einsum("nqr,nr->nq", self.solved_repeats, state)
        determinant = self.state.log_determinant + sum(one.log_determinant for one in self.blocks)
        misfit = gram[-1] @ self.to_residual
        self.log_likelihood = -(residuals.size * np.log(2 * np.pi) + determinant + misfit) / 2

    def state_at(self, steps: Indices) -> tuple[Floats, Floats]:
        """The state's means, for each column of data, and its covariances, at any steps."""
        every, state = np.union1d(self.panel.times, steps), self.state
        if len(every) > len(self.panel.times):
            state = self._smoothed_over(every)
        wanted = np.searchsorted(every, steps)
        return state.means[wanted], state.covariances[wanted]

    def latent(
        self, sites: Floats, loadings: Floats, step: int, state: tuple[Floats, Floats]
    ) -> Latent:
        """The prediction at sites with these loadings, given `state_at` this step."""
        panel, spatial = self.panel, self.parameters.spatial
        size, (means, covariance) = spatial.shape[1], state
        carried = np.tile(np.eye(size), (len(sites), 1, 1))
        kriged = np.zeros((len(sites), *means.shape))
        unexplained = np.tensordot(loadings**2, spatial, 1)
        t = np.searchsorted(panel.times, step)
        if t < len(panel.times) and panel.times[t] == step:
            rows = panel.slices[t]
            distances = np.array(
                [one.distances(panel.sites[rows], sites) for one in panel.families]
            )
            kernels = self._kernels(distances, panel.loadings[rows], loadings)
            cross = np.einsum("pim,pqr->iqmr", kernels, spatial, order="C")
            columns = cross.reshape(len(cross), size, -1)
            solved = self.blocks[t].solve(columns).reshape(-1, len(sites), size)
            by_site = cross.reshape(solved.shape).transpose(1, 2, 0)
            unexplained -= by_site @ solved.transpose(1, 0, 2)
            carried -= inner(columns, self.solved_repeats[rows]).reshape(carried.shape)
            kriged += inner(columns, self._solved_data[rows]).reshape(kriged.shape)
        kriged += carried @ means
        return Latent(
            kriged @ self.to_residual,
            unexplained + carried @ covariance @ carried.mT,
            kriged[..., :-1],
        )

    def _kernels(self, distances: Floats, left: Floats, right: Floats) -> Floats:
        parts = zip(self.panel.families, distances, self.parameters.ranges, strict=True)
        correlations = np.array(
            [family.correlation(apart, scale) for family, apart, scale in parts]
        )
        return left.T[:, :, None] * correlations * right.T[:, None]

    def _smoothed_over(self, steps: Indices) -> Smoothed:
        seen = np.searchsorted(steps, self.panel.times)
        precisions = np.zeros((len(steps), *self.precisions.shape[1:]))
        evidence = np.zeros((len(steps), *self._evidence.shape[1:]))
        precisions[seen], evidence[seen] = self.precisions, self._evidence
        return smooth(Dynamics(self.parameters, steps), precisions, evidence)


def inner(left: Floats, right: Floats) -> Floats:
    """The inner products of the columns of two arrays of rows × Q × columns."""
    return left.reshape(-1, left.shape[-1]).T @ right.reshape(-1, right.shape[-1])
