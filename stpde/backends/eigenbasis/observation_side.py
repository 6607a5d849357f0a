"""The kernel form: for fewer observations than coefficients.

Most columns B enter only through M = I + B V B', where V is their inverse penalty. The others,
F, are unpenalised or nearly so and would swamp M, so they are fitted by generalised least
squares through G = F'M⁻¹F + their penalty. Residuals are then P y, with P = M⁻¹ − U U' and
U U' = M⁻¹F G⁻¹ F'M⁻¹.
"""

import numpy as np
from scipy import sparse

from stpde.arrays import Floats, Indices, chunks
from stpde.backends.eigenbasis.design import TensorDesign, spread
from stpde.backends.eigenbasis.symmetry import independent_parts
from stpde.backends.ridge import reciprocal
from stpde.linalg.dense import InverseRoot

# A column whose squared norm is more than this many times its penalty costs M digits.
MOST_STRENGTH = 1e4


class Block:
    """Rows, in order of site, that form one diagonal block of M."""

    def __init__(self, design: TensorDesign, transform: sparse.csr_array, site: Indices) -> None:
        self.transform = transform
        self._design, self._site = design, site
        time = transform @ design.time
        # Odd time modes vanish in the even block, and even ones in the odd.
        self._live = np.linalg.norm(time, axis=0) >= 1e-9 * np.linalg.norm(design.time, axis=0)
        self._time = np.ascontiguousarray(time[:, self._live].T)
        widest = len(self._time) * max(len(site), design.space.shape[1])
        self._strips = [
            (
                rows,
                spread(site[rows] - site[rows.start], self._time.T[rows], np.ptp(site[rows]) + 1),
            )
            for rows in chunks(len(site), widest, most_rows=128)
        ]

    def kernel(self, variances: Floats) -> Floats:
        """B diag(variances) B' on and below the diagonal. The rest is not to be read."""
        space, site = self._design.space, self._site
        by_mode = variances[self._design.n_covariates :].reshape(space.shape[1], -1).T[self._live]
        kernel = np.empty((len(site), len(site)))
        for rows, to_rows in self._strips:
            first, stop = site[rows.start], site[rows.stop - 1] + 1
            scaled = (space[first:stop, None] * by_mode).reshape(-1, space.shape[1])
            between_sites = (scaled @ space[:stop].T).reshape(stop - first, -1, stop)
            with_rows = between_sites.take(site[: rows.stop], axis=2)
            with_rows *= self._time[:, : rows.stop]
            kernel[rows, : rows.stop] = to_rows @ with_rows.reshape(-1, rows.stop)
        return kernel

    def squared_norms(self, matrix: Floats) -> Floats:
        """|matrix' b|² for each column b of the design, with 0 for the covariates."""
        space, site = self._design.space, self._site
        norms = np.zeros((space.shape[1], len(self._live)))
        for mode, time in zip(np.flatnonzero(self._live), self._time, strict=True):
            by_site = spread(site, time[:, None], len(space)).T.tocsr() @ matrix
            if len(space) < space.shape[1]:
                norms[:, mode] = np.einsum("sj,sj->j", by_site @ by_site.T @ space, space)
            else:
                norms[:, mode] = ((by_site.T @ space) ** 2).sum(axis=0)
        return np.r_[np.zeros(self._design.n_covariates), norms.ravel()]


class ObservationSide:
    """A design, split into the diagonal blocks of M."""

    def __init__(self, design: TensorDesign) -> None:
        self.design = design
        parts = independent_parts(design.site, design.mirror)
        self.blocks = [Block(design, *part) for part in parts]

    def factorise(self, penalty: Floats) -> "ObservationFactor":
        return ObservationFactor(self, penalty)


