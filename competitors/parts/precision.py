"""The inverse of a product-sum covariance plus unit noise, on the rows of one block."""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import linalg

from competitors.parts.blocks import Block
from competitors.parts.product_sum import Part, Parts
from stpde.arrays import Floats, Indices
from stpde.linalg.dense import InverseRoot


class Precision(Protocol):
    """K⁻¹."""

    parts: Parts
    log_determinant: float  # of K

    def solve(self, columns: Floats) -> Floats:
        """K⁻¹ @ columns."""

    def derivative(self, part: Part, change: Floats, columns: Floats) -> tuple[float, Floats]:
        """tr(K⁻¹ dK) and dK @ columns, where dK comes of a change in one part."""


def precision_of(block: Block, parts: Parts) -> Precision:
    return (Panel if block.panel_cost < block.dense_cost else Dense)(block, parts)


def at_rows(parts: Parts, site: Indices, time: Indices, block: Block) -> Floats:
    """The covariance between rows of these sites and times, and the rows of a block."""
    lasting, varying = (_expand(matrix, site, block.site) for matrix in parts[:2])
    in_time, level = (_expand(matrix, time, block.time) for matrix in parts[2:])
    total = lasting + varying * in_time + level
    return np.broadcast_to(total, (len(site), len(block.site))).copy()


class Dense:
    """A Cholesky factor, for any layout."""

    def __init__(self, block: Block, parts: Parts) -> None:
        self._block, self.parts = block, parts
        covariance = at_rows(parts, block.site, block.time, block)
        covariance[np.diag_indices_from(covariance)] += 1
        self._factor = InverseRoot(covariance)
        self.log_determinant = self._factor.log_determinant

    def solve(self, columns: Floats) -> Floats:
        return self._factor.solve(columns)

    def derivative(self, part: Part, change: Floats, columns: Floats) -> tuple[float, Floats]:
        index = self._block.site if part in ("lasting", "varying") else self._block.time
        matrix = _expand(change, index, index)
        if part in self._cofactors:
            matrix = matrix * self._cofactors[part]
        matrix = np.broadcast_to(matrix, self._inverse.shape)
        return float(np.vdot(self._inverse, matrix)), matrix @ columns

    @cached_property
    def _inverse(self) -> Floats:
        return self._factor.inverse()

    @cached_property
    def _cofactors(self) -> dict[Part, Floats]:
        site, time = self._block.site, self._block.time
        return {
            "varying": _expand(self.parts.in_time, time, time),
            "in_time": _expand(self.parts.varying, site, site),
        }


