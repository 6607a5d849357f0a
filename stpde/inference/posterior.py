"""The Gaussian approximation to the posterior of η, at any rows.

Joint quantities need only the priors and the smoother, so they are the same on every back end. A
draw is one from the prior, less the smooth of the data that it would have given (Matheron's rule).
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stpde.arrays import CHUNK_CELLS, Floats, chunks
from stpde.inference.newton import Mode
from stpde.priors.loading import Design
from stpde.priors.separable import JointRows
from stpde.progress import progress

JOINT_CELLS = 8 * CHUNK_CELLS  # rows × draws at once


class Target(NamedTuple):
    """Rows whose design is made in parts, so that any number of them fit in memory."""

    n_rows: int
    design: Callable[[slice], Design]


class Posterior:
    """Offsets are left out. The parameters are taken as known."""

    def __init__(self, mode: Mode) -> None:
        self._mode, self._factor, self._backend = mode, mode.factor, mode.factor.backend

    def moments(self, target: Target, centre: str = "mode", variance: bool = True) -> Floats:
        """A row of centres, the "mode" or the "mean", and a row of variances if wanted."""
        coefficients = self._mode.smooth.coefficients if centre == "mode" else self._mean
        moments = np.empty((1 + variance, target.n_rows))
        for part in progress(self._parts(target), "Predicting", "part"):
            design = target.design(part)
            moments[0, part] = self._factor.mean(design, coefficients[:, None])[:, 0]
            if variance:
                moments[1, part] = self._factor.variances(design).clip(min=0)
        return moments

    def deviations(
        self, target: Target, count: int, seed: np.random.SeedSequence
    ) -> Iterator[Floats]:
        """Joint draws about the centre, as columns, in batches."""
        joints, weights = self._joints(target.design(slice(None))), self._factor.weights[:, None]
        widest = max(target.n_rows, len(weights), *(joint.size for joint in joints))
        streams = [np.random.default_rng(one) for one in seed.spawn(1 + len(joints))]
        for batch in progress(
            list(chunks(count, widest * CHUNK_CELLS // JOINT_CELLS)), "Simulating", "batch"
        ):
            size = batch.stop - batch.start
            loads = np.sqrt(weights.clip(min=0)) * streams[0].normal(size=(size, len(weights))).T
            prior = np.zeros((target.n_rows, size))
            for joint, stream in zip(joints, streams[1:], strict=True):
                fitted, new = joint.draws(stream.normal(size=(size, joint.size)).T)
                loads += weights * fitted
                prior += new
            yield self._less_smooth(target, prior, self._factor.smooth(loads).coefficients)

    def variances_of_sums(self, target: Target, sums: sparse.csr_array) -> Floats:
        """Of the weighted sum of η that each row of `sums` gives."""
        design, weights = target.design(slice(None)), self._factor.weights[:, None]
        joints = self._joints(design)
        fixed = sums @ design.fixed
        variances = np.einsum("gi,ij,gj->g", fixed, self._factor.fixed_covariance, fixed)
        widest = max(target.n_rows, len(weights), *(joint.size for joint in joints))
        for part in chunks(len(variances), widest if joints else 0):
            between = np.zeros((len(weights), part.stop - part.start))
            for joint in joints:
                fitted, new = joint.covariances(sums[part])
                between += fitted
                variances[part] += sums[part].multiply(new.T).sum(axis=1)
            smooth = self._factor.smooth(weights * between)
            variances[part] -= np.einsum("ig,ig->g", between, smooth.dual)
            beta = smooth.coefficients[: fixed.shape[1]]
            variances[part] -= 2 * np.einsum("gi,ig->g", fixed[part], beta)
        return variances.clip(min=0)

    @cached_property
    def _mean(self) -> Floats:
        """To second order. A likelihood that is not log-concave can make that unsound."""
        mode = self._mode
        if not mode.likelihood.family.log_concave or mode.skew is None:
            return mode.smooth.coefficients
        return mode.smooth.coefficients - mode.skew.coefficients / 2

    def _less_smooth(self, target: Target, prior: Floats, coefficients: Floats) -> Floats:
        for part in self._parts(target):
            prior[part] -= self._factor.mean(target.design(part), coefficients)
        return prior

    def _joints(self, design: Design) -> list[JointRows]:
        terms = zip(self._backend.priors, self._backend.loadings, design.loadings, strict=True)
        return [prior.joint(fitted, new) for prior, fitted, new in terms if new is not None]

    def _parts(self, target: Target) -> list[slice]:
        return list(chunks(target.n_rows, self._backend.row_width))
