"""Penalised least squares for a tensor product, at a cost that is linear in the number of times."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from competitors.parts.block_banded import BlockBanded
from competitors.parts.cubic_spline import TimeBasis
from stpde.arrays import Floats, Indices
from stpde.backends.eigenbasis.design import TensorDesign
from stpde.inference.optimiser import Descent
from stpde.linalg.threads import blas_threads

TOLERANCE = 1e-3  # of the score, in which an edf is worth about 2, for up to 1,000 rows
STEP = 1e-3  # in log λ, of the finite difference in GCV's gradient


class Penalties(NamedTuple):
    """The diagonals of the penalties, a row for each λ."""

    in_space: Floats  # over the space modes, and summed over the time knots
    in_time: Floats  # over the space modes, whose roughness in time it weighs
    on_border: Floats  # over the design's `covariates`, which may hold main effects too


class TensorSystem:
    """The cross products of a design and y, and the penalties, in `BlockBanded`'s layout."""

    def __init__(
        self, design: TensorDesign, time: TimeBasis, penalties: Penalties, y: Floats
    ) -> None:
        self.time, self.penalties, self.n_rows = time, penalties, len(y)
        count, size = design.time.shape[1], design.space.shape[1]
        others = np.column_stack([design.covariates, y])
        self.gram = np.zeros((count, time.bandwidth + 1, size, size))
        cross = np.zeros((count, size, others.shape[1]))
        for j, rows, space, splines in _supports(design, time.bandwidth):
            cross[j] = space.T @ (others[rows] * splines[0, :, None])
            sites, first, site = np.unique(
                design.site[rows], return_index=True, return_inverse=True
            )
            for d, products in enumerate(splines[0] * splines):
                weights = np.bincount(site, products, len(sites))
                self.gram[j, d] = space[first].T * weights @ space[first]
        self.cross, self.corner = cross.reshape(count * size, -1), others.T @ others
        self.mass, self.bending = (
            np.column_stack([np.diagonal(padded, -d)[:count] for d in range(time.bandwidth + 1)])
            for padded in (np.pad(part, (0, time.bandwidth)) for part in (time.mass, time.bending))
        )
        # Each log λ at which some mode is shrunk by half, roughly.
        norms = np.bincount(design.site) @ design.space**2 / count
        pairs = [(norms, term) for term in penalties.in_space]
        pairs += [(norms @ term / term.sum(), time.roughness) for term in penalties.in_time]
        pairs += [(self.corner.diagonal()[:-1], term) for term in penalties.on_border]
        self.halvings = [
            np.log((norm / term.clip(1e-200))[term * norm > 0]) for norm, term in pairs
        ]

    def weighted(self, lambdas: Floats) -> Penalties:
        """The penalties times their λ."""
        parts = np.split(lambdas[:, None], np.cumsum([len(part) for part in self.penalties[:2]]))
        return Penalties(*(a * b for a, b in zip(parts, self.penalties, strict=True)))


