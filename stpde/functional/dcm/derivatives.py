"""The score and the information of the parameters, from the smoother's output."""

import numpy as np

from stpde.arrays import Floats
from stpde.functional.dcm.kalman import smooth
from stpde.functional.dcm.model import Parameters
from stpde.functional.dcm.posterior import Posterior, inner


def score(posterior: Posterior) -> Parameters:
    """The gradient of the log-likelihood. For a matrix A, it is the M in dℓ = tr(M dA)."""
    parameters, panel = posterior.parameters, posterior.panel
    count, size = len(parameters.ranges), len(parameters.noise)
    moments = np.zeros((2 * count + 1, size, size))
    for t, (rows, block) in enumerate(zip(panel.slices, posterior.blocks, strict=True)):
        weights, repeats = posterior.weights[rows], posterior.solved_repeats[rows]
        identity = np.eye(len(weights))[None]
        kernels = np.concatenate(
            [posterior.kernels[t], _kernel_derivatives(posterior, t), identity]
        )
        doubt = (repeats @ posterior.state.covariances[t]).reshape(len(weights), -1)
        spread = (kernels @ doubt).reshape(len(kernels), *repeats.shape)
        moments += weights.T @ kernels @ weights - block.contract(kernels)
        moments += np.tensordot(spread, repeats, ([1, 3], [0, 2]))
    moments = (moments + moments.mT) / 4
    ranges = (moments[count:-1] * parameters.spatial).sum(axis=(1, 2))
    innovation, transition = _state_score(posterior)
    return Parameters(moments[:count], innovation, moments[-1].diagonal(), ranges, transition)


def information(posterior: Posterior) -> Floats:
    """The average information of Gilmour, Thompson and Cullis (1995), in the order of `flat`.

    It is ½ u_i'Σ⁻¹u_j, where u_i = (∂Σ/∂θ_i) Σ⁻¹(c − Xβ). It has the expectation of Fisher's
    information, and takes one pass over the data.
    """
    parameters, panel = posterior.parameters, posterior.panel
    size, total = len(parameters.noise), len(parameters.flat())
    by_innovation, by_transition = _state_directions(posterior)
    gram, evidence = np.zeros((total, total)), np.empty((len(panel.times), size, total))
    for t, (rows, block) in enumerate(zip(panel.slices, posterior.blocks, strict=True)):
        weights = posterior.weights[rows]
        each_site = (len(weights), 1, 1)
        by_ranges = _kernel_derivatives(posterior, t) @ weights @ parameters.spatial
        directions = np.concatenate(
            [
                *_by_entries(posterior.kernels[t] @ weights),
                np.tile(by_innovation[t], each_site),
                weights[..., None] * np.eye(size),
                by_ranges.transpose(1, 2, 0),
                np.tile(by_transition[t], each_site),
            ],
            axis=2,
        )
        solved = block.solve(directions)
        gram += inner(directions, solved)
        evidence[t] = solved.sum(axis=0)
    gram -= inner(evidence, smooth(posterior.dynamics, posterior.precisions, evidence).means)
    return (gram + gram.T) / 4


def _kernel_derivatives(posterior: Posterior, t: int) -> Floats:
    panel = posterior.panel
    loadings = panel.loadings[panel.slices[t]].T
    parts = zip(panel.families, panel.distances[t], posterior.parameters.ranges, strict=True)
    derivatives = np.array([family.derivative(apart, scale) for family, apart, scale in parts])
    return loadings[:, :, None] * derivatives * loadings[:, None]


def _state_score(posterior: Posterior) -> tuple[Floats, Floats]:
    dynamics, state = posterior.dynamics, posterior.state
    means, scores = state.means @ posterior.to_residual, state.scores @ posterior.to_residual
    by_shock = scores[:, :, None] * scores[:, None] - state.score_covariances
    by_shock = (by_shock + by_shock.mT) / 4
    by_decay = scores[1:] * means[:-1] - np.einsum(
        "tjk,tk,tkj->tj", state.score_covariances[1:], dynamics.decay[1:], state.filtered[:-1]
    )
    transition = (by_decay * dynamics.decay_derivative[1:]).sum(axis=0)
    transition += 2 * (by_shock * dynamics.shock_derivative).sum(axis=(0, 2))
    return (by_shock * dynamics.build_up).sum(axis=0), transition


def _state_directions(posterior: Posterior) -> tuple[Floats, Floats]:
    """The u_i of Σ_η and of G, which are the same at all sites of a time: T × Q × parameters.

    They are the derivatives of the recursions r_t = b_t + decay r_(t+1) and
    z_t = decay z_(t−1) + shock r_t, which multiply b by the state's covariance.
    """
    dynamics, state = posterior.dynamics, posterior.state
    means, scores = state.means @ posterior.to_residual, state.scores @ posterior.to_residual
    identity = np.eye(means.shape[1])
    backward = np.zeros_like(means)
    for t in reversed(range(1, len(means))):
        backward[t - 1] = dynamics.decay_derivative[t] * scores[t] + dynamics.decay[t] * backward[t]
    own = np.einsum("tjk,tk->tj", dynamics.shock_derivative, scores)
    own[1:] += dynamics.decay_derivative[1:] * means[:-1]
    by_transition = own[..., None] * identity + dynamics.shocks * backward[:, None]
    by_transition += dynamics.shock_derivative.mT * scores[:, None]
    i, j = np.tril_indices(len(identity))
    by_innovation = _by_entries(scores) * dynamics.build_up[:, None, i, j]
    for directions in (by_innovation, by_transition):
        for t in range(1, len(means)):
            directions[t] += dynamics.decay[t, :, None] * directions[t - 1]
    return by_innovation, by_transition


def _by_entries(vectors: Floats) -> Floats:
    """The derivatives of A v in the lower triangle of a symmetric A, along a new last axis."""
    i, j = np.tril_indices(vectors.shape[-1])
    derivatives, entry = np.zeros((*vectors.shape, len(i))), np.arange(len(i))
    derivatives[..., i, entry], derivatives[..., j, entry] = vectors[..., j], vectors[..., i]
    return derivatives