class ObservationFactor:
    """A `RidgeSolver` from the Cholesky decompositions of M and G."""

    def __init__(self, system: ObservationSide, penalty: Floats) -> None:
        design = self._design = system.design
        self._blocks = system.blocks
        self._free = free = _weakly_penalised(design, penalty)
        self._free_penalty = penalty[free]
        self._variances = reciprocal(penalty)
        self._variances[free] = 0

        self._m = []
        for block in self._blocks:
            matrix = block.kernel(self._variances)
            matrix[np.diag_indices_from(matrix)] += 1
            self._m.append(InverseRoot(matrix))
        columns = design.dense(free)
        self._m_free = self._solve_m(columns)
        self._g = InverseRoot(columns.T @ self._m_free + np.diag(penalty[free]))
        self._u = self._m_free @ self._g.root.T

        trace = sum(np.vdot(m.root, m.root) for m in self._m)
        self.residual_df = float(trace - np.vdot(self._u, self._u))
        self.log_determinant = sum(m.log_determinant for m in [*self._m, self._g])
        self.log_determinant -= float(np.log(penalty[free][penalty[free] > 0]).sum())

    def smooth(self, y: Floats) -> tuple[Floats, Floats]:
        free = self._g.solve(self._m_free.T @ y)
        residuals = self._solve_m(y) - self._m_free @ free
        coefficients = (self._variances * self._design.rmatvec(residuals).T).T
        coefficients[self._free] = free
        return coefficients, residuals

    def resmooth(self, coefficients: Floats, residuals: Floats) -> Floats:
        return self.smooth(residuals)[0]

    def matvec(self, coefficients: Floats) -> Floats:
        return self._design.matvec(coefficients)

    def leverages(self) -> Floats:
        of_m = sum(
            block.transform.T.multiply(block.transform.T @ m.inverse()).sum(axis=1)
            for block, m in zip(self._blocks, self._m, strict=True)
        )
        return 1 - of_m + (self._u**2).sum(axis=1)

    def solve(self, columns: Floats) -> Floats:
        free, influence = self._eliminate(columns)
        solution = self._variances[:, None] * (columns - self._design.rmatvec(influence))
        solution[self._free] = free
        return solution

    def influence(self, columns: Floats) -> Floats:
        return self._eliminate(columns)[1]

    def covariance_at(self, time: Floats) -> Floats:
        design = self._design
        variances = self._variances[design.n_covariates :].reshape(-1, len(time))
        with_rows = design.space[design.site] * (design.time @ (variances * time).T)
        covariance = np.diag(variances @ time**2)
        for block, m in zip(self._blocks, self._m, strict=True):
            seen = m.whiten(block.transform @ with_rows)
            covariance -= seen.T @ seen
        free = -self._m_free.T @ with_rows
        in_field = np.flatnonzero(self._free >= design.n_covariates)
        in_space, in_time = np.divmod(self._free[in_field] - design.n_covariates, len(time))
        free[in_field, in_space] += time[in_time]
        unknown = self._g.whiten(free)
        return covariance + unknown.T @ unknown

    def residual_df_gradient(self) -> Floats:
        # For a column b of the kernel it is |P b v|², expanded here in M⁻¹ and U.
        b_u = self._design.rmatvec(self._u)
        b_m_u = self._design.rmatvec(self._solve_m(self._u))
        norms = np.einsum("bf,bf->b", b_u, b_u @ (self._u.T @ self._u) - 2 * b_m_u)
        for block, m in zip(self._blocks, self._m, strict=True):
            norms += block.squared_norms(m.inverse())
        gradient = norms * self._variances**2
        gradient[self._free] = ((self._u @ self._g.root) ** 2).sum(axis=0)
        return gradient

    def log_determinant_gradient(self) -> Floats:
        # For a column b of the kernel it is −b'P b v².
        norms = -(self._design.rmatvec(self._u) ** 2).sum(axis=1)
        for block, m in zip(self._blocks, self._m, strict=True):
            norms += block.squared_norms(np.ascontiguousarray(m.root.T))
        gradient = -norms * self._variances**2
        gradient[self._free] = self._g.inverse_diagonal() - reciprocal(self._free_penalty)
        return gradient

    def _solve_m(self, values: Floats) -> Floats:
        solution = np.zeros_like(values)
        for block, m in zip(self._blocks, self._m, strict=True):
            solution += block.transform.T @ m.solve(block.transform @ values)
        return solution

    def _eliminate(self, columns: Floats) -> tuple[Floats, Floats]:
        """The rows of H⁻¹ @ columns that belong to F, and X H⁻¹ @ columns."""
        prior = self._design.matvec(self._variances[:, None] * columns)
        free = self._g.solve(columns[self._free] - self._m_free.T @ prior)
        return free, self._solve_m(prior) + self._m_free @ free


def _weakly_penalised(design: TensorDesign, penalty: Floats) -> Indices:
    """F: the covariates, the unpenalised columns, and those that the data outweigh most."""
    strength = design.squared_norms * reciprocal(penalty)
    # Twin modes may mix even and odd. The margin keeps them together, as the blocks need.
    cut = max(MOST_STRENGTH, 1.001 * np.sort(strength)[-1 - min(design.shape) // 4])
    is_covariate = np.arange(len(penalty)) < design.n_covariates
    return np.flatnonzero(is_covariate | (penalty == 0) | (strength > cut))
