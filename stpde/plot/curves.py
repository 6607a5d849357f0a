"""The field over time at some sites."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from stpde.arrays import Floats, distinct_sites
from stpde.errors import InputError
from stpde.models.inputs import read_table
from stpde.plot.canvas import BLUE, PALE_BLUE, RED, heading, panels, time_axis
from stpde.plot.views import Fitted, view_of

DEFAULT_SITES, MAX_SITES = 6, 60
HOLLOW = {"facecolors": "none", "edgecolors": RED, "lw": 0.7}
# A detection limit points to the side on which the truth lies.
MARKERS: dict[int, dict[str, Any]] = {
    0: {"c": RED, "lw": 0},
    -1: {"marker": "v", **HOLLOW},
    1: {"marker": "^", **HOLLOW},
}


def site_curves(
    model: Fitted, sites: ArrayLike | None = None, *, covariates: dict[str, Any] | None = None
) -> Figure:
    """The estimate with its 95% posterior band, and any data, at each (x, y) site.

    By default they are six well-observed sites that lie far apart. `covariates` are as for
    `field_map`.
    """
    view = view_of(model, covariates)
    layout, points = view.layout, view.support.points
    if not view.has_time:
        raise InputError("Curves over time need a space-time model.")
    if sites is None:
        chosen = _spread_out(points)
    else:
        given = read_table(sites, "sites")
        if given.shape[1] != 2 or not 0 < len(given) <= MAX_SITES:
            raise InputError(f"sites must be 1 to {MAX_SITES} rows of x and y, not {given.shape}.")
        chosen = layout.projection.to_plane(given)
    times, etas, variances = view.curves(chosen)
    count, response, values, clock = len(times), view.family.mean, view.values, layout.clock
    sides = 0 if view.censored is None else view.censored
    near = 1e-6 * np.ptp(points[:, :2], axis=0).max()

    figure, grid = panels(
        len(chosen), min(len(chosen), 2 if count > 300 else 3), (4.2 + 2 * (count > 300), 2.7)
    )
    for axes, site, eta, error in zip(grid, chosen, etas, np.sqrt(variances), strict=True):
        mean, band = response(eta), (response(eta - 1.96 * error), response(eta + 1.96 * error))
        axes.fill_between(clock.to_user(times), *band, color=PALE_BLUE, linewidth=0)
        axes.plot(clock.to_user(times), mean, color=BLUE, linewidth=1.3 if count < 300 else 0.7)
        here = np.abs(points[:, :2] - site).max(axis=1) <= near
        size = np.clip(600 / (here.sum() + 1), 3, 14)
        for side, style in MARKERS.items():
            if (some := here & (sides == side)).any():
                area = size * (2 if side else 1)
                axes.scatter(clock.to_user(points[some, 2]), values[some], area, zorder=3, **style)
        if np.isfinite(mean).any():  # a few wide errors, as at the ends, would flatten the rest
            reach = 3 * np.nanquantile(error, 0.8)
            if view.family.link != "identity":  # which would blow up any margin beyond the band
                reach = np.minimum(reach, 1.96 * error)
            shown = np.r_[response(eta - reach), response(eta + reach), values[here]]
            if margin := 0.04 * (np.nanmax(shown) - np.nanmin(shown)):
                axes.set_ylim(np.nanmin(shown) - margin, np.nanmax(shown) + margin)
        x, y = layout.projection.from_plane(site[None])[0]
        axes.set_title(f"({layout.projection.wrap(x):.7g}, {y:.7g})", fontsize=10)
        axes.ticklabel_format(axis="y", useOffset=False)
        time_axis(axes, clock.dates)
    data = "the data" if view.censored is None else "the data (triangles are limits)"
    heading(figure, f"{view.label}: the estimate, its 95% band and {data}", view.conditions)
    return figure


def _spread_out(points: Floats) -> Floats:
    sites, site = distinct_sites(points)
    counts = np.bincount(site)
    sites = sites[counts >= np.median(counts)]
    chosen = [sites[np.linalg.norm(sites - sites.mean(axis=0), axis=1).argmin()]]
    distance = np.full(len(sites), np.inf)
    while len(chosen) < min(DEFAULT_SITES, len(sites)):
        distance = np.minimum(distance, np.linalg.norm(sites - chosen[-1], axis=1))
        chosen.append(sites[distance.argmax()])
    return np.array(chosen)
