"""The Gaussian approximation to the posterior of η, at any rows.

Joint quantities need only the priors and the smoother, so they are the same on every back end. A
draw is one from the prior, less the smooth of the data that it would have given (Matheron's rule).
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stpde.arrays import CHUNK_CELLS, Floats, Indices, chunks
from stpde.inference.newton import Mode
from stpde.priors.loading import Design
from stpde.priors.separable import JointRows
from stpde.progress import progress

JOINT_CELLS = 8 * CHUNK_CELLS  # rows × draws at once
MOST_SKEWNESS = np.sqrt(3)  # of any distribution with one mode
MOST_OUTLIERS = 200  # rows of negative weight for which draws are corrected: those that tell most


class Target(NamedTuple):
    """Rows whose design is made in parts, so that any number of them fit in memory."""

    n_rows: int
    design: Callable[[slice], Design]


def skewness(mode: Mode) -> float:
    """How far the mean lies from the mode at worst, to second order and in standard deviations.

    That order is unsound for a likelihood that is not log-concave, which counts as symmetric.
    """
    if not mode.likelihood.family.log_concave or mode.skew is None:
        return 0.0
    sd = np.sqrt(mode.factor.fitted_variances.clip(min=1e-300))
    return float(np.abs(mode.skew.fitted / 2 / sd).max())


class Posterior:
    """Offsets are left out. The parameters are taken as known, unless their `errors` are given:
    columns E for any rows, such that E E' adds to the covariance.
    """

    def __init__(self, mode: Mode, errors: Callable[[Design], Floats] | None = None) -> None:
        self._mode, self._factor, self._backend = mode, mode.factor, mode.factor.backend
        self._errors = errors or (lambda design: np.empty((len(design.fixed), 0)))

    def moments(self, target: Target, centre: str = "mode", variance: bool = True) -> Floats:
        """A row of centres, the "mode" or the "mean", and a row of variances if wanted."""
        coefficients = self._mode.smooth.coefficients if centre == "mode" else self._mean
        moments = np.empty((1 + variance, target.n_rows))
        for part in progress(self._parts(target), "Predicting", "part"):
            design = target.design(part)
            moments[0, part] = self._factor.mean(design, coefficients[:, None])[:, 0]
            if variance:
                moments[1, part] = self._factor.variances(design).clip(min=0)
                moments[1, part] += (self._errors(design) ** 2).sum(axis=1)
        return moments

    def deviations(
        self, target: Target, count: int, seed: np.random.SeedSequence
    ) -> Iterator[Floats]:
        """Joint draws about the centre, as columns, in batches."""
        joints, weights = self._joints(target.design(slice(None))), self._factor.weights[:, None]
        widest = max(target.n_rows, len(weights), *(joint.size for joint in joints))
        of_noise, of_errors, *streams = map(np.random.default_rng, seed.spawn(2 + len(joints)))
        errors = self._all_errors(target)
        for batch in progress(
            list(chunks(count, widest * CHUNK_CELLS // JOINT_CELLS)), "Simulating", "batch"
        ):
            size = batch.stop - batch.start
            noise = np.sqrt(weights.clip(min=0)) * of_noise.normal(size=(size, len(weights))).T
            seen = np.zeros(noise.shape)
            prior = errors @ of_errors.normal(size=(size, errors.shape[1])).T
            for joint, stream in zip(joints, streams, strict=True):
                fitted, new = joint.draws(stream.normal(size=(size, joint.size)).T)
                seen += fitted
                prior += new
            smooth = self._factor.smooth(weights * seen + noise)
            rows, shrinkage = self._shrinkage
            coefficients = smooth.coefficients + shrinkage @ (seen[rows] - smooth.fitted[rows])
            yield self._less_smooth(target, prior, coefficients)

    def variances_of_sums(self, target: Target, sums: sparse.csr_array) -> Floats:
        """Of the weighted sum of η that each row of `sums` gives."""
        variances = np.empty(sums.shape[0])
        for part, at_new, left, right in self._products(target, sums):
            variances[part] = sums[part].multiply(at_new.T).sum(axis=1) - (left * right).sum(axis=0)
        return variances.clip(min=0) + ((sums @ self._all_errors(target)) ** 2).sum(axis=1)

    def covariance(self, target: Target) -> Floats:
        """Among the rows, which should be few."""
        _, *factors = zip(
            *self._products(target, sparse.eye_array(target.n_rows, format="csr")), strict=True
        )
        (at_new, left, right), errors = map(np.hstack, factors), self._all_errors(target)
        product = at_new - left.T @ right
        return (product + product.T) / 2 + errors @ errors.T

    def _products(
        self, target: Target, sums: sparse.csr_array
    ) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
        """For some sums at a time A, L and R, such that their covariance is that of sums A − L'R.

        Each is split in two: a sum r of the fitted rows, whose covariances the smoother gives, and
        a rest that no flat prior touches, whose variance is that of simple kriging.
        """
        factor, design = self._factor, target.design(slice(None))
        joints = self._joints(design)
        flat_at_fitted, flat = self._flat(target, design, joints)
        to_fitted = np.linalg.pinv(flat_at_fitted.T)
        widest = max(target.n_rows, len(factor.weights), *(joint.size for joint in joints))
        for part in chunks(sums.shape[0], widest):
            some = sums[part]
            r = to_fitted @ (some @ flat).T
            # The prior covariances of the rest, and the posterior ones of r.
            at_fitted, at_new = np.zeros(r.shape), np.zeros((target.n_rows, r.shape[1]))
            for joint in joints:
                fitted, new = joint.covariances(some, -r.T)
                at_fitted, at_new = at_fitted + fitted, at_new + new
            of_r, of_rest = factor.smooth(r), factor.smooth(factor.weights[:, None] * at_fitted)
            at_new = self._less_smooth(target, at_new, -2 * of_r.coefficients)
            right = np.vstack([at_fitted + of_r.fitted, of_rest.dual])
            yield part, at_new, np.vstack([r, at_fitted]), right

    def _flat(self, target: Target, design: Design, joints: list[JointRows]) -> list[Floats]:
        """A basis of the functions that have a flat prior, at the fitted rows and at these.

        If a term has some of its own, they are what the prior leaves unexplained of any smooths.
        """
        fixed, count = self._backend.design.fixed, self._backend.n_unpenalised
        if count == fixed.shape[1]:
            return [fixed, design.fixed]
        smooth = self._factor.smooth(np.random.default_rng(0).normal(size=(len(fixed), count)))
        none = sparse.csr_array((count, target.n_rows))
        explained = [joint.covariances(none, smooth.dual.T) for joint in joints]
        at_fitted, at_new = (np.sum(side, axis=0) for side in zip(*explained, strict=True))
        return [at_fitted - smooth.fitted, self._less_smooth(target, at_new, smooth.coefficients)]

    @cached_property
    def _mean(self) -> Floats:
        """To second order, but no further from the mode than a mean can be."""
        mode = self._mode
        if not (size := skewness(mode)) or mode.skew is None:
            return mode.smooth.coefficients
        return mode.smooth.coefficients - min(1, MOST_SKEWNESS / size) * mode.skew.coefficients / 2

    @cached_property
    def _shrinkage(self) -> tuple[Indices, Floats]:
        """Rows of negative weight, and the coefficients to subtract for a draw's value at each.

        No noise has a negative variance, so draws lack theirs, and come out with the covariance
        (I + N) H⁻¹, where N = H⁻¹Z'|W|Z over those rows. This multiplies them by (I + N)^(−½).
        """
        factor = self._factor
        if not len(rows := np.flatnonzero(factor.weights < 0)):
            return rows, np.empty((len(self._mode.smooth.coefficients), 0))
        leverages = (factor.weights * factor.fitted_variances)[rows]
        rows = rows[np.argsort(leverages)[: min(MOST_OUTLIERS, JOINT_CELLS // len(factor.weights))]]
        root, loads = np.sqrt(-factor.weights[rows]), np.zeros((len(factor.weights), len(rows)))
        loads[rows, range(len(rows))] = root
        smooth = factor.smooth(loads)
        values, vectors = np.linalg.eigh(root[:, None] * smooth.fitted[rows])
        shares = 1 / (1 + values + np.sqrt(1 + values))  # (1 − (1 + λ)^(−½)) / λ
        return rows, smooth.coefficients @ (vectors * shares @ vectors.T * root)

    def _all_errors(self, target: Target) -> Floats:
        return np.vstack([self._errors(target.design(part)) for part in self._parts(target)])

    def _less_smooth(self, target: Target, prior: Floats, coefficients: Floats) -> Floats:
        for part in self._parts(target):
            prior[part] -= self._factor.mean(target.design(part), coefficients)
        return prior

    def _joints(self, design: Design) -> list[JointRows]:
        terms = zip(self._backend.priors, self._backend.loadings, design.loadings, strict=True)
        return [prior.joint(fitted, new) for prior, fitted, new in terms if new is not None]

    def _parts(self, target: Target) -> list[slice]:
        return list(chunks(target.n_rows, self._backend.row_width))
