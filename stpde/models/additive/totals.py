"""Weighted sums of the mean response, with their uncertainty."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.special import ndtr, ndtri

from stpde.arrays import MAX_ROWS, Floats, Indices
from stpde.errors import InputError, SmoothingWarning, counted, note
from stpde.families import Family
from stpde.formula import Expression
from stpde.models.additive.fit import Fit
from stpde.terms.rows import Rows

N_DRAWS = 200  # and the mirror image of each
MOST_CELLS, MOST_ACROSS = 60_000, 48  # into which regions are cut: in all, and along each side
PIECES = 24  # of an interval, at least
WIDEST = 3  # a standard error of the log mean, beyond which draws miss the tail that matters


def totals(
    fit: Fit, rows: Rows, weights: Floats, groups: tuple[pd.Index, Indices], level: float
) -> pd.DataFrame:
    """A total is nearly linear in η, and that part has an exact variance. Draws give only the
    ratio of the whole variance to it, which takes few of them.
    """
    names, group = groups
    sums = sparse.csr_array((weights, (group, np.arange(len(rows)))), (len(names), len(rows)))
    rows, sums = _at_points(fit, rows, sums)
    family, target = fit.problem.family, fit.target(rows)
    centre, *variance = fit.posterior.moments(target, "mean", family.link != "identity")
    centre += fit.offset(rows)
    means, gradients = _expectations(family, centre, *variance)
    estimate, linear = sums @ means, sparse.csr_array(sums * gradients)
    se = np.sqrt(fit.posterior.variances_of_sums(target, linear))
    unsound = np.zeros(len(names), bool)
    if family.link == "log":
        unsound = abs(sums) @ (means * (variance[0] - WIDEST**2)) > 0
    if unsound.any():
        _warn_unsound(fit)
    z = ndtri((1 + level) / 2) * np.array([[-1], [1]])
    ends = estimate + z * se
    if family.link != "identity":
        batches = fit.posterior.deviations(target, N_DRAWS, np.random.SeedSequence(0))
        mirrored = (one for batch in batches for one in (batch, -batch))
        pairs = [(linear @ one, sums @ family.mean(one + centre[:, None])) for one in mirrored]
        of_linear, whole = np.concatenate(pairs, axis=2)
        gain = se / of_linear.std(axis=1).clip(min=1e-300)
        se = np.maximum(gain * whole.std(axis=1), se)  # the linear part's is a lower bound
        ends = estimate + z * se
        # A sum of positive terms is closer to lognormal than to normal.
        positive = (whole > 0).all(axis=1)
        spread = gain[positive] * np.log(whole[positive]).std(axis=1)
        ends[:, positive] = estimate[positive] * np.exp(z * spread - spread**2 / 2)
        if unsound.any():  # the mean is then far out in the tail
            ends[:, unsound] = np.quantile(whole[unsound], ndtr(z[:, 0]), axis=1)
        if family.link == "logit" and (weights >= 0).all():
            ends = ends.clip(max=sums.sum(axis=1))
    return pd.DataFrame({"estimate": estimate, "se": se, "lower": ends[0], "upper": ends[1]}, names)


def _warn_unsound(fit: Fit) -> None:
    advice = "Leave out the places that lie far beyond the data"
    if any(effect.term.choices.get("barrier") for effect in fit.effects):
        advice += ", or give the field constant_variance=True, since its variance swells in inlets"
    warnings.warn(
        "A total rests on rows whose log mean is hardly known, so it and its error are unsound, "
        f"and it may lie above its own interval. {advice}.",
        SmoothingWarning,
        stacklevel=5,
    )


def _expectations(family: Family, centre: Floats, variance: Floats | float = 0) -> Floats:
    """Of the mean response, and of its derivative, when η is normal."""
    if family.link != "logit":
        eta = centre + variance / 2 if family.link == "log" else centre
        return np.array([family.mean(eta), family.mean_derivative(eta)])
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    total = np.zeros((2, len(centre)))
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        eta = centre + node * np.sqrt(variance)
        total += weight * np.array([family.mean(eta), family.mean_derivative(eta)])
    return total


def _at_points(fit: Fit, rows: Rows, sums: sparse.csr_array) -> tuple[Rows, sparse.csr_array]:
    """Regions as points and intervals as short ones, weighted by their sizes, and without land."""
    sizes, mesh = np.ones(len(rows)), fit.problem.mesh
    points, shares = rows, sparse.eye_array(len(rows), format="csr")
    if rows.regions is not None:
        if mesh is not None and mesh.has_boundary:
            wet = shapely.intersection(rows.regions, mesh.outline)
            points = replace(rows, regions=np.where(shapely.area(wet) > 0, wet, rows.regions))
        sizes *= shapely.area(points.regions)[rows.region]
    if rows.ends is not None and rows.axes.t is not None:
        sizes *= rows.ends - rows.numbers(rows.axes.t)
        if fit.problem.family.link != "identity":  # otherwise the mean of η is all that is needed
            points, shares = _in_pieces(fit, points, rows.axes.t)
    if rows.regions is not None:
        across = int(np.clip(np.sqrt(MOST_CELLS / len(points)), 4, MOST_ACROSS))
        _require_few(len(points) * across**2)
        points, of_cells = points.quadrature(in_time=False, across=across)
        shares = shares @ of_cells
    if not (kept := fit.predictor.covers(points)).any():
        raise InputError("No row lies where the model is defined, so there is no total.")
    if not kept.all():
        points, shares = points.take(kept), shares[:, kept]
    if not (covered := shares.sum(axis=1)).all():
        missed = counted(np.sum(covered == 0), "row")
        note(f"The total leaves out {missed} where the model is not defined.")
    scale = np.divide(sizes, covered, out=np.zeros(len(rows)), where=covered > 0)
    return points, sparse.csr_array(sums * scale) @ shares


def _in_pieces(fit: Fit, rows: Rows, t: Expression) -> tuple[Rows, sparse.csr_array]:
    """Intervals over which η hardly changes, and each one's share of each row."""
    whole = rows.intervals(t)
    assert whole is not None
    _require_few(len(rows) * PIECES)
    cuts = np.linspace(whole[:, 0], whole[:, 1], PIECES + 1, axis=1)
    row = np.repeat(np.arange(len(rows)), PIECES)
    starts, ends = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
    for timeline in (one.term.timeline for one in fit.effects):
        if timeline and timeline.t == t:
            piece, _, starts, ends = timeline.cut(starts, ends)
            row = row[piece]
    shares = (ends - starts) / np.bincount(row, ends - starts)[row]
    pieces = replace(rows.take(row), ends=ends).with_values({t: starts})
    return pieces, sparse.csr_array((shares, (row, np.arange(len(row)))))


def _require_few(n_pieces: int) -> None:
    if n_pieces > MAX_ROWS:
        raise InputError(
            f"The total needs {n_pieces:,} pieces of regions and intervals, and the limit is "
            f"{MAX_ROWS:,}. Give fewer rows at once."
        )
