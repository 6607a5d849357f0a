"""Predictions at sites that are held out, with the parameters as they were fitted to all."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from stpde.arrays import Floats, Indices
from stpde.families import Family, Gaussian, Response
from stpde.families.links import LINKS
from stpde.models.auto.fitter import Fitter
from stpde.models.auto.member import Member

N_FOLDS, ENOUGH_ROWS = 5, 5_000
HELD_WEIGHT, LARGEST_ETA = 1e-12, 100
# Weights are drawn by a ridge towards the held-out likelihoods to a power, with the first doubled.
RIDGE, TEMPERING, FIRST = 60.0, 0.3, 2.0
LEAST_WEIGHT, MOST_KURTOSIS = 0.1, 15
# A map beats the baseline if it gains so many standard errors, or has this share of its error.
STANDARD_ERRORS, CLEARLY = 1.5, 0.8


class HeldOut(NamedTuple):
    """Root mean squared errors, of the average and of a regression without a field."""

    rmse: float
    baseline_rmse: float
    n_sites: int
    is_better: bool  # by more than chance would make it


def held_out(fitter: Fitter, member: Member) -> Floats:
    """η at each row without its site's data; or NaN. Other families take one step of Newton's."""
    mode = member.fit.trial.laplace.mode
    if fitter.n_rows <= 1.25 * (fitter.groups.max() + 1) and not mode.factor.backend.is_iterative:
        return left_out(member)
    eta = _by_folds(member, fitter.groups)
    if member.transform is None or np.isnan(eta).all():
        return eta
    y, weights, _ = mode.likelihood.response
    noise = mode.likelihood.values[0] ** 2 / weights[0]
    return member.restored(eta, max(np.nanmean((y - eta) ** 2) - noise, 0)).mean


def left_out(member: Member) -> Floats:
    """The same without that row alone, in closed form."""
    mode = member.fit.trial.laplace.mode
    left = 1 - mode.factor.weights * mode.factor.fitted_variances
    variance = mode.factor.fitted_variances.clip(min=0) / np.where(left > 1e-10, left, np.nan)
    eta = mode.eta - variance * mode.smooth.dual
    return member.restored(eta, variance).mean if member.transform else eta


def _by_folds(member: Member, site: Indices) -> Floats:
    mode = member.fit.trial.laplace.mode
    weights = mode.factor.weights.clip(min=1e-6 * mode.factor.weights.mean())
    loads, eta = weights * mode.smooth.fitted + mode.smooth.dual, np.full(len(site), np.nan)
    fold = np.random.default_rng(0).permutation(site.max() + 1)[site] % N_FOLDS
    # So slight that it stays so even where the noise all but vanishes.
    slight = HELD_WEIGHT / max(weights.mean() * mode.smooth.fitted.var(), 1)
    for number in np.unique(fold)[: int(np.ceil(N_FOLDS * ENOUGH_ROWS / len(site)))]:
        kept = np.where(held := fold == number, slight, 1)
        try:
            fitted = mode.factor.backend.factorise(kept * weights).smooth(kept * loads).fitted
        except np.linalg.LinAlgError:  # the fold holds all that tells of some effect
            continue
        eta[held] = (mode.likelihood.offset + fitted)[held]
    return eta


def weighed(fitter: Fitter, members: list[Member], etas: Floats) -> Floats:
    """From the columns of held-out η. In time, filling gaps counts as much as new sites."""
    if len(members) == 1:
        return np.ones(1)
    tasks = [etas]
    if fitter.has_time and fitter.revisits_sites:
        tasks.append(np.column_stack(list(map(left_out, members))))
    weights = np.mean([_stacked(fitter, members, one) for one in tasks], axis=0)
    for lightest in np.argsort(weights)[:-1]:  # each member costs time at every prediction
        if weights[lightest] < LEAST_WEIGHT * weights.sum():
            weights[lightest] = 0
    return weights / weights.sum()


def _stacked(fitter: Fitter, members: list[Member], etas: Floats) -> Floats:
    """Stacking (Breiman, 1996), with a ridge."""
    if not len(known := np.flatnonzero(np.isfinite(etas).all(axis=1))):
        return np.eye(len(members))[0]
    family, observations, etas = fitter.family, fitter.observations, etas[known]
    response = Response(observations.y, observations.weights).take(known)
    values = members[0].fit.family_values
    if isinstance(family, Gaussian):
        squares = response.weights @ (response.y[:, None] - etas) ** 2 / len(etas)
        values = np.sqrt([max(squares.min(), 1e-300)])
    each = np.array([deviances(family, response, eta, values) for eta in etas.T])
    worth = _worth(fitter, each.mean(axis=0))
    start = softmax(
        -TEMPERING * worth * each.sum(axis=1) / 2 + np.log(FIRST) * np.eye(len(each))[0]
    )

    def loss(weights: Floats) -> tuple[float, Floats]:
        eta, pull, size = etas @ weights, weights - start, RIDGE + worth * len(etas)
        misfit = worth * deviances(family, response, eta, values).sum()
        gradient = -2 * worth * family.derivatives(response, eta, values).score @ etas
        return (misfit + RIDGE * pull @ pull) / size, (gradient + 2 * RIDGE * pull) / size

    weights = minimize(
        loss, start, jac=True, method="SLSQP", bounds=[(0, 1)] * len(start), tol=1e-11,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
    ).x  # fmt: skip
    return weights.clip(min=0) if np.isfinite(weights).all() else start


def _worth(fitter: Fitter, losses: Floats) -> float:
    """Of a row, beside one with a normal error at a site of its own.

    The rows of a site err together, and a few large errors may be all that parts the members.
    """
    kurtosis = np.mean(losses**2) / max(losses.mean() ** 2, 1e-300)
    return float(
        np.sqrt(fitter.n_sites / fitter.n_rows) / np.clip(kurtosis / 3, 1, MOST_KURTOSIS / 3) ** 1.5
    )


def deviances(family: Family, response: Response, eta: Floats, values: Floats) -> Floats:
    """Each row's, over the dispersion."""
    with np.errstate(all="ignore"):
        saturated = response.y
        if family.link != "identity":
            saturated = LINKS[family.link].predictor(response.y).clip(-LARGEST_ETA, LARGEST_ETA)
            eta = eta.clip(-LARGEST_ETA, LARGEST_ETA)
        fits = [family.log_kernel(response, one, values) for one in (saturated, eta)]
    return 2 * (fits[0] - fits[1]).clip(min=0)


