"""Checks that the data can determine the model."""

import numpy as np

from stpde.arrays import Floats, Indices
from stpde.basis.splines import TOLERANCE, CubicSplines
from stpde.errors import InputError, counted, name_rows, note
from stpde.geometry import Mesh
from stpde.models.inputs import Observations
from stpde.solvers.unpenalised import pieces_of, without_free_part


def require_inside(mesh: Mesh, splines: CubicSplines | None, data: Observations) -> None:
    """Every row that counts must lie in the mesh and between the end knots."""
    sites, counts = data.points[:, :2], data.weights > 0
    outside = counts & ~mesh.contains(sites)
    if outside.any():
        distance = np.linalg.norm(mesh.snap(sites[outside]) - sites[outside], axis=1).max()
        raise InputError(
            f"The sites in {name_rows(outside)} lie outside the mesh or in a hole, at a distance "
            f"of up to {distance:.3g}. Keep the rows where mesh.contains(sites), or move them to "
            "the boundary with mesh.snap(sites)."
        )
    if splines is not None:
        beyond = counts & ~splines.covers(data.points[:, 2])
        if beyond.any():
            raise InputError(
                f"The times in {name_rows(beyond)} lie outside the knots, which run from "
                f"{splines.knots[0]:g} to {splines.knots[-1]:g}."
            )


def without_empty_pieces(mesh: Mesh, sites: Floats) -> Mesh:
    """Nothing can be said of a piece with no data, such as an islet."""
    kept = mesh.pieces_holding(sites)
    if kept is not mesh:
        share = 1 - kept.areas.sum() / mesh.areas.sum()
        note(
            f"Left out {counted(mesh.pieces.max() - kept.pieces.max(), 'piece')} of the region "
            f"with no data ({100 * share:.2g}% of its area). There is no estimate there."
        )
    return kept


def require_identifiable(mesh: Mesh, splines: CubicSplines | None, data: Observations) -> None:
    """The data alone must fix what the penalty leaves free.

    That is the covariates' effects and, on each piece of the mesh, a level and a slope in time.
    """
    piece, n_pieces = pieces_of(mesh, data.points), mesh.pieces.max() + 1
    for number in range(n_pieces if splines else 0):
        if splines and np.ptp(data.points[piece == number, 2]) <= TOLERANCE * np.ptp(splines.knots):
            x, y = mesh.nodes[mesh.pieces == number].mean(axis=0)
            raise InputError(
                f"The piece of the mesh around ({x:.6g}, {y:.6g}) has data at 1 distinct time; at "
                "least 2 are needed."
            )
    needed = n_pieces * (2 if splines else 1) + data.covariates.shape[1] + 1
    if len(data.y) < needed:
        raise InputError(
            f"Found {len(data.y)} observation(s); at least {needed} are needed, one more than "
            "the model has unpenalised terms."
        )
    if data.covariate_names:
        _require_distinct_covariates(piece, data)


def _require_distinct_covariates(piece: Indices, data: Observations) -> None:
    beyond = [without_free_part(column, piece, data.points) for column in data.covariates.T]
    novelty = np.abs(np.diagonal(np.linalg.qr(np.column_stack(beyond), mode="r")))
    for name, column, novel in zip(data.covariate_names, data.covariates.T, novelty, strict=True):
        if novel <= 1e-6 * np.linalg.norm(column - column.mean()) + 1e-14 * np.linalg.norm(column):
            raise InputError(
                f"The covariate in column {name} cannot be told apart from the field and the "
                "covariates before it: it is constant on each piece of the mesh, linear in time, "
                "or a copy or combination of others. Leave it out."
            )
