"""The stationary state z(t) = G z(t − 1) + η, and its Kalman smoother."""

from typing import NamedTuple

import numpy as np

from stpde.arrays import Floats, Indices
from stpde.functional.dcm.model import Parameters


class Dynamics:
    """State transitions over steps with any gaps: z_t = decay_t ∘ z_(t−1) + shock_t."""

    def __init__(self, parameters: Parameters, steps: Indices) -> None:
        g, gaps = parameters.transition, np.diff(steps)[:, None]
        # Nothing precedes the first step, whose shock is the whole stationary state.
        self.decay = np.vstack([np.zeros_like(g), g**gaps])
        self.decay_derivative = np.vstack([np.zeros_like(g), gaps * g ** (gaps - 1)])
        self.pair_decay = self.decay[:, :, None] * self.decay[:, None]
        loss = 1 - np.outer(g, g)
        self.build_up = (1 - self.pair_decay) / loss
        self.shocks = parameters.innovation * self.build_up
        # Entry (j, k) is the derivative of a shock's covariance in g_j, with g_k held.
        carried = self.decay_derivative[:, :, None] * self.decay[:, None]
        self.shock_derivative = parameters.innovation * (self.build_up * g - carried) / loss


class Smoothed(NamedTuple):
    """The state given all the data, with a mean for each column of data."""

    means: Floats  # T × Q × columns
    covariances: Floats  # T × Q × Q
    filtered: Floats  # the covariances given the data up to each time
    scores: Floats  # r_t of Durbin and Koopman (2012): the mean of shock_t is its covariance × r_t
    score_covariances: Floats  # their N_t
    log_determinant: float  # what the state adds to that of the data's covariance


def smooth(dynamics: Dynamics, precisions: Floats, evidence: Floats) -> Smoothed:
    """Smooth data that enter as H'S⁻¹H and H'S⁻¹c, where H repeats the state at each site.

    No covariance of the state is inverted, so they may be singular.
    """
    identity = np.eye(precisions.shape[1])
    priors, inverses = np.empty_like(precisions), np.empty_like(precisions)
    forecasts, scores = np.empty_like(evidence), np.empty_like(evidence)
    mean, covariance = np.zeros_like(evidence[0]), np.zeros_like(identity)
    for t, precision in enumerate(precisions):
        forecasts[t] = dynamics.decay[t, :, None] * mean
        priors[t] = dynamics.pair_decay[t] * covariance + dynamics.shocks[t]
        inverses[t] = np.linalg.inv(identity + precision @ priors[t])
        scores[t] = inverses[t] @ (evidence[t] - precision @ forecasts[t])
        mean, covariance = forecasts[t] + priors[t] @ scores[t], priors[t] @ inverses[t]
        covariance = (covariance + covariance.T) / 2

    filtered, score_covariances = priors @ inverses, inverses @ precisions
    later = np.zeros_like(precisions)
    for t in reversed(range(len(precisions) - 1)):
        later[t] = dynamics.pair_decay[t + 1] * score_covariances[t + 1]
        scores[t] += inverses[t] @ (dynamics.decay[t + 1, :, None] * scores[t + 1])
        score_covariances[t] += inverses[t] @ later[t] @ inverses[t].T
    return Smoothed(
        forecasts + priors @ scores,
        filtered - filtered @ later @ filtered,
        filtered,
        scores,
        score_covariances,
        -np.linalg.slogdet(inverses)[1].sum(),
    )
