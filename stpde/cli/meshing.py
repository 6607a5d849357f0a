"""The mesh that the command uses, and the sites that lie outside it."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from stpde import Mesh
from stpde.arrays import Floats, Mask, distinct_sites
from stpde.cli.candidates import nodes_wanted
from stpde.cli.dataset import Dataset
from stpde.errors import InputError, counted, name_some, note
from stpde.io.coordinates import MAY_BE_LAND, MAY_BE_WATER, advice_on_outsiders
from stpde.models.areal import read_support
from stpde.models.auto.recipes import FEWEST_NODES
from stpde.models.diagnostics import describe_crowding
from stpde.spaces.resolution import cached_following

# A site this near, as a share of the region's width, is outside only by the outline's error.
NEAR = 1e-3


def meshed(data: Dataset, options: Namespace, is_final: bool = True) -> tuple[Dataset, Mesh]:
    """The mesh, and the data with every site inside it. Unless `is_final`, a fit may refine it."""
    sites, n_nodes = distinct_sites(data.X)[0], nodes_wanted(data, options)
    if data.regions is not None:
        return _meshed_regions(data, n_nodes, options.outside)
    if data.domain is None:
        return data, Mesh.around(sites, n_nodes=n_nodes)
    mesh = Mesh.from_polygon(data.domain, n_nodes=n_nodes)
    data = _inside(data, mesh, options.outside, bool(options.land))
    # Pieces without data will be left out, and should not use up the nodes.
    share = mesh.pieces_holding(data.X[:, :2]).areas.sum() / mesh.areas.sum()
    if share < 0.5:
        mesh = Mesh.from_polygon(data.domain, n_nodes=int(min(n_nodes / share, 100_000)))
        data = _inside(data, mesh, "snap", bool(options.land))
    if is_final:
        note_if_coarse(mesh, data)
    return data, mesh


def meshed_around_data(data: Dataset, options: Namespace) -> tuple[Dataset, Mesh]:
    """As `meshed`, with a mesh that follows the sites."""
    n_nodes = options.nodes or FEWEST_NODES
    if data.regions is not None:
        return _meshed_regions(data, n_nodes, options.outside)
    mesh = cached_following(distinct_sites(data.X)[0], data.domain, n_nodes)
    if data.domain is None:
        return data, mesh
    return _inside(data, mesh, options.outside, bool(options.land)), mesh


def snap_near(mesh: Mesh, sites: Floats) -> Floats:
    return mesh.snap(sites, within=NEAR * np.ptp(mesh.nodes, axis=0).max())


def _meshed_regions(data: Dataset, n_nodes: int, outside: str | None) -> tuple[Dataset, Mesh]:
    support = read_support(data.regions, None, has_time=False)
    if data.domain is None:
        return data, Mesh.around(support.frame, n_nodes=n_nodes)
    mesh = Mesh.from_polygon(data.domain, n_nodes=n_nodes)
    if not (inside := support.meets(mesh)).all():
        count = counted(len(np.unique(support.sites[1][~inside])), "region")
        rows = name_some(data.rows.index[~inside].unique(), "row")
        strays = f"{count} wholly outside the boundary or in a hole ({rows})"
        if outside != "drop" or not inside.any():
            raise InputError(f"Found {strays}. Give --outside drop to leave them out.")
        note(f"Dropped {strays}.")
    return data.keeping(inside).without_absent_levels(), mesh


def note_if_coarse(mesh: Mesh, data: Dataset) -> None:
    if (crowding := describe_crowding(mesh, data.X)) is not None:
        note(
            f"The mesh is too coarse for the sites: {crowding}, so the map cannot show how they "
            "differ. Crop the boundary to the survey, or raise --nodes."
        )


def _inside(data: Dataset, mesh: Mesh, outside: str | None, has_land: bool) -> Dataset:
    sites, site = distinct_sites(data.X)
    moved = mesh.snap(sites) if outside == "snap" else snap_near(mesh, sites)
    far, units = ~mesh.contains(moved), " km" if data.layout.projection.centre else ""

    def describe(which: Mask, to: Floats) -> str:
        distance = np.linalg.norm(to - sites[which], axis=1).max()
        rows = name_some(data.rows.index[which[site]].unique(), "row")
        place = f"up to {distance:.3g}{units} outside the boundary or in a hole"
        return f"{counted(which.sum(), 'site')} {place} ({rows})"

    if far.any():
        strays = describe(far, mesh.snap(sites[far]))
        if outside is None or far.all():
            swapped = mesh.contains(_swapped(data, sites)).mean() > max(0.95, 1 - far.mean())
            raise InputError(
                f"Found {strays}. {advice_on_outsiders(far.mean(), swapped, has_land)}"
            )
        note(f"Dropped {strays}.")
    if (shifted := (moved != sites).any(axis=1)).any():
        note(f"Moved onto the boundary {describe(shifted, moved[shifted])}.")
    if outside and np.mean(far | shifted) > 0.5:
        note(f"Most sites lay outside. {MAY_BE_WATER if has_land else MAY_BE_LAND}")
    data = replace(data, X=np.hstack([moved[site], data.X[:, 2:]]))
    return data.keeping(~far[site]).without_absent_levels()


def _swapped(data: Dataset, sites: Floats) -> Floats:
    projection = data.layout.projection
    return projection.to_plane(projection.from_plane(sites)[:, ::-1])
