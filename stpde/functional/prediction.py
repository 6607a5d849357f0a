"""F-DCM's curves at any sites, times and levels."""

from dataclasses import dataclass

import numpy as np

from stpde.arrays import Floats, Indices, chunks
from stpde.functional.basis import ProfileBasis
from stpde.functional.dcm.model import slices_of
from stpde.functional.dcm.posterior import Latent, Posterior
from stpde.functional.regression import Regression
from stpde.functional.timeline import Timeline
from stpde.progress import progress


@dataclass(frozen=True, eq=False)
class Predictor:
    """F-DCM's predictions. Variances allow for estimating β, but not the other parameters."""

    posterior: Posterior
    basis: ProfileBasis
    timeline: Timeline
    regression: Regression
    loading_columns: list[int | None]

    def at_rows(self, table: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance at each row of x, y, t, u and covariates."""
        means, variances = np.empty((2, len(table)))
        steps = self.timeline.steps(table[:, 2])
        order = np.lexsort([table[:, 1], table[:, 0], steps])
        states = zip(*self.posterior.state_at(np.unique(steps)), strict=True)
        size, busiest = len(self.basis), max(now.shape[1] for now in self.posterior.kernels)
        cells = size * (size * busiest + len(self.posterior.beta))
        work = [
            (order[now][part], state)
            for now, state in zip(slices_of(steps[order]), states, strict=True)
            for part in chunks(now.stop - now.start, 2 * cells)
        ]
        for rows, state in progress(work, "Predicting", "block"):
            latent, place = self._latent(table[rows], state)
            means[rows], phi, slack = self._parts(table[rows], latent, place)
            variances[rows] = np.einsum("nq,nqr,nr->n", phi, latent.covariance[place], phi)
            variances[rows] += np.sum(slack @ self.posterior.beta_covariance * slack, axis=1)
        return means, variances

    def surface(self, table: Floats) -> tuple[Floats, Floats]:
        """The means and the covariance matrix of rows that share a site, a time and loadings."""
        means, covariances = self.posterior.state_at(self.timeline.steps(table[:1, 2]))
        latent, place = self._latent(table, (means[0], covariances[0]))
        mean, phi, slack = self._parts(table, latent, place)
        of_beta = slack @ self.posterior.beta_covariance @ slack.T
        return mean, phi @ latent.covariance[0] @ phi.T + of_beta

    def places(self, table: Floats) -> Floats:
        """Each row's site and loadings."""
        return np.hstack([table[:, :2], loadings_of(table, self.loading_columns)])

    def _latent(self, table: Floats, state: tuple[Floats, Floats]) -> tuple[Latent, Indices]:
        """The latent terms once for each run of rows at one place, and each row's run."""
        places = self.places(table)
        new = np.r_[True, np.diff(places, axis=0).any(axis=1)]
        step = int(self.timeline.steps(table[:1, 2])[0])
        return self.posterior.latent(
            places[new, :2], places[new, 2:], step, state
        ), new.cumsum() - 1

    def _parts(
        self, table: Floats, latent: Latent, place: Indices
    ) -> tuple[Floats, Floats, Floats]:
        """The means, the splines' values, and the means' gradients in β."""
        phi = self.basis.values(table[:, 3])
        design = self.regression.rows(table, phi)
        mean = design @ self.posterior.beta + np.sum(phi * latent.mean[place], axis=1)
        return mean, phi, design - np.einsum("nq,nqk->nk", phi, latent.leak[place])


def loadings_of(table: Floats, columns: list[int | None]) -> Floats:
    return np.column_stack([np.ones(len(table)) if k is None else table[:, k] for k in columns])
