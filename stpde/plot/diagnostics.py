"""Whether a fit can be trusted: its residuals, and how clearly the data choose λ."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import distinct_sites
from stpde.models.base import PDERegression
from stpde.models.grid import region
from stpde.plot.canvas import BLUE, PALE_BLUE, RED, map_axes, panels, plain, time_axis
from stpde.plot.maps import stretch

MOST_DOTS = 20_000
SCORES = {"gcv": "n log GCV", "reml": "−2 log restricted likelihood"}


def residuals(model: PDERegression) -> Figure:
    """Deviance residuals against the fit, normal quantiles, place, and time (or as a histogram)."""
    check_is_fitted(model)
    estimate, layout, data = model.estimate_, model.layout_, model.estimate_.data
    eta = estimate.fitted()
    fitted, deviances = estimate.family.mean(eta), estimate.family.deviance(data.y, eta).clip(min=0)
    errors = np.sign(data.y - fitted) * np.sqrt(data.weights * deviances)
    quantity = "value, offset included" if data.offset.any() else plain(layout.value)
    # Evenly by rank, so that the thinning of large data keeps the extremes.
    ranks = np.linspace(0, len(errors) - 1, min(len(errors), MOST_DOTS)).round().astype(int)
    drawn = np.argsort(errors)[ranks]
    size = np.clip(4000 / len(drawn), 1, 14)
    figure, (against_fit, quantiles, in_space, last) = panels(4, 2, (5, 4))

    against_fit.scatter(fitted[drawn], errors[drawn], size, BLUE, alpha=0.6, lw=0)
    against_fit.axhline(0, color=RED, linewidth=1)
    against_fit.set(xlabel=f"fitted {quantity}", ylabel="residual", title="Against the fit")

    normal = ndtri((ranks + 0.5) / len(errors))
    quantiles.scatter(normal, errors[drawn], size + 3, BLUE, lw=0)
    quantiles.plot(normal[[0, -1]], errors.std() * normal[[0, -1]], color=RED, linewidth=1)
    quantiles.set(xlabel="normal quantile", ylabel="residual", title="Normal Q–Q")

    sites, site = distinct_sites(data.points)
    every = slice(None, None, 1 + len(sites) // MOST_DOTS)
    means = (np.bincount(site, errors) / np.bincount(site))[every]
    reach = np.quantile(np.abs(means), 0.99) or 1
    x, y = layout.projection.from_plane(sites[every]).T
    dots = in_space.scatter(
        x, y, np.clip(9000 / len(means), 1, 40), means,
        cmap="RdBu_r", vmin=-reach, vmax=reach, edgecolors="0.5", lw=0.2 * (len(means) < 1000),
    )  # fmt: skip
    map_axes(in_space, region(estimate, layout))
    in_space.set(title="Mean at each site", aspect=stretch(layout))
    figure.colorbar(dots, ax=in_space, shrink=0.8)

    if estimate.basis.time_basis is None:
        last.hist(errors, min(int(np.sqrt(len(errors))) + 5, 80), color=PALE_BLUE)
        last.set(xlabel="residual", ylabel="rows", title="Histogram")
    else:
        times = layout.clock.to_user(data.points[drawn, 2])
        last.scatter(times, errors[drawn], size, BLUE, alpha=0.6, lw=0)
        last.axhline(0, color=RED, linewidth=1)
        last.set(xlabel=plain(layout.axes[2]), ylabel="residual", title="Over time")
        time_axis(last, layout.clock.dates)
    figure.suptitle(f"Residuals of {plain(layout.value)}")
    return figure


def profile(model: PDERegression) -> Figure:
    """The GCV or REML score as each λ moves from the fit's, and the other stays."""
    check_is_fitted(model)
    names = model.lambda_names
    figure, grid = panels(len(names), len(names), (5, 3.8))
    for axes, name in zip(grid, names, strict=True):
        lambdas, scores = model.profile(name, 17 if len(names) == 1 else 5)
        axes.plot(lambdas, scores, "o-", color=BLUE, markersize=4)
        axes.axvline(getattr(model, f"{name}_"), color=RED, linewidth=1)
        axes.set(xscale="log", xlabel=name)
    grid[0].set_ylabel(f"rise in {SCORES[model.estimate_.criterion]}")
    figure.suptitle(f"{model.estimate_.criterion.upper()} profile; the line marks the fit")
    return figure
