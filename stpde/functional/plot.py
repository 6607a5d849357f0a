"""Plots of a fitted F-DCM. Each returns a Matplotlib figure, and none needs a screen."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats
from stpde.errors import InputError
from stpde.functional.fdcm import FDCM
from stpde.functional.grid import map_layout, region, require_level, sampling_times
from stpde.functional.profiles import Profiles, read_measurements
from stpde.functional.summary import regressor_names
from stpde.geometry.polygons import width_of
from stpde.plot.canvas import BLUE, PALE_BLUE, RED, panels, plain
from stpde.plot.maps import DEFAULT_PANELS, MAX_PANELS, map_frames, outline_path, value_label

POINTS_PER_CURVE = 120
DOWNWARD = re.compile(r"depth|pres|hpa|[dm]bar", re.IGNORECASE)


def profiles(model: FDCM, X: ArrayLike | None = None, y: ArrayLike | None = None) -> Figure:
    """The curve of each site and time in X, with 95% bands, and any measurements `y`.

    The dark band is for the curve and the pale one for a measurement. By default the profiles are
    six of the fit's. A u that is named like depth or pressure grows down the page.
    """
    check_is_fitted(model)
    shown = _some_fitted(model) if X is None else _given(model, X, y)
    if not 0 < len(shown) <= MAX_PANELS:
        raise InputError(f"A figure shows 1 to {MAX_PANELS} profiles, not {len(shown):,}.")
    layout, levels = model.layout_, _levels(model)
    figure, frames = panels(len(shown), min(len(shown), 6 if len(shown) > 12 else 3), (3.4, 3.6))
    for number, axes in enumerate(frames):
        rows, values = shown.X[shown.owner == number], shown.y[shown.owner == number]
        table = np.column_stack([np.interp(levels, rows[:, 3], column) for column in rows.T])
        table[:, 3] = levels
        mean, se = model.predict(table, return_std=True)
        axes.fill_betweenx(levels, *model.prediction_interval(table).T, color="#deebf7", lw=0)
        axes.fill_betweenx(levels, mean - 1.96 * se, mean + 1.96 * se, color=PALE_BLUE, lw=0)
        axes.plot(mean, levels, color=BLUE, linewidth=1.3)
        axes.scatter(values, rows[:, 3], np.clip(400 / len(rows), 2, 12), RED, lw=0, zorder=3)
        axes.set_title(_place(model, rows[0]), fontsize=9)
        _level_axis(axes, model)
    figure.supxlabel(plain(layout.value))
    figure.supylabel(plain(layout.axes[3]))
    figure.suptitle("95% bands for the curve (dark) and a measurement (pale)", fontsize=10)
    return figure


def effects(model: FDCM) -> Figure:
    """The mean curve and each regressor's effect along the profile, with 95% bands."""
    check_is_fitted(model)
    layout, levels, size = model.layout_, _levels(model), len(model.levels_)
    regression, posterior = model.predictor_.regression, model.predictor_.posterior
    titles = [f"mean {layout.value}", *(f"effect of {name}" for name in regressor_names(model))]
    titles, phi = titles[:MAX_PANELS], model.basis_.values(levels)
    figure, frames = panels(len(titles), min(len(titles), 4), (3.4, 3.8))
    for k, (axes, title) in enumerate(zip(frames, titles, strict=True)):
        own, scale = slice(k * size, (k + 1) * size), np.r_[1, regression.scales][k]
        mean = phi @ posterior.beta[own] / scale
        se = np.sqrt(np.sum(phi @ posterior.beta_covariance[own, own] * phi, axis=1)) / scale
        axes.fill_betweenx(levels, mean - 1.96 * se, mean + 1.96 * se, color=PALE_BLUE, lw=0)
        axes.plot(mean, levels, color=BLUE, linewidth=1.3)
        if k:
            axes.axvline(0, color="0.4", linewidth=0.6)
        axes.set_title(plain(title), fontsize=10)
        _level_axis(axes, model)
    figure.supylabel(plain(layout.axes[3]))
    return figure


def covariance(model: FDCM, X: ArrayLike) -> Figure:
    """The covariance surface of the predicted curve, at rows that share a site and a time."""
    table = model.read_rows(X)
    table = table[np.argsort(table[:, 3])]
    surface, levels = model.predict_curve(table)[1], table[:, 3]
    limit = np.abs(np.nan_to_num(surface)).max()
    figure, (axes,) = panels(1, 1, (6, 4.8))
    image = axes.pcolormesh(levels, levels, surface, cmap="RdBu_r", vmin=-limit, vmax=limit)
    figure.colorbar(image, label=plain(f"covariance of the errors in {model.layout_.value}"))
    name = plain(model.layout_.axes[3])
    axes.set(xlabel=name, ylabel=name, title=_place(model, table[0]))
    return figure