class Panel:
    """Kronecker algebra on the grid of sites × times, corrected for its gaps.

    In the eigenvectors of `varying` and `in_time`, their product plus the noise is diagonal.
    Woodbury's identity adds the lasting field, which gives a precision Q. It then adds the level
    and, for each gap, an effect of infinite variance, which leaves that cell no weight:
    K⁻¹ = Q − Q Z (Z'Q Z + prior precision)⁻¹ Z'Q. Grids have the axes column, site and time.
    """

    def __init__(self, block: Block, parts: Parts) -> None:
        self._block, self.parts = block, parts
        self._space_values, self._space_modes = _modes(parts.varying)
        self._time_values, self._time_modes = _modes(parts.in_time)
        self._weights = 1 / (np.outer(self._space_values, self._time_values) + 1)
        self._always, self._everywhere = self._time_modes.sum(0), self._space_modes.sum(0)

        self._loadings = self._weights * self._always
        root = np.sqrt(self._loadings @ self._always)
        scales, identity = np.outer(root, root), np.eye(len(root))
        lasting = self._space_modes.T @ parts.lasting @ self._space_modes
        of_lasting = InverseRoot(identity + scales * lasting)
        inverse = of_lasting.inverse()
        self._lasting_posterior, self._by_lasting = (identity - inverse) / scales, inverse * scales

        effects = self._effects()
        weighted = self._weigh(effects).reshape(len(effects), -1)
        information = effects.reshape(len(effects), -1) @ weighted.T
        information[np.diag_indices(len(block.times))] += 1
        of_effects = InverseRoot(information)
        self._correction = of_effects.root @ weighted
        self.log_determinant = (
            of_lasting.log_determinant + of_effects.log_determinant - np.log(self._weights).sum()
        )

    def solve(self, columns: Floats) -> Floats:
        grids = self._space_modes.T @ self._on_grid(columns) @ self._time_modes
        corrections = grids.reshape(len(grids), -1) @ self._correction.T @ self._correction
        solved = self._weigh(grids) - corrections.reshape(grids.shape)
        return self._at_rows(self._space_modes @ solved @ self._time_modes.T)

    def derivative(self, part: Part, change: Floats, columns: Floats) -> tuple[float, Floats]:
        grids = self._on_grid(columns)
        if part == "lasting":
            product = change @ grids.sum(axis=2, keepdims=True)
        elif part == "level":
            product = grids.sum(axis=1, keepdims=True) @ change
        elif part == "varying":
            product = change @ grids @ self.parts.in_time
        else:
            product = self.parts.varying @ grids @ change
        trace = float(np.vdot(getattr(self._log_determinant_derivatives, part), change))
        return trace, self._at_rows(np.broadcast_to(product, grids.shape))

    def _effects(self) -> Floats:
        """Z: a root of the level's covariance, and then an indicator of each gap."""
        values, modes = _modes(self.parts.level)
        seen = np.zeros(self._weights.shape, dtype=bool)
        seen[self._block.site, self._block.time] = True
        site, time = np.nonzero(~seen)
        in_space = np.vstack([np.tile(self._everywhere, (len(values), 1)), self._space_modes[site]])
        in_time = np.vstack(
            [(modes * np.sqrt(values)).T @ self._time_modes, self._time_modes[time]]
        )
        return in_space[:, :, None] * in_time[:, None]

    def _weigh(self, grids: Floats) -> Floats:
        """Q @ grids, in the eigenvectors."""
        lasting = np.einsum("kst,st->ks", grids, self._loadings) @ self._lasting_posterior
        return (grids - lasting[:, :, None] * self._always) * self._weights

    @cached_property
    def _log_determinant_derivatives(self) -> Parts:
        """The derivative of log |K| with respect to each entry of each part."""
        weights, loadings, posterior = self._weights, self._loadings, self._lasting_posterior
        in_space, in_time = self._space_values, self._time_values
        grids = self._correction.reshape(-1, *weights.shape)
        over_time, over_space = grids @ self._always, self._everywhere @ grids
        by_site = (grids * np.sqrt(in_time)).transpose(1, 0, 2).reshape(len(in_space), -1)
        by_time = (grids * np.sqrt(in_space)[:, None]).reshape(-1, len(in_time))
        summed = self._everywhere[:, None] * loadings

        lasting = self._by_lasting - over_time.T @ over_time
        varying = np.diag(weights @ in_time) - by_site @ by_site.T
        varying -= posterior * (loadings * in_time @ loadings.T)
        of_time = np.diag(in_space @ weights) - by_time.T @ by_time
        of_time -= loadings.T * (posterior.diagonal() * in_space) @ loadings
        level = np.diag(self._everywhere**2 @ weights) - over_space.T @ over_space
        level -= summed.T @ posterior @ summed
        return Parts(
            *(
                self._space_modes @ derivative @ self._space_modes.T
                for derivative in (lasting, varying)
            ),
            *(
                self._time_modes @ derivative @ self._time_modes.T
                for derivative in (of_time, level)
            ),
        )

    def _on_grid(self, columns: Floats) -> Floats:
        grids = np.zeros((columns.shape[1], *self._weights.shape))
        grids[:, self._block.site, self._block.time] = columns.T
        return grids

    def _at_rows(self, grids: Floats) -> Floats:
        return grids[:, self._block.site, self._block.time].T


def _modes(covariance: Floats) -> tuple[Floats, Floats]:
    values, vectors = linalg.eigh(covariance, driver="evd", check_finite=False)
    return values.clip(min=0), vectors


def _expand(matrix: Floats, rows: Indices, columns: Indices) -> Floats:
    """matrix[rows][:, columns], or a single entry left to broadcast."""
    return matrix if matrix.size == 1 else matrix.take(columns, axis=1).take(rows, axis=0)
