"""Maps of the field, its standard error and the mesh, in the user's coordinates."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from stpde.arrays import Floats, distinct_sites
from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.geometry.polygons import Domain
from stpde.layout import Layout
from stpde.models.gridding import given_times
from stpde.plot.canvas import RED, draw_outline, heading, panels, plain, thinned
from stpde.plot.images import outline_path as outline_path
from stpde.plot.views import Fitted, View, view_of
from stpde.plot.views import value_label as value_label

DEFAULT_PANELS, MAX_PANELS = 6, 60
MOST_SITES_DRAWN = 1500
SKEWED = 6  # amounts that reach so many times their median get a logarithmic scale
WIDEST_RATIO = 1000  # of that scale's ends


def field_map(
    model: Fitted, times: ArrayLike | None = None, *, covariates: dict[str, Any] | None = None
) -> Figure:
    """The estimate, with covariates at their means and the data as dots on the same scale.

    In space-time there is a panel for each of `times`, by default up to six of the data's.
    A `Model` takes `covariates` as its `grid` does. The dots are adjusted for what is held.
    """
    return _map(view_of(model, covariates), times, se=False)


def se_map(
    model: Fitted, times: ArrayLike | None = None, *, covariates: dict[str, Any] | None = None
) -> Figure:
    """The posterior standard error of what `field_map` shows."""
    return _map(view_of(model, covariates), times, se=True)


def mesh_map(source: Fitted | Mesh) -> Figure:
    """The triangles of a mesh, or those of a fitted model with its sites."""
    sites: Floats
    if isinstance(source, Mesh):
        mesh, layout, sites = source, Layout(("x", "y")), np.empty((0, 2))
    else:
        view = view_of(source)
        if view.mesh is None:
            raise InputError("This model has no mesh: its fields are exact at the sites.")
        mesh, layout, sites = view.mesh, view.layout, distinct_sites(view.support.points)[0]
    to_user = layout.projection.from_plane
    figure, (axes,) = map_frames(shapely.transform(mesh.outline, to_user), layout, 1)
    width = np.clip(15 / np.sqrt(len(mesh.nodes)), 0.1, 0.5)
    axes.triplot(*to_user(mesh.nodes).T, mesh.triangles, color="0.55", linewidth=width)
    x, y = to_user(sites[:: 1 + len(sites) // 20_000]).T
    axes.scatter(x, y, s=np.clip(2000 / (len(x) + 1), 0.3, 12), c=RED, lw=0, zorder=4)
    figure.suptitle(f"{len(mesh.nodes):,} nodes, {len(mesh.triangles):,} triangles")
    return figure


def at_mean_covariates(model: Fitted) -> Floats:
    """The data as the dots show them: with every covariate at its mean, and no offset."""
    return view_of(model).values


def stretch(layout: Layout) -> float:
    """How much longer a unit of y is than one of x."""
    centre = layout.projection.centre
    return 1 if centre is None else 1 / np.cos(np.radians(min(abs(centre[1]), 80)))


def _map(view: View, times: ArrayLike | None, se: bool) -> Figure:
    layout, at = view.layout, panel_times(view, times)
    images = view.images(at, se)
    count, shown = len(images.values), view.region.simplify(images.step / 5)
    norm, colours = _norm(images.within(shown), view.has_log_scale), "magma_r" if se else "viridis"
    borders = _borders(view, images.step)

    figure, frames = map_frames(shown, layout, count, outlined=view.has_shore)
    for number, axes in enumerate(frames):
        image = images.paint(axes, number, shown, colours, norm)
        axes.add_collection(LineCollection(borders, colors="white", linewidths=0.3, alpha=0.7))
        style = {} if se else {"cmap": colours, "norm": norm}
        _draw_sites(axes, view, None if at is None else at[number], 1 / np.sqrt(count), style)
        if at is not None:
            name = "" if layout.clock.dates else f"{plain(layout.axes[2])} "
            axes.set_title(name + layout.clock.labels(at)[number], fontsize=10)
    bar = figure.colorbar(image, ax=frames, shrink=0.8, aspect=30, pad=0.02)
    if isinstance(norm, LogNorm):
        bar.set_ticks(LogLocator(subs=(1, 3)))
        bar.ax.yaxis.set(
            major_formatter=FuncFormatter("{:g}".format), minor_formatter=NullFormatter()
        )
    else:
        bar.ax.ticklabel_format(useOffset=False)
    heading(figure, ("Standard error of " if se else "") + view.label, view.conditions)
    return figure


def _norm(seen: Floats, is_amount: bool) -> Normalize:
    low, median, high = np.percentile(seen if seen.size else 0, [0.1, 50, 99.9])
    if is_amount and high > SKEWED * median:
        return LogNorm(max(low, high / WIDEST_RATIO), high)
    return Normalize(low, high)


def panel_times(view: View, times: ArrayLike | None) -> Floats | None:
    if not view.has_time:
        if times is not None:
            raise InputError("This model is of space alone, and takes no times.")
        return None
    if times is None:
        return thinned(view.sampling_times(), DEFAULT_PANELS)
    at = given_times(view.layout.clock, times)
    if len(at) > MAX_PANELS:
        raise InputError(f"A map has at most {MAX_PANELS} panels, not {len(at)}.")
    return at


def map_frames(
    shown: Domain, layout: Layout, count: int, outlined: bool = True
) -> tuple[Figure, list[Axes]]:
    """Axes to scale, with the outline. Only a single map has ticks."""
    width, height = np.ptp(np.reshape(shown.bounds, (2, 2)), axis=0)
    shape = np.clip(stretch(layout) * height / width, 0.25, 2.5)
    columns = int(np.ceil(count / np.clip(np.round(np.sqrt(count / shape / 1.5)), 1, count)))
    side = (6 if count == 1 else 2.9) / np.sqrt(shape)
    spare = (1.7, 1.0) if count == 1 else (1 / columns, 0.45)
    figure, frames = panels(count, columns, (side + spare[0], side * shape + spare[1]))
    figure.set_layout_engine("compressed", h_pad=0.08, w_pad=0.08)
    for axes in frames:
        draw_outline(axes, shown, 0.6 * outlined)
        axes.set_aspect(stretch(layout))
        if count > 1:
            axes.set_axis_off()
            continue
        axes.set(xlabel=plain(layout.axes[0]), ylabel=plain(layout.axes[1]))
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
        axes.spines[["top", "right"]].set_visible(False)
    return figure, frames


def _draw_sites(
    axes: Axes, view: View, time: float | None, scale: float, style: dict[str, Any]
) -> None:
    """The sites that have data at this time, coloured by their mean if given a `style`."""
    now = slice(None) if time is None else view.rows_at(time)
    points = view.support.points[now]
    sites, site = distinct_sites(points)
    if not 0 < len(sites) <= MOST_SITES_DRAWN * scale:
        return
    size = scale * np.clip(9000 / len(sites), 6, 42)
    x, y = view.layout.projection.from_plane(sites).T
    if style:
        means = np.bincount(site, view.values[now]) / np.bincount(site)
        if isinstance(style["norm"], LogNorm):  # on which zeros would vanish
            means = means.clip(min=style["norm"].vmin or 0)
        axes.scatter(x, y, size, means, edgecolors="white", linewidths=0.4, zorder=4, **style)
    else:
        axes.scatter(x, y, size / 4, "black", linewidths=0, zorder=4)


def _borders(view: View, step: float) -> list[Floats]:
    """The outlines of the data's regions, unless they would hide the map."""
    regions = view.support.regions
    if regions is None or len(regions) > MOST_SITES_DRAWN:
        return []
    rings = shapely.transform(
        shapely.get_rings(shapely.get_parts(regions)), view.layout.projection.from_plane
    )
    return [shapely.get_coordinates(ring) for ring in shapely.simplify(rings, step / 2)]
