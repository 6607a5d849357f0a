"""The choice among fitted models, by how well they predict sites that they did not see."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats, Mask
from stpde.errors import ConvergenceError, InputError
from stpde.models.base import PDERegression
from stpde.models.estimate import Estimate
from stpde.models.identifiability import require_identifiable
from stpde.progress import progress

N_FOLDS = 5


class Choice(NamedTuple):
    name: str
    model: PDERegression
    reason: str
    errors: dict[str, float]  # the root mean deviance at held-out sites: for a Gaussian, the RMSE


def choose(models: Mapping[str, PDERegression]) -> Choice:
    """The first of these fits to the same rows, unless another predicts clearly better.

    Each fifth of the sites is predicted from the rest, with the smoothing and the other parameters
    held at their fitted values. That takes five solves and no search. The model with the least
    error displaces the first if it leads by more than the standard error of that lead.
    """
    estimates = _estimates(models)
    names, data = list(models), estimates[0].data
    deviances = _held_out_deviances(estimates)
    scored = np.isfinite(deviances).all(axis=0)
    site = np.unique(data.support.sites[1][scored], return_inverse=True)[1]
    if site.max(initial=0) < N_FOLDS - 1:
        return Choice(names[0], models[names[0]], "too few sites can be held out to compare", {})

    by_site = np.array([np.bincount(site, row) for row in deviances[:, scored]])
    errors = np.sqrt(by_site.sum(axis=1) / data.weights[scored].sum())
    best = int(errors.argmin())
    lead = by_site[0] - by_site[best]
    is_clear = lead.mean() > lead.std(ddof=1) / np.sqrt(len(lead))
    if best == 0:
        reason = "it predicts held-out sites best"
    elif is_clear:
        reason = "it predicts held-out sites best, by over a standard error"
    else:
        reason = "it is the first choice, and no other is better by a standard error"
    name = names[best if is_clear else 0]
    return Choice(name, models[name], reason, dict(zip(names, errors.tolist(), strict=True)))


def _estimates(models: Mapping[str, PDERegression]) -> list[Estimate]:
    if not isinstance(models, Mapping) or not models:
        raise InputError("choose takes a dict of fitted models, by name.")
    estimates = []
    for name, model in models.items():
        if not isinstance(model, PDERegression):
            raise InputError(f"{name} is a {type(model).__name__}, which choose does not take.")
        check_is_fitted(model)
        estimates.append(estimate := model.estimate_)
        data, first = estimate.data, estimates[0].data
        pairs = (data.points, first.points), (data.y, first.y), (data.weights, first.weights)
        if estimate.family.name != estimates[0].family.name or not all(
            a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0) for a, b in pairs
        ):
            raise InputError(f"{name} was not fitted to the same rows and family as the first.")
    return estimates


def _held_out_deviances(estimates: list[Estimate]) -> Floats:
    """Models by rows, with NaN where a row cannot be predicted from the other folds."""
    deviances = np.full((len(estimates), len(estimates[0].data.y)), np.nan)
    for held in progress(_folds(estimates[0]), "Comparing the models", "fold"):
        for row, estimate in zip(deviances, estimates, strict=True):
            basis, rest = estimate.basis, estimate.data.take(~held)
            try:
                require_identifiable(basis, basis.sampling(rest.support), rest, estimate.family)
                row[held] = estimate.deviances_without(held)
            except (InputError, ConvergenceError):
                break
    return deviances


def _folds(estimate: Estimate) -> list[Mask]:
    """Random sites. One that alone tells of its piece of the mesh, or of a level, is kept in."""
    sites, site = estimate.data.support.sites
    piece = estimate.basis.mesh.piece_of(sites)
    # Dealt in turn, piece by piece, so that no fold takes a whole piece.
    order = np.lexsort([np.random.default_rng(0).random(len(sites)), piece])
    fold = np.argsort(order) % N_FOLDS
    _, which, counts = np.unique(piece, return_inverse=True, return_counts=True)
    fold[counts[which] == 1] = -1
    for number in range(N_FOLDS):
        fold[site[_beyond_the_rest(estimate.data.covariates, fold[site] == number)]] = -1
    return [fold[site] == number for number in np.unique(fold[fold >= 0])]


def _beyond_the_rest(covariates: Floats, held: Mask) -> Mask:
    """The held rows whose covariates have effects that the other rows cannot estimate."""
    varying = covariates[:, np.ptp(covariates, axis=0) > 0]
    scaled = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    design = np.column_stack([np.ones(len(held)), scaled])
    unseen = linalg.null_space(design[~held].T @ design[~held], rcond=1e-12)
    return held & (np.abs(design @ unseen) > 1e-4).any(axis=1)
