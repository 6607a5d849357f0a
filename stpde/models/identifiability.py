"""Checks that the data can determine the model."""

import numpy as np
import shapely

from stpde.arrays import Floats, Mask
from stpde.errors import InputError, counted, name_rows, note
from stpde.families import ExponentialFamily
from stpde.geometry import Mesh
from stpde.models.inputs import Observations
from stpde.spaces.null_space import PenaltyNullSpace
from stpde.spaces.splines import TOLERANCE
from stpde.spaces.support import Sampling, Support
from stpde.spaces.tensor import FieldBasis

# A region with less of its area in the mesh has lost more than an outline's error.
MOSTLY = 0.9


def require_inside(basis: FieldBasis, data: Observations) -> None:
    """Every row that counts must lie in the mesh and between the end knots."""
    support, counts = data.support, data.weights > 0
    require_places_inside(basis.mesh, support, counts)
    if basis.time_basis and basis.knots is not None:
        beyond = counts & ~basis.time_basis.covers(support.times).all(axis=1)
        if beyond.any():
            raise InputError(
                f"The times in {name_rows(beyond)} lie outside the knots, which run from "
                f"{basis.knots[0]:g} to {basis.knots[-1]:g}."
            )


def require_places_inside(mesh: Mesh, support: Support, counts: Mask) -> None:
    if support.regions is None:
        _require_sites_inside(mesh, support, counts)
    else:
        _require_regions_inside(mesh, support, counts)


def _require_sites_inside(mesh: Mesh, support: Support, counts: Mask) -> None:
    sites, site = support.sites
    outside = counts & ~support.meets(mesh)
    if outside.any():
        strays = sites[np.unique(site[outside])]
        distance = np.linalg.norm(mesh.snap(strays) - strays, axis=1).max()
        raise InputError(
            f"The sites in {name_rows(outside)} lie outside the mesh or in a hole, at a distance "
            f"of up to {distance:.3g}. Keep the rows where mesh.contains(sites), or move them to "
            "the boundary with mesh.snap(sites)."
        )


def _require_regions_inside(mesh: Mesh, support: Support, counts: Mask) -> None:
    if (outside := counts & ~support.meets(mesh)).any():
        raise InputError(
            f"The regions in {name_rows(outside)} lie wholly outside the mesh or in a hole. Leave "
            "them out, or check that they are in the mesh's coordinates."
        )
    partly = support.cells(mesh).areas < MOSTLY * shapely.area(support.regions)
    if (rows := counts & partly[support.region]).any():
        note(
            f"Over a tenth of the region lies outside the mesh in {counted(rows.sum(), 'row')}. "
            "Their values are taken to be of the part inside."
        )


def without_empty_pieces(basis: FieldBasis, support: Support) -> FieldBasis:
    if (kept := pieces_with_data(mesh := basis.mesh, support)) is mesh:
        return basis
    return basis.within(kept, np.isin(mesh.pieces, mesh.piece_of(support.reached(mesh))))


def pieces_with_data(mesh: Mesh, support: Support) -> Mesh:
    """Nothing can be said of a piece with no data, such as an islet."""
    if (kept := mesh.pieces_holding(support.reached(mesh))) is not mesh:
        share = 1 - kept.areas.sum() / mesh.areas.sum()
        note(
            f"Left out {counted(mesh.pieces.max() - kept.pieces.max(), 'piece')} of the region "
            f"with no data ({100 * share:.2g}% of its area). There is no estimate there."
        )
    return kept


def require_identifiable(
    basis: FieldBasis, sampling: Sampling, data: Observations, family: ExponentialFamily
) -> None:
    """The data alone must fix what the penalty leaves free.

    That is the covariates' effects and, by default, a level and a slope in time on each piece.
    """
    if not sampling.space[:, basis.equation.free].count_nonzero():
        raise InputError(
            "Dirichlet values fix the field at every site, so there is nothing to fit."
        )
    free = PenaltyNullSpace(basis, sampling)
    for position in free.undetermined()[:1]:
        times = data.points[free.shares[:, [position]].nonzero()[0], 2:].ravel()
        x, y = basis.mesh.nodes[basis.mesh.pieces == basis.equation.unpinned_pieces[position]].mean(
            axis=0
        )
        lack = _lack(basis, times, free.per_piece)
        raise InputError(f"The piece of the mesh around ({x:.6g}, {y:.6g}) {lack}.")
    needed = free.count + data.covariates.shape[1] + 1
    if len(data.y) < needed:
        raise InputError(
            f"Found {len(data.y)} observation(s); at least {needed} are needed, one more than "
            "the model has unpenalised terms."
        )
    if free.count and not np.ptp(data.y) and data.y[0] in family.limits:
        raise InputError(f"Every response is {data.y[0]:g}, so a {family.name} fit would diverge.")
    if data.covariate_names:
        _require_distinct_covariates(basis, free, data)


def count_times(basis: FieldBasis, times: Floats) -> int:
    """How many differ by more than rounding, and by other than whole periods."""
    if basis.time_basis is None:
        return 1
    positions = np.unique(basis.time_basis.positions(times))
    return 1 + int(np.sum(np.diff(positions) > TOLERANCE))


def _lack(basis: FieldBasis, times: Floats, needed: int) -> str:
    if (found := count_times(basis, times)) < needed:
        cyclic = " of the cycle" * (basis.knots is None)
        return (
            f"has data at {counted(found, 'distinct time')}{cyclic}; at least {needed} are needed"
        )
    return "has too few regions of its own, or too alike times, to fix its level and course"


def _require_distinct_covariates(
    basis: FieldBasis, free: PenaltyNullSpace, data: Observations
) -> None:
    novelty = np.abs(np.diagonal(np.linalg.qr(free.removed_from(data.covariates), mode="r")))
    for name, column, novel in zip(data.covariate_names, data.covariates.T, novelty, strict=True):
        if novel <= 1e-6 * np.linalg.norm(column - column.mean()) + 1e-14 * np.linalg.norm(column):
            course = basis.time_basis.smoothest if basis.time_basis else "constant"
            raise InputError(
                f"The covariate in column {name} cannot be told apart from the field and the "
                "covariates before it: it is constant on each piece of the mesh, "
                f"{f'{course} in time, ' * (course != 'constant')}or a copy or combination of "
                "others. Leave it out."
            )