def level_map(model: FDCM, level: float, times: ArrayLike | None = None) -> Figure:
    """The estimate at one level, with a panel for each time, by default up to six of the data's.

    Covariates are at their means at that level. Dots mark the profiles of each time.
    """
    return _map(model, level, times, "field")


def se_map(model: FDCM, level: float, times: ArrayLike | None = None) -> Figure:
    """The standard error of what `level_map` shows."""
    return _map(model, level, times, "se")


def _map(model: FDCM, level: float, times: ArrayLike | None, layer: str) -> Figure:
    check_is_fitted(model)
    require_level(level, model.knots_)
    layout, shown, fitted = map_layout(model), region(model), model.profiles_
    at = (
        _spread(sampling_times(model))
        if times is None
        else np.unique(layout.clock.from_user(times))
    )
    if len(at) > MAX_PANELS:
        raise InputError(f"A map has at most {MAX_PANELS} panels, not {len(at)}.")
    step = width_of(shown) / (200 if len(at) == 1 else 90)
    near = model.basis_.interval(fitted.levels) == model.basis_.interval(np.array([level]))
    means = fitted.X[near if near.any() else ~near, 4:].mean(axis=0)
    functional = [fitted.varies(column) for column in range(4, fitted.X.shape[1])]
    means = np.where(functional, means, fitted.X[:, 4:].mean(axis=0))
    grid = model.grid(level, step, at, covariates=means)
    images = grid[layer].to_numpy().reshape(len(at), len(grid.y), len(grid.x))
    norm = Normalize(np.nanmin(images), np.nanmax(images))
    colours = "viridis" if layer == "field" else "magma_r"

    figure, frames = map_frames(shown, layout, len(at), outlined=False)
    for axes, time, image in zip(frames, at, images, strict=True):
        mesh = axes.pcolormesh(grid.x, grid.y, image, cmap=colours, norm=norm)
        mesh.set_clip_path(PathPatch(outline_path(shown.buffer(-step)), transform=axes.transData))
        _mark_sites(axes, model, time)
        axes.set_title(_title(model, time), fontsize=10)
    bar = figure.colorbar(mesh, ax=frames, shrink=0.8, aspect=30, pad=0.02)
    bar.ax.ticklabel_format(useOffset=False)
    where = f"{plain(model.layout_.axes[3])} {level:g}: "
    what = "standard error of " if layer == "se" else ""
    figure.suptitle(where + what + value_label(layout))
    return figure


def _mark_sites(axes: Axes, model: FDCM, time: float) -> None:
    fitted = model.profiles_
    now = fitted.sites[fitted.steps == fitted.timeline.steps(np.array([time]))]
    x, y = map_layout(model).projection.unwrap(now).T
    axes.scatter(x, y, np.clip(600 / (len(x) + 1), 2, 12), "black", edgecolors="white", lw=0.4)


def _level_axis(axes: Axes, model: FDCM) -> None:
    axes.set_ylim(model.knots_[0], model.knots_[-1])
    axes.yaxis.set_inverted(bool(DOWNWARD.search(model.layout_.axes[3])))
    axes.ticklabel_format(useOffset=False)


def _place(model: FDCM, row: Floats) -> str:
    return f"({row[0]:.7g}, {row[1]:.7g})  {_title(model, row[2])}".strip()


def _title(model: FDCM, time: float) -> str:
    layout = model.layout_
    if not layout.axes[2]:
        return ""
    name = "" if layout.clock.dates else f"{plain(layout.axes[2])} "
    return name + layout.clock.labels(np.array([time]))[0]


def _levels(model: FDCM) -> Floats:
    return np.linspace(model.knots_[0], model.knots_[-1], POINTS_PER_CURVE)


def _spread(items: Any) -> Any:
    return items[np.unique(np.linspace(0, len(items) - 1, DEFAULT_PANELS).round().astype(int))]


def _some_fitted(model: FDCM) -> Profiles:
    fitted = model.profiles_
    return fitted.keeping(np.isin(fitted.owner, _spread(np.arange(len(fitted)))))


def _given(model: FDCM, X: ArrayLike, y: ArrayLike | None) -> Profiles:
    table = model.read_rows(X)
    values = np.zeros(len(table)) if y is None else y
    measured = read_measurements(table, values)[1]
    return Profiles.of(table, measured * (np.nan if y is None else 1), model.profiles_.timeline)
