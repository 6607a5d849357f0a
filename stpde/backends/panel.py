"""Sites by times, with few cells missing and one noise variance: two eigenproblems do the work.

The one term that changes in both has the covariance K_time ⊗ K, which their eigenvectors make
diagonal (Saatçi, 2011). The rest enter by Woodbury's identity: first the lasting terms, and then a
border of the fixed effects, the levels in time, and a free effect for each missing cell.
Arrays over the cells have the shape (times, sites, columns).
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stpde.arrays import Floats, Indices, Mask
from stpde.backends.base import Smooth
from stpde.backends.dense import DualBackend, DualFactor
from stpde.linalg.dense import InverseRoot
from stpde.priors.loading import Design, Loading
from stpde.priors.separable import Separable

ABSENT = 1e-9  # of the largest weight: a row with less is left out, as in cross-validation


class Roles(NamedTuple):
    """The numbers of the terms."""

    changing: int
    lasting: list[int]  # which depend on the site alone
    others: list[int]

    @classmethod
    def of(cls, loadings: Sequence[Loading]) -> "Roles | None":
        """None, unless the rows are distinct cells of one term's sites and times."""
        in_time = [k for k, one in enumerate(loadings) if one.n_times > 1]
        if len(in_time) != 1 or ((main := loadings[in_time[0]]).scale != 1).any():
            return None
        if len(np.unique(main.time * main.n_keys + main.key)) < len(main.key):
            return None
        rest = [(k, one) for k, one in enumerate(loadings) if one is not main]
        lasting = [k for k, one in rest if (one.key == main.key).all() and (one.scale == 1).all()]
        return cls(in_time[0], lasting, [k for k, _ in rest if k not in lasting])

    def cost(self, loadings: Sequence[Loading], n_fixed: int) -> float:
        main = loadings[self.changing]
        n_times, n_sites = float(main.n_times), float(main.n_keys)
        cells = n_times * n_sites
        border = n_fixed + cells - len(main.key) + sum(loadings[k].n_keys for k in self.others)
        of_border = cells * (border + 10) * (3 * border + 6 * (n_times + n_sites) + 1_500)
        return 30 * (n_times**3 + n_sites**3) + of_border


class PanelBackend(DualBackend):
    def __init__(self, priors: Sequence[Separable], design: Design, roles: Roles) -> None:
        super().__init__(priors, design)
        self.roles = roles

    @property
    def row_width(self) -> int:
        return 2 * sum(one.n_keys for one in self.loadings)

    def factorise(self, weights: Floats) -> "PanelFactor":
        return PanelFactor(self, weights)