def rmse(fitter: Fitter, eta: Floats) -> float | None:
    """Of the response, over the rows that were held out."""
    if not (known := np.isfinite(eta)).any():
        return None
    data = fitter.observations
    with np.errstate(over="ignore"):
        squares = (data.y - fitter.family.mean(eta))[known] ** 2
    return float(np.sqrt(np.average(squares, weights=data.weights[known]).clip(max=1e300)))


def compared(fitter: Fitter, eta: Floats, baseline: Member) -> HeldOut | None:
    """None, if no row could be held out."""
    etas = np.array([eta, held_out(fitter, baseline)])
    known = np.isfinite(eta + etas[1])
    error, plain = (rmse(fitter, np.where(known, one, np.nan)) for one in etas)
    if error is None or plain is None:
        return None
    response, values = baseline.fit.problem.data.response.take(known), baseline.fit.family_values
    etas = etas[:, known]
    if fitter.family.link == "log" and response.y.any():
        # Modes lie below means, which says nothing against the map's pattern.
        totals = logsumexp(etas, axis=1, b=response.weights, keepdims=True)
        etas += np.log(response.weights @ response.y) - totals
    ours, theirs = (deviances(fitter.family, response, one, values) for one in etas)
    gains = np.bincount(np.unique(fitter.groups[known], return_inverse=True)[1], theirs - ours)
    is_significant = gains.mean() > STANDARD_ERRORS * gains.std() / np.sqrt(len(gains))
    return HeldOut(error, plain, len(gains), bool(is_significant or error < CLEARLY * plain))
