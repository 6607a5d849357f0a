"""Maps of the field, its standard error and the mesh, in the user's coordinates."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy import ndimage
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats, distinct_sites
from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.geometry.polygons import Domain
from stpde.layout import Layout
from stpde.models.base import PDERegression
from stpde.models.grid import region, sampling_times
from stpde.plot.canvas import RED, draw_outline, panels, plain

DEFAULT_PANELS, MAX_PANELS = 6, 60
MOST_SITES_DRAWN = 1500


def field_map(model: PDERegression, times: ArrayLike | None = None) -> Figure:
    """The estimate, with covariates at their means and the data as dots on the same scale.

    In space-time there is a panel for each of `times`, by default up to six of the data's.
    """
    return _map(model, times, "field")


def se_map(model: PDERegression, times: ArrayLike | None = None) -> Figure:
    """The posterior standard error of what `field_map` shows."""
    return _map(model, times, "se")


def mesh_map(source: PDERegression | Mesh) -> Figure:
    """The triangles of a mesh, or those of a fitted model with its sites."""
    sites: Floats
    if isinstance(source, Mesh):
        mesh, layout, sites = source, Layout(("x", "y")), np.empty((0, 2))
    else:
        check_is_fitted(source)
        mesh, layout = source.mesh_, source.layout_
        sites = distinct_sites(source.estimate_.data.points)[0]
    to_user = layout.projection.from_plane
    figure, (axes,) = map_frames(shapely.transform(mesh.outline, to_user), layout, 1)
    width = np.clip(15 / np.sqrt(len(mesh.nodes)), 0.1, 0.5)
    axes.triplot(*to_user(mesh.nodes).T, mesh.triangles, color="0.55", linewidth=width)
    x, y = to_user(sites[:: 1 + len(sites) // 20_000]).T
    axes.scatter(x, y, s=np.clip(2000 / (len(x) + 1), 0.3, 12), c=RED, lw=0, zorder=4)
    figure.suptitle(f"{len(mesh.nodes):,} nodes, {len(mesh.triangles):,} triangles")
    return figure


def at_mean_covariates(model: PDERegression) -> Floats:
    """The data, as they would be with every covariate at its mean and no offset."""
    estimate, data = model.estimate_, model.estimate_.data
    effect = data.offset + (data.covariates - data.covariates.mean(axis=0)) @ estimate.beta
    return estimate.family.without(data.y, effect)


def stretch(layout: Layout) -> float:
    """How much longer a unit of y is than one of x."""
    centre = layout.projection.centre
    return 1 if centre is None else 1 / np.cos(np.radians(min(abs(centre[1]), 80)))


def value_label(layout: Layout) -> str:
    names = [covariate.name for covariate in layout.covariates]
    held = ", ".join(names) if len(names) < 4 else "covariates"
    return plain(layout.value + (f", at mean {held}" if names else ""))


def _map(model: PDERegression, times: ArrayLike | None, layer: str) -> Figure:
    check_is_fitted(model)
    estimate, layout = model.estimate_, model.layout_
    shown, at = region(estimate, layout), _panel_times(model, times)
    count = 1 if at is None else len(at)
    step = np.ptp(np.reshape(shown.bounds, (2, 2)), axis=0).max() / (700 if count == 1 else 300)
    shown = shown.simplify(step / 5)
    held = estimate.data.covariates.mean(axis=0)
    grid = model.grid(step, times if at is None else at, covariates=held, se=layer == "se")
    eta = grid["field"].to_numpy()
    values = estimate.family.mean(eta) if layer == "field" else estimate.family.slope(eta) * grid.se
    images = np.asarray(values).reshape(count, grid.sizes["y"], grid.sizes["x"])
    x, y = grid.x.to_numpy(), grid.y.to_numpy()
    extent = (x[0] - step / 2, x[-1] + step / 2, y[0] - step / 2, y[-1] + step / 2)
    seen = images[:, shapely.contains_xy(shown, *np.meshgrid(x, y))]
    norm = Normalize(*np.nanpercentile(seen if seen.size else 0, [0.1, 99.9]))
    colours = "viridis" if layer == "field" else "magma_r"
    borders = _borders(model, step)

    figure, frames = map_frames(shown, layout, count, outlined=model.mesh_.has_boundary)
    for number, (axes, values) in enumerate(zip(frames, images, strict=True)):
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim(), "aspect": axes.get_aspect()}
        image = axes.imshow(_bled(values), colours, norm, extent=extent, origin="lower")
        image.set_clip_path(PathPatch(outline_path(shown), transform=axes.transData))
        axes.set(**limits)
        axes.add_collection(LineCollection(borders, colors="white", linewidths=0.3, alpha=0.7))
        style = {"cmap": colours, "norm": norm} if layer == "field" else {}
        _draw_sites(axes, model, None if at is None else at[number], 1 / np.sqrt(count), style)
        if at is not None:
            name = "" if layout.clock.dates else f"{plain(layout.axes[2])} "
            axes.set_title(name + layout.clock.labels(at)[number], fontsize=10)
    bar = figure.colorbar(image, ax=frames, shrink=0.8, aspect=30, pad=0.02)
    bar.ax.ticklabel_format(useOffset=False)
    figure.suptitle(("" if layer == "field" else "Standard error of ") + value_label(layout))
    return figure


def _panel_times(model: PDERegression, times: ArrayLike | None) -> Floats | None:
    if model.estimate_.basis.time_basis is None:
        return None
    if times is None:
        every = sampling_times(model.estimate_)
        return every[np.unique(np.linspace(0, len(every) - 1, DEFAULT_PANELS).round().astype(int))]
    at = np.unique(model.layout_.clock.from_user(times))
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
    axes: Axes, model: PDERegression, time: float | None, scale: float, style: dict[str, Any]
) -> None:
    """The sites that have data at this time, coloured by their mean if given a `style`."""
    points, values = model.estimate_.data.points, at_mean_covariates(model)
    if time is not None:
        ends = model.estimate_.data.support.times
        slack = 1e-6 * np.ptp(ends)
        now = (ends[:, 0] - slack <= time) & (time <= ends[:, -1] + slack)
        points, values = points[now], values[now]
    sites, site = distinct_sites(points)
    if not 0 < len(sites) <= MOST_SITES_DRAWN * scale:
        return
    size = scale * np.clip(9000 / len(sites), 6, 42)
    x, y = model.layout_.projection.from_plane(sites).T
    if style:
        means = np.bincount(site, values) / np.bincount(site)
        axes.scatter(x, y, size, means, edgecolors="white", linewidths=0.4, zorder=4, **style)
    else:
        axes.scatter(x, y, size / 4, "black", linewidths=0, zorder=4)


def _borders(model: PDERegression, step: float) -> list[Floats]:
    """The outlines of the data's regions, unless they would hide the map."""
    regions = model.estimate_.data.support.regions
    if regions is None or len(regions) > MOST_SITES_DRAWN:
        return []
    rings = shapely.transform(
        shapely.get_rings(shapely.get_parts(regions)), model.layout_.projection.from_plane
    )
    return [shapely.get_coordinates(ring) for ring in shapely.simplify(rings, step / 2)]


def _bled(values: Floats) -> Floats:
    """Each empty cell takes its nearest value, so that the outline alone cuts the edge."""
    nearest = ndimage.distance_transform_edt(np.isnan(values), None, False, True)
    return values[tuple(nearest)]


def outline_path(domain: Domain) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(domain)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))
