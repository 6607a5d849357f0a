"""Whether a fit can be trusted: its residuals, and how clearly the data choose λ."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats, distinct_sites
from stpde.errors import InputError
from stpde.layout import Clock
from stpde.models.additive.grid import can_be_mapped
from stpde.models.additive.model import Model
from stpde.models.additive.residuals import N_BINS
from stpde.models.additive.residuals import variogram as residual_variogram
from stpde.models.auto.model import AutoModel
from stpde.models.base import PDERegression
from stpde.plot.canvas import (
    BLUE,
    PALE_BLUE,
    RED,
    colour_bar,
    map_axes,
    panels,
    plain,
    thinned,
    time_axis,
)
from stpde.plot.maps import stretch
from stpde.plot.views import Fitted, View, view_of

MOST_DOTS = 20_000
SCORES = {"gcv": "n log GCV", "reml": "−2 log restricted likelihood"}


class Residuals(NamedTuple):
    errors: Floats
    sd: float  # that they should have
    fitted: Floats
    quantity: str  # what was fitted
    times: tuple[str, Clock, Floats] | None


def residuals(model: Fitted) -> Figure:
    """Residuals against the fit, normal quantiles, place, and time (or as a histogram).

    They are deviance residuals. Those of a `Model` are randomised quantile ones, with a variogram.
    """
    check_is_fitted(model)
    is_formula = isinstance(model, Model)
    found = _of_formula(model) if isinstance(model, Model) else _of_field(model)
    is_mapped = not isinstance(model, Model) or can_be_mapped(model.fit_)
    has_variogram = isinstance(model, Model) and model.fit_.problem.data.rows.axes.x is not None
    has_histogram = found.times is None or (is_formula and is_mapped == has_variogram)
    count = 2 + is_mapped + has_variogram + (found.times is not None) + has_histogram
    figure, grid = panels(count, 2 if count == 4 else 3, (5, 4) if count == 4 else (4.4, 3.7))
    against_fit, quantiles, *others = grid
    # Evenly by rank, so that the thinning of large data keeps the extremes.
    errors, ranks = found.errors, thinned(np.arange(len(found.errors)), MOST_DOTS)
    drawn = np.argsort(errors)[ranks]
    size = np.clip(4000 / len(drawn), 1, 14)

    def scatter(axes: Axes, x: Any, label: str, title: str) -> None:
        axes.scatter(x[drawn], errors[drawn], size, BLUE, alpha=0.6, lw=0)
        axes.axhline(0, color=RED, linewidth=1)
        axes.set(xlabel=plain(label), ylabel="residual", title=title)

    scatter(against_fit, found.fitted, found.quantity, "Against the fit")
    normal = ndtri((ranks + 0.5) / len(errors))
    quantiles.scatter(normal, errors[drawn], size + 3, BLUE, lw=0)
    quantiles.plot(normal[[0, -1]], found.sd * normal[[0, -1]], color=RED, linewidth=1)
    quantiles.set(xlabel="normal quantile", ylabel="residual", title="Normal Q–Q")
    if has_histogram:
        _histogram(others.pop(0 if is_formula else -1), errors)
    if is_mapped:
        _in_space(others.pop(0), view_of(model), errors)
    if isinstance(model, Model) and has_variogram:
        _variogram(others.pop(0), model, residual_variogram(model.fit_, errors, N_BINS))
    if found.times is not None:
        name, clock, times = found.times
        scatter(others[0], clock.to_user(times), name, "Over time")
        time_axis(others[0], clock.dates)
    kind = "Randomised quantile residuals" if is_formula else "Residuals"
    figure.suptitle(f"{kind} of {plain(model.layout_.value)}")
    return figure


def variogram(model: Model, n_bins: int = N_BINS, seed: int = 0) -> Figure:
    """`Model.variogram`, which is flat, at one, if the model leaves no pattern in space."""
    if not isinstance(model, Model):
        raise InputError(f"Only a Model has a variogram to plot, not {type(model).__name__}.")
    figure, (axes,) = panels(1, 1, (6, 4.2))
    _variogram(axes, model, model.variogram(n_bins, seed))
    axes.set_title(f"Variogram of the residuals of {plain(model.layout_.value)}")
    return figure


def _of_field(model: PDERegression | AutoModel) -> Residuals:
    layout, data = model.layout_, model.data_
    fitted, deviances = model.fitted_values_, model.deviances_
    errors = np.sign(data.y - fitted) * np.sqrt(deviances)
    quantity = "value, offset included" if data.offset.any() else layout.value
    times = (layout.axes[2], layout.clock, data.points[:, 2]) if layout.axes[2:] else None
    return Residuals(errors, errors.std(), fitted, f"fitted {quantity}", times)


def _of_formula(model: Model) -> Residuals:
    fit, value = model.fit_, model.layout_.value
    rows, link = fit.problem.data.rows, fit.problem.family.link
    t = rows.axes.t
    times = None if t is None else (t.name, rows.table.clock(t), rows.mean_of(t))
    quantity = f"fitted {value}" if link == "identity" else f"{link} of fitted {value}"
    return Residuals(model.residuals(), 1, fit.eta, quantity, times)


def _histogram(axes: Axes, errors: Floats) -> None:
    axes.hist(errors, min(int(np.sqrt(len(errors))) + 5, 80), color=PALE_BLUE)
    axes.set(xlabel="residual", ylabel="rows", title="Histogram")


def _in_space(axes: Axes, view: View, errors: Floats) -> None:
    sites, site = distinct_sites(view.support.points)
    every = slice(None, None, 1 + len(sites) // MOST_DOTS)
    means = (np.bincount(site, errors) / np.bincount(site))[every]
    reach = np.quantile(np.abs(means), 0.99) or 1
    x, y = view.layout.projection.from_plane(sites[every]).T
    dots = axes.scatter(
        x, y, np.clip(9000 / len(means), 1, 40), means,
        cmap="RdBu_r", vmin=-reach, vmax=reach, edgecolors="0.5", lw=0.2 * (len(means) < 1000),
    )  # fmt: skip
    map_axes(axes, view.region)
    axes.set(title="Mean at each site", aspect=stretch(view.layout))
    colour_bar(axes, dots)


def _variogram(axes: Axes, model: Model, table: pd.DataFrame) -> None:
    """A dot's area grows with its number of pairs."""
    sizes = 8 + 60 * table.pairs / table.pairs.max()
    axes.scatter(table.distance, table.semivariance, sizes, BLUE, lw=0, zorder=3)
    axes.axhline(1, color=RED, linewidth=1)
    unit = " (km)" if model.layout_.projection.centre else ""
    top = 1.1 * np.max(table.semivariance.to_numpy(), initial=1.3)
    axes.set(xlabel=f"distance{unit}", ylabel="semivariance", title="Variogram", ylim=(0, top))
    axes.set_xlim(left=0)
    axes.locator_params("x", nbins=5)


def profile(model: PDERegression | AutoModel) -> Figure:
    """The GCV or REML score as each λ moves from the fit's, and the other stays."""
    if isinstance(model, Model):
        raise InputError("A Model has no profile to plot: its parameters_ have intervals.")
    check_is_fitted(model)
    names = model.lambda_names
    criterion = model.estimate_.criterion
    figure, grid = panels(len(names), len(names), (5, 3.8))
    for axes, name in zip(grid, names, strict=True):
        lambdas, scores = model.profile(name, 17 if len(names) == 1 else 5)
        axes.plot(lambdas, scores, "o-", color=BLUE, markersize=4)
        axes.axvline(getattr(model, f"{name}_"), color=RED, linewidth=1)
        axes.set(xscale="log", xlabel=name)
    grid[0].set_ylabel(f"rise in {SCORES[criterion]}")
    figure.suptitle(f"{criterion.upper()} profile; the line marks the fit")
    return figure