class TensorFit:
    """The fit at given λ, with the `score` and `gradient` of `RidgeFit`."""

    def __init__(self, system: TensorSystem, lambdas: Floats, criterion: str) -> None:
        self._system, self.lambdas, self._criterion = system, lambdas, criterion
        self._weighted = system.weighted(lambdas)
        in_space, in_time, on_border = (part.sum(axis=0) for part in self._weighted)
        self._on_border = on_border
        self._on_modes = in_space + system.time.roughness[:, None] * in_time
        count, size = self._on_modes.shape
        panels = system.gram.copy()
        diagonals = np.einsum("jdii->jdi", panels)
        diagonals += system.mass[..., None] * in_space + system.bending[..., None] * in_time
        corner = system.corner[:-1, :-1] + np.diag(on_border)
        self._factor = BlockBanded(panels.reshape(count, -1, size), system.cross[:, :-1], corner)
        loads = system.cross[:, -1], system.corner[-1, :-1]
        field, self.border = self._factor.solve(*loads)
        self.field = field.reshape(count, size)
        self._objective = system.corner[-1, -1] - field @ loads[0] - self.border @ loads[1]

    def predict(self, design: TensorDesign) -> Floats:
        at_sites = design.space @ self.field.T
        field = np.einsum("rk,rk->r", at_sites[design.site], design.time)
        return field + design.covariates @ self.border

    def variances(self, design: TensorDesign) -> Floats:
        """The posterior variance of `predict` at each row."""
        shared = design.covariates @ self._factor.border_root
        roots = self._factor.field_root.reshape(*self.field.shape, -1)
        total = np.zeros(len(shared))
        for j, rows, space, splines in _supports(design, self._system.time.bandwidth):
            shared[rows] += splines[0, :, None] * (space @ roots[j])
            for d, products in enumerate(splines[0] * splines):
                form = np.einsum("ri,ri->r", space @ self._inverse[j, d], space)
                total[rows] += (2 if d else 1) * products * form
        return self.sigma2 * (total + (shared**2).sum(axis=1))

    @property
    def border_variances(self) -> Floats:
        return self.sigma2 * (self._factor.border_root**2).sum(axis=1)

    @property
    def rss(self) -> float:
        return float(self._objective - self._roughness.sum())

    @property
    def edf(self) -> float:
        return float(self.field.size + self.border.size - self._traces.sum())

    @property
    def sigma2(self) -> float:
        return max(self.rss, 0) / (self._system.n_rows - self.edf)

    @property
    def gcv(self) -> float:
        return self._system.n_rows * self.sigma2 / (self._system.n_rows - self.edf)

    @cached_property
    def score(self) -> float:
        n = self._system.n_rows
        if (
            min(self.rss, self._objective) <= 0 or self.edf > n - 1
        ):  # interpolation, lost in rounding
            return np.inf
        if self._criterion == "gcv":
            return n * np.log(self.gcv)
        log_ratio = self._factor.log_determinant - np.log(self._positive).sum()
        return self._n_contrasts * np.log(self._objective) + log_ratio

    @cached_property
    def gradient(self) -> Floats:
        if self._criterion != "gcv":
            return self._n_contrasts * self._roughness / self._objective - self.dimensions
        # The traces and the roughness are gradients in log λ, and the edf and the rss hold their
        # sums. Hessians are symmetric, so one step in all the λ together gives every derivative.
        n, nudged = self._system.n_rows, TensorFit(self._system, self.lambdas * np.exp(STEP), "gcv")
        of_rss = self._roughness - (nudged._roughness - self._roughness) / np.expm1(STEP)
        of_edf = (self._traces - nudged._traces) / np.expm1(STEP)
        return n * (of_rss / self.rss + 2 * of_edf / (n - self.edf))

    @cached_property
    def dimensions(self) -> Floats:
        """The share of the edf that each λ controls."""
        modes, border = (
            np.divide(1, part, out=np.zeros_like(part), where=part > 0)
            for part in (self._on_modes, self._on_border)
        )
        return (
            self._by_term(modes.sum(0), self._system.time.roughness @ modes, border) - self._traces
        )

    @property
    def _positive(self) -> Floats:
        return np.concatenate([part[part > 0] for part in (self._on_modes, self._on_border)])

    @property
    def _n_contrasts(self) -> int:
        return self._system.n_rows - (self.field.size + self.border.size - len(self._positive))

    @cached_property
    def _inverse(self) -> Floats:
        return self._factor.band_inverse().reshape(self._system.gram.shape)

    @cached_property
    def _roughness(self) -> Floats:
        """λ c'Pc for each penalty P."""
        return self._inner_products(self._lagged(self.field[..., None]), self.border**2)

    @cached_property
    def _traces(self) -> Floats:
        """λ tr(H⁻¹P) for each penalty P."""
        lagged = self._lagged(self._factor.field_root.reshape(*self.field.shape, -1))
        lagged += np.einsum("jdii->jdi", self._inverse)
        return self._inner_products(lagged, (self._factor.border_root**2).sum(axis=1))

    def _lagged(self, root: Floats) -> Floats:
        """The diagonals of the blocks of root root', within the band."""
        lagged = np.zeros(self._system.gram.shape[:3])
        for d in range(lagged.shape[1]):
            lagged[: len(root) - d, d] = np.einsum("jiq,jiq->ji", root[d:], root[: len(root) - d])
        return lagged

    def _inner_products(self, lagged: Floats, border: Floats) -> Floats:
        lagged[:, 1:] *= 2  # for the blocks above the diagonal
        bands = self._system.mass, self._system.bending
        mass, bending = (np.einsum("jd,jdi->i", band, lagged) for band in bands)
        return self._by_term(mass, bending, border)

    def _by_term(self, *values: Floats) -> Floats:
        return np.concatenate([a @ b for a, b in zip(self._weighted, values, strict=True)])


@blas_threads()
def tensor_fit(system: TensorSystem, criterion: str, near_reml: bool = False) -> TensorFit:
    """Optimise every λ. Much as in mgcv, each starts where a quarter of its modes are free.

    In a long series GCV sees only how well the known stations are predicted, and lets the field
    swing wildly between them. `near_reml` keeps each λ above a tenth of REML's.
    """

    def attempt(criterion: str, log_lambdas: Floats) -> TensorFit | None:
        try:
            fit = TensorFit(system, np.exp(log_lambdas), criterion)
        except np.linalg.LinAlgError:
            return None
        return fit if np.isfinite(fit.score) else None

    def descend(criterion: str, start: Floats, tolerance: float) -> TensorFit:
        search: Descent[TensorFit] = Descent(low, high)
        search.x = start.astype(float)
        return search.minimise(
            partial(attempt, criterion),
            tolerance,
            lambda fit: np.diag(fit.dimensions.clip(0.1) / 3),
        )

    low, start, high = np.array([np.quantile(logs, [0, 0.75, 1]) for logs in system.halvings]).T
    low, high = low - 10, high + 7
    first = TensorFit(system, np.exp(start), criterion)
    if first.rss <= 1e-10 * system.corner[-1, -1]:  # y is a function that no penalty sees
        return first
    tolerance = TOLERANCE * max(system.n_rows / 1_000, 1) ** 2
    if criterion == "gcv" and near_reml:
        start = np.log(descend("reml", start, 0.1 + 5 * tolerance).lambdas)
        low = start - np.log(10)
    return descend(criterion, start, tolerance)


def _supports(
    design: TensorDesign, bandwidth: int
) -> Iterator[tuple[int, Indices, Floats, Floats]]:
    """For each spline in time: its index, the rows in its support, and both bases at those."""
    for j, spline in enumerate(design.time.T):
        rows = np.flatnonzero(np.abs(spline) > 1e-12)
        yield j, rows, design.space[design.site[rows]], design.time[rows, j : j + bandwidth + 1].T
