"""pyGAM's tensor product of P-splines, with each margin's λ chosen by GCV."""

import numpy as np
from pygam import LinearGAM, l, s, te
from pygam.terms import SplineTerm

from competitors.method import Method, Sample, effect_estimates
from competitors.parts.cubic_spline import time_basis_size
from stpde.arrays import Floats, distinct_sites
from stpde.basis.modes import eigenmodes
from stpde.solvers import Design, penalised_fit

# pyGAM cannot factorise its penalty beyond these.
LAMBDA_RANGE = (1e-6, 1e6)


class TensorGam(Method):
    """pyGAM's tensor product of P-splines, by GCV.

    pyGAM never tunes λ in `fit`, and its grid search refits the model at every grid point.
    So GCV is minimised here, on pyGAM's own basis and penalties, and pyGAM then fits once.
    """

    name = "gam"
    max_rows = 100_000  # pyGAM holds several dense copies of its basis
    splines_in_space_time = (10, 10, 7)
    splines_in_space = (17, 17)

    def fit(self, sample: Sample) -> None:
        margins = self._margins = self._choose_margins(sample)
        self._level = sample.y.mean()
        y = sample.y - self._level
        for margin, value in zip(margins, self._best_lambdas(sample.X, y), strict=True):
            margin.lam = [value]
        terms = te(*margins)
        for column in range(sample.n_axes, sample.X.shape[1]):
            terms += l(column, lam=0)
        # With Gaussian noise the first step is the solution, so any change counts as converged.
        self.gam = LinearGAM(terms, fit_intercept=False, tol=np.inf).fit(sample.X, y)
        self._n_splines = int(np.prod([margin.n_splines for margin in margins]))

    def predict(self, X: Floats) -> Floats:
        # The same as gam.predict, which would build the whole tensor for every row.
        field, beta = np.split(self.gam.coef_, [self._n_splines])
        return self._level + self._splines_at(X).times(np.r_[beta, field])

    def predict_se(self, X: Floats) -> Floats:
        design = self._splines_at(X)
        rows = np.roll(design.dense(np.arange(design.shape[1])), -design.n_covariates, axis=1)
        return np.sqrt(((rows @ self.gam.statistics_["cov"]) * rows).sum(axis=1).clip(min=0))

    def estimates(self) -> dict[str, float]:
        statistics, linear = self.gam.statistics_, slice(self._n_splines, None)
        effect = effect_estimates(self.gam.coef_[linear], statistics["se"][linear])
        return {"edf": statistics["edof"]} | effect

    def _choose_margins(self, sample: Sample) -> list[SplineTerm]:
        sizes = np.array(self.splines_in_space_time if sample.has_time else self.splines_in_space)
        if sample.has_time:  # a longer basis in time comes at the cost of that in space
            in_time = time_basis_size(sample.X[:, 2])
            sizes = np.r_[np.ceil(sizes[:2] * np.sqrt(sizes[2] / in_time)).astype(int), in_time]
        # With more coefficients than rows pyGAM drops part of the solution, and says nothing.
        while sizes.prod() + sample.covariates.shape[1] > len(sample.y) and sizes.max() > 4:
            sizes[sizes.argmax()] -= 1
        ranges = list(np.reshape(sample.domain.bounds, (2, 2)).T)
        ranges += [np.array([times.min(), times.max()]) for times in sample.points[:, 2:].T]
        return [
            s(axis, n_splines=int(size), lam=1, edge_knots=ends)
            for axis, (size, ends) in enumerate(zip(sizes, ranges, strict=True))
        ]

    def _best_lambdas(self, X: Floats, y: Floats) -> Floats:
        modes = []
        for margin in self._margins:
            identity = np.eye(margin.n_splines)
            lines = np.vander(np.arange(margin.n_splines, dtype=float), 2, increasing=True)
            modes.append(eigenmodes(np.diff(identity, 2, axis=0), identity, lines))
        design = self._design(X, [margin.vectors for margin in modes])
        grids = np.meshgrid(*[margin.roughness for margin in modes], indexing="ij")
        terms = np.array([np.pad(grid.ravel(), (design.n_covariates, 0)) for grid in grids])
        return penalised_fit(design, terms, y).fit.lambdas.clip(*LAMBDA_RANGE)

    def _splines_at(self, X: Floats) -> Design:
        return self._design(X, [np.eye(margin.n_splines) for margin in self._margins])

    def _design(self, X: Floats, transforms: list[Floats]) -> Design:
        def along(axis: int, rows: Floats) -> Floats:
            distinct, index = np.unique(rows[:, axis], return_inverse=True)
            table = np.tile(distinct[:, None], len(transforms))
            return (self._margins[axis].build_columns(table) @ transforms[axis])[index]

        sites, site = distinct_sites(X)
        space = (along(0, sites)[:, :, None] * along(1, sites)[:, None]).reshape(len(sites), -1)
        time = along(2, X) if len(transforms) == 3 else np.ones((len(X), 1))
        return Design(space, site, time, X[:, len(transforms) :])