class PanelFactor(DualFactor):
    backend: PanelBackend

    def __init__(self, backend: PanelBackend, weights: Floats) -> None:
        super().__init__(backend, weights)
        roles, self._weight = backend.roles, float(weights.max())
        main, loading = backend.terms[roles.changing], backend.loadings[roles.changing]
        self._present: Mask = weights > ABSENT * self._weight
        self._sites, site = np.unique(loading.key[self._present], return_inverse=True)
        self._cells = loading.time[self._present], site
        self._of_time, self._v = _eigen(main.sd**2 * main.time.matrix)
        self._of_space, self._u = _eigen(self._among_sites(main.own.matrix))
        self._inverse = 1 / (np.outer(self._of_time, self._of_space) + 1 / self._weight)
        self._log_determinant = len(site) * np.log(self._weight) - np.log(self._inverse).sum()
        self._add_lasting()
        self._add_border()

    def smooth(self, loads: Floats) -> Smooth:
        working = loads.reshape(len(loads), -1) / self.weights[:, None]
        rotated = self._rotated(working)
        along = _flat(self._w).T @ _flat(rotated)
        beta = (self._border.root.T @ along)[: self.backend.design.fixed.shape[1]]
        dual = np.zeros(working.shape)
        dual[self._present] = self._unrotated(self._solve(rotated) - self._w @ along)
        coefficients = np.vstack([beta, dual])
        fitted: Floats = working - dual / self._weight
        if not self._present.all():
            fitted = self.mean(self.backend.design, coefficients)
        parts = coefficients, fitted, dual
        return Smooth(*(part[:, 0] if loads.ndim == 1 else part for part in parts))

    @property
    def log_determinant(self) -> float:
        return float(self._log_determinant)

    @cached_property
    def log_determinant_gradient(self) -> Floats:
        """Each term's traces need only P summed over the other factor's correlations."""
        roles, terms, w, e, m = self.backend.roles, self.backend.terms, self._w, self._e, self._m
        of_time, of_space = self._of_time, self._of_space
        by_site = np.diag(of_time @ self._inverse) - m * (e.T * of_time @ e)
        by_site -= _gram((w * np.sqrt(of_time)[:, None, None]).swapaxes(0, 1))
        by_time = np.diag(self._inverse @ of_space) - e * (of_space * m.diagonal()) @ e.T
        by_time -= _gram(w * np.sqrt(of_space)[:, None])
        main = terms[roles.changing]
        by_time = main.sd**2 * self._v @ by_time @ self._v.T
        traces = {roles.changing: main.traces_from(self._at_sites(by_site), by_time)}
        g = self._ones @ e
        lasting = np.diag(g) - g[:, None] * m * g - _gram(np.tensordot(self._ones, w, 1))
        lasting = self._at_sites(lasting)
        for k in roles.lasting:
            traces[k] = terms[k].traces_from(terms[k].sd ** 2 * lasting)
        for k, (columns, solved) in self._others.items():
            along = _flat(w).T @ _flat(columns)
            traces[k] = terms[k].traces_from(_flat(columns).T @ _flat(solved) - along.T @ along)
        return np.concatenate([traces[k] for k in range(len(terms))])

    @cached_property
    def edf(self) -> float:
        trace = self._inverse.sum() - (self._e**2 @ self._m.diagonal()).sum() - (self._w**2).sum()
        return float(self._present.sum() - trace / self._weight)

    @cached_property
    def fitted_variances(self) -> Floats:
        diagonal = self._v**2 @ self._inverse @ (self._u**2).T
        for time, e in enumerate(self._v @ self._e):
            diagonal[time] -= np.einsum("si,si->s", (loaded := self._u * e) @ self._m, loaded)
        of_rows = diagonal[self._cells] - (self._unrotated(self._w) ** 2).sum(axis=1)
        return (1 - of_rows / self._weight) / self._weight

    def variances(self, design: Design) -> Floats:
        """Simple kriging without the border, plus the error of the border's coefficients."""
        roles, n_rows = self.backend.roles, len(design.fixed)
        variances, lasting = np.zeros(n_rows), np.zeros((n_rows, len(self._u)))
        for prior, loading in zip(self.backend.priors, design.loadings, strict=True):
            variances += 0 if loading is None else prior.variances(loading)
        for k in roles.lasting:
            lasting += self._seen(k, design)[:, self._sites]
        lasting, changing = (
            lasting @ self._u,
            self._seen(roles.changing, design)[:, self._sites] @ self._u,
        )
        border = [design.fixed, np.zeros((n_rows, self._n_missing))]
        for k, to_root in self._to_roots.items():
            border.append(self._seen(k, design) @ to_root)
            variances -= (border[-1] ** 2).sum(axis=1)
        unknown = np.hstack(border) @ self._border.root.T
        unknown -= lasting @ np.tensordot(self._ones, self._w, 1)
        for rows, in_time in self._by_time(design):
            now, ever = changing[rows], lasting[rows]
            unknown[rows] -= now @ np.tensordot(in_time, self._w, 1)
            of_now = now * (in_time @ self._e)
            summed = of_now + ever * (self._ones @ self._e)
            variances[rows] -= now**2 @ (in_time**2 @ self._inverse)
            variances[rows] -= ((of_now + summed) * ever - (summed @ self._m) * summed).sum(axis=1)
        return variances + (unknown**2).sum(axis=1)

    def _by_time(self, design: Design) -> Iterator[tuple[Indices, Floats]]:
        """The rows of each time, and its correlations with the eigenvectors."""
        k = self.backend.roles.changing
        if (loading := design.loadings[k]) is None:
            yield np.arange(len(design.fixed)), np.zeros(len(self._v))
            return
        fitted = self.backend.loadings[k].times
        between = self.backend.priors[k].in_time.cross_covariance(loading.times, fitted) @ self._v
        for time, in_time in enumerate(between):
            yield np.flatnonzero(loading.time == time), in_time

    @property
    def fixed_covariance(self) -> Floats:
        root = self._border.root[:, : self.backend.design.fixed.shape[1]]
        return root.T @ root

    def _add_lasting(self) -> None:
        """With them, the inverse covariance is diagonal less e M e', where e sums over time."""
        terms = [self.backend.terms[k] for k in self.backend.roles.lasting]
        self._ones = self._v.sum(axis=0)
        self._e, self._m = self._ones[:, None] * self._inverse, np.zeros(self._u.shape)
        if terms:
            lasting = self._among_sites(np.sum([term.sd**2 * term.own.matrix for term in terms], 0))
            root, identity = np.sqrt(self._ones @ self._e), np.eye(len(self._u))
            b = InverseRoot(identity + (self._u * root).T @ lasting @ (self._u * root))
            self._m = (identity - b.inverse()) / np.outer(root, root)
            self._log_determinant += b.log_determinant

    def _add_border(self) -> None:
        """With it, the inverse covariance is less W W' again, and is then P."""
        backend, is_missing = self.backend, np.ones(self._inverse.shape, bool)
        is_missing[self._cells] = False
        times, sites = np.nonzero(is_missing)
        self._n_missing, self._others, self._to_roots = len(times), {}, {}
        columns = [
            self._rotated(backend.design.fixed),
            self._v[times].T[:, None] * self._u[sites].T,
        ]
        solved = list(map(self._solve, columns))
        n_flat = sum(one.shape[2] for one in columns)
        for k in backend.roles.others:
            term = backend.terms[k]
            own = self._rotated(term.to_keys.T.toarray())
            self._others[k] = own, self._solve(own)
            values, vectors = _eigen(term.own.matrix)
            kept = values > 1e-12 * values.max()
            root = vectors[:, kept] * np.sqrt(values[kept])
            self._to_roots[k] = root / values[kept] / term.sd
            columns.append(own @ root)
            solved.append(self._others[k][1] @ root)
        whole = np.concatenate(solved, axis=2)
        gram = _flat(np.concatenate(columns, axis=2)).T @ _flat(whole)
        gram[(ridge := range(n_flat, len(gram))), ridge] += 1
        self._border = InverseRoot(gram)
        self._w = (_flat(whole) @ self._border.root.T).reshape(whole.shape)
        self._log_determinant += self._border.log_determinant

    def _solve(self, cells: Floats) -> Floats:
        """By the covariance without the border."""
        e = self._e[..., None]
        return self._inverse[..., None] * cells - e * (self._m @ (e * cells).sum(axis=0))

    def _rotated(self, columns: Floats) -> Floats:
        """From the rows to the eigenvectors."""
        cells = np.zeros((*self._inverse.shape, columns.shape[1]))
        cells[self._cells] = columns[self._present]
        return self._u.T @ np.tensordot(self._v.T, cells, 1)

    def _unrotated(self, cells: Floats) -> Floats:
        return np.tensordot(self._v, self._u @ cells, 1)[self._cells]

    def _among_sites(self, matrix: Floats) -> Floats:
        return matrix[np.ix_(self._sites, self._sites)]

    def _at_sites(self, matrix: Floats) -> Floats:
        return self._u @ matrix @ self._u.T

    def _seen(self, number: int, design: Design) -> Floats:
        """A term's covariance, apart from time, between some rows and its fitted keys."""
        prior, fitted = self.backend.priors[number], self.backend.loadings[number]
        if (loading := design.loadings[number]) is None:
            return np.zeros((len(design.fixed), fitted.n_keys))
        between = prior.prior.cross_covariance(loading.keys, fitted.keys)
        return between[loading.key] * (prior.variance * loading.scale[:, None])


def _eigen(covariance: Floats) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(covariance)
    return values.clip(min=0), vectors


def _flat(cells: Floats) -> Floats:
    return cells.reshape(cells.shape[0] * cells.shape[1], -1)


def _gram(array: Floats) -> Floats:
    """Summed over every axis but the first."""
    rows = array.reshape(len(array), -1)
    return rows @ rows.T
