"""Maximum likelihood by EM, with a Newton step after each EM step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from stpde.functional.dcm.derivatives import information, score
from stpde.functional.dcm.model import Panel, Parameters
from stpde.functional.dcm.newton import Newton
from stpde.functional.dcm.posterior import Posterior
from stpde.progress import progress

LEAST_NOISE = 1e-7  # as a share of the data's variance, below which rounding would take over
LEAST_DAMPING, MOST_DAMPING = 1e-8, 1e3
ROUGH_TOL = 0.3


class Ascent(NamedTuple):
    posterior: Posterior
    history: list[float]  # the log-likelihood at the start, and after each iteration
    gain: float = np.inf  # of the last iteration
    damping: float = 1e-2


def maximise(rivals: Sequence[Panel], tol: float, max_iter: int) -> Ascent:
    """Iterate until the log-likelihood gains less than `tol`.

    The rivals are the same data under ever smoother fields. Each is fitted roughly until one does
    worse than the one before, and only the best is finished.
    """
    rough = max(tol, ROUGH_TOL)
    with progress(None, "Fitting F-DCM", "iteration") as bar:
        best = _climb(_start(rivals[0]), rough, max_iter, bar)
        for panel in rivals[1:]:
            ascent = _climb(_start(panel), rough, max_iter, bar)
            if ascent.history[-1] <= best.history[-1]:
                break
            best = ascent
        return _climb(best, tol, max_iter, bar)


def _start(panel: Panel) -> Ascent:
    floor = noise_floor(panel)
    posterior = Posterior(panel, initial(panel, floor))
    explained = np.mean(panel.least_squares[1] ** 2) <= floor  # Xβ is all there is
    return Ascent(posterior, [posterior.log_likelihood], -np.inf if explained else np.inf)


def _climb(ascent: Ascent, tol: float, max_iter: int, bar: tqdm) -> Ascent:
    posterior, history, gain, damping = ascent
    floor = noise_floor(posterior.panel)
    while gain >= tol and len(history) <= max_iter:
        posterior = _improved(posterior, em_step(posterior, floor)) or posterior
        posterior, damping = _newton_step(posterior, floor, damping)
        gain, history = posterior.log_likelihood - history[-1], [*history, posterior.log_likelihood]
        bar.set_postfix_str(f"gain {gain:.2g}", refresh=False)
        bar.update()
    return Ascent(posterior, history, gain, damping)


def em_step(posterior: Posterior, floor: float) -> Parameters:
    """The M-step for the covariances: each becomes the expected square of its latent terms.

    For n terms of covariance A, with gradient M of the log-likelihood, that is A + 2 A M A / n.
    """
    parameters, gradient, panel = posterior.parameters, score(posterior), posterior.panel
    spatial, innovation, noise = parameters[:3]
    count, size = panel.values.shape
    # The start, or a long gap, hides many innovations, but tells of no more than Q would.
    n_innovations = size + np.minimum(np.diff(panel.times), size).sum()
    return parameters._replace(
        spatial=spatial + 2 * spatial @ gradient.spatial @ spatial / count,
        innovation=innovation + 2 * innovation @ gradient.innovation @ innovation / n_innovations,
        noise=np.maximum(noise + 2 * noise**2 * gradient.noise / count, floor),
    )


def noise_floor(panel: Panel) -> float:
    rounding = (1e-12 * np.abs(panel.values).max()) ** 2 or 1e-100
    return max(LEAST_NOISE * np.mean(panel.least_squares[1] ** 2), rounding)


def initial(panel: Panel, floor: float) -> Parameters:
    """A start from the residuals' covariances within and between times."""
    residuals = panel.least_squares[1]
    (count, size), n_components = residuals.shape, len(panel.families)
    means = np.array([residuals[rows].mean(axis=0) for rows in panel.slices])
    departures = residuals - means[np.searchsorted(panel.times, panel.steps)]
    within = departures.T @ departures / (count - len(means)) + floor * np.eye(size)
    between = means.T @ means / len(means) + within / 10
    shares = 0.8 / n_components / np.mean(panel.loadings**2, axis=0)
    persistence = 0.5 ** (1 / np.median(np.diff(panel.times))) if len(means) > 1 else 0.0
    apart = sum(now[0].sum() for now in panel.distances)
    apart /= sum(now[0].size - len(now[0]) for now in panel.distances)
    return Parameters(
        shares[:, None, None] * within,
        between * (1 - persistence**2),
        0.2 * within.diagonal() + floor,
        apart / 2 * 5 ** ((n_components - 1) / 2 - np.arange(n_components)),
        np.full(size, persistence),
    )


def _newton_step(posterior: Posterior, floor: float, damping: float) -> tuple[Posterior, float]:
    """A step that raises the likelihood, if there is one, and the damping to try next."""
    newton = Newton(posterior.parameters, score(posterior), information(posterior), floor)
    while damping <= MOST_DAMPING:
        if better := _improved(posterior, newton.step(damping)):
            return better, max(damping / 10, LEAST_DAMPING)
        damping = max(10 * damping, 1e-4)
    return posterior, 1.0


def _improved(posterior: Posterior, parameters: Parameters) -> Posterior | None:
    try:
        trial = Posterior(posterior.panel, parameters)
    except np.linalg.LinAlgError:
        return None
    return trial if trial.log_likelihood >= posterior.log_likelihood else None
