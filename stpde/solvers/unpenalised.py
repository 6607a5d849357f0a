"""What the penalty leaves free: on each piece of the mesh, a level and a slope in time."""

import numpy as np

from stpde.arrays import Floats, Indices
from stpde.geometry import Mesh


def pieces_of(mesh: Mesh, points: Floats) -> Indices:
    if mesh.pieces.any():
        return mesh.piece_of(points[:, :2])
    return np.zeros(len(points), dtype=np.intp)


def without_free_part(values: Floats, piece: Indices, points: Floats) -> Floats:
    """The residuals of a least-squares fit of those levels and slopes."""

    def centred(column: Floats) -> Floats:
        return column - (np.bincount(piece, column) / np.bincount(piece))[piece]

    residuals = centred(centred(values))  # twice, for the digits that a large mean costs
    if points.shape[1] == 2:
        return residuals
    times = centred(points[:, 2])
    slopes = np.bincount(piece, times * residuals) / np.bincount(piece, times**2)
    return residuals - slopes[piece] * times
