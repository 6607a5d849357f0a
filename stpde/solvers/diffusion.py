"""A spatial fit as a function of the diffusion matrix K, with derivatives in K's shape (a, b).

With the covariates and constants projected out of the data, leaving Ψ and y, the fit depends
on K only through the kernel G = Y'R0 Y, where R1(K) Y = Ψ'. So a trial K costs one sparse
factorisation, and a change in R1 changes G by −(Y' dR1 W + W' dR1 Y), where R1 W = R0 Y.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from stpde.arrays import Floats
from stpde.geometry import Mesh
from stpde.geometry.ellipse import unit_matrix, unit_matrix_slopes
from stpde.inference.optimiser import Score
from stpde.solvers.spectrum import Spectrum
from stpde.spaces.elements import mass_matrix, piece_indicators, stiffness_parts


class DiffusionProblem:
    """What all trials share. The data are compressed to at most one row per node."""

    def __init__(
        self, mesh: Mesh, psi: sparse.csr_array, covariates: Floats, y: Floats, weights: Floats
    ) -> None:
        self.mass = mass_matrix(mesh)
        self._parts = stiffness_parts(mesh)
        self.constants = piece_indicators(mesh)
        self.unpinned = np.delete(np.arange(len(mesh.nodes)), self.constants.argmax(axis=0))
        unpenalised = np.hstack([psi @ self.constants, covariates - covariates.mean(axis=0)])
        n_free, centred = unpenalised.shape[1], y - np.median(y)
        total = np.sqrt(weights @ centred**2)
        table = sparse.hstack([sparse.csr_array(unpenalised), psi, centred[:, None]], format="csr")
        triangular = _triangular(sparse.diags_array(np.sqrt(weights)) @ table)[n_free:, n_free:]
        self.psi, self.y = triangular[:, :-1], triangular[:, -1]
        self.n_rows, self.n_outside = len(y), len(y) - n_free - len(self.y)
        # With either of these gone, every K gives the same fit.
        self.is_informative = bool(
            np.linalg.norm(self.y) > 1e-12 * total
            and np.linalg.norm(self.psi) > 1e-9 * np.sqrt(weights.sum())
        )

    def stiffness(self, diffusion: Floats) -> sparse.csr_array:
        """R1, which is linear in K."""
        xx, xy, yy = self._parts
        return diffusion[0, 0] * xx + diffusion[0, 1] * xy + diffusion[1, 1] * yy


def _triangular(table: sparse.csr_array) -> Floats:
    """The R of a QR decomposition, taken a few thousand rows at a time."""
    step = max(4 * table.shape[1], 5000)
    triangular = np.empty((0, table.shape[1]))
    for start in range(0, table.shape[0], step):
        stacked = np.vstack([triangular, table[start : start + step].toarray()])
        triangular = np.asarray(np.linalg.qr(stacked, mode="r"))
    return triangular


class Trial:
    """The problem at one shape (a, b)."""

    def __init__(self, problem: DiffusionProblem, shape: Floats) -> None:
        self._problem, self._shape = problem, shape
        stiffness = problem.stiffness(unit_matrix(shape))[problem.unpinned][:, problem.unpinned]
        self._factor = splu(stiffness.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        self._y = self._solve(problem.psi.T)
        self._mass_y = problem.mass @ self._y
        self._kernel = self._y.T @ self._mass_y

    @cached_property
    def spectrum(self) -> Spectrum:
        problem = self._problem
        return Spectrum(self._kernel, problem.y, problem.n_outside, problem.n_rows)

    def rss(self, lambda_s: float) -> Score:
        """n log RSS."""
        problem = self._problem
        factor = linalg.cho_factor(np.eye(len(problem.y)) + self._kernel / lambda_s)
        residuals = linalg.cho_solve(factor, problem.y)
        rss = residuals @ residuals
        pair = np.column_stack([residuals, linalg.cho_solve(factor, residuals)])
        # d RSS = −2 (M⁻¹r)' dG r / λ, with M = I + G / λ.
        slopes = self._kernel_slopes(pair, pair[:, ::-1]) / -lambda_s
        return Score(problem.n_rows * np.log(rss), problem.n_rows * slopes / rss)

    def reml(self, log_lambda: float) -> Score:
        """The REML score. At the best λ its gradient is also that of the profile over λ."""
        spectrum, kept = self.spectrum, self.spectrum.kept(log_lambda)
        residuals = spectrum.vectors @ (kept * spectrum.rotated)
        variance = spectrum.objective(log_lambda) / spectrum.n_contrasts
        left = np.column_stack([spectrum.vectors, residuals])
        slopes = self._kernel_slopes(left, left * np.r_[kept, -1 / variance])
        return Score(float(spectrum.score(log_lambda, "reml")), slopes * np.exp(-log_lambda))

    def _kernel_slopes(self, left: Floats, right: Floats) -> Floats:
        """The derivatives of tr(left' G right), where left @ right' is symmetric."""
        y, w = self._y @ left, self._solve(self._mass_y @ right)
        changes = map(self._problem.stiffness, unit_matrix_slopes(self._shape))
        return np.array([-2 * np.vdot(y, change @ w) for change in changes])

    def _solve(self, loads: Floats) -> Floats:
        """The solution of R1 x = loads that has mean zero on each piece."""
        problem = self._problem
        solution = np.zeros(loads.shape)
        solution[problem.unpinned] = self._factor.solve(loads[problem.unpinned])
        areas = problem.mass @ problem.constants
        return solution - problem.constants @ ((areas / areas.sum(axis=0)).T @ solution)
