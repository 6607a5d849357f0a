"""Matérn kriging with every parameter, the order too, estimated by restricted likelihood."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from competitors.method import Method, Sample, effect_estimates
from competitors.parts.blocks import Block, fewest_blocks, split_times, thinned
from competitors.parts.precision import Precision, at_rows, precision_of
from competitors.parts.product_sum import Parts, ProductSum
from competitors.parts.reml import Reml, maximise
from competitors.parts.site_means import SiteMeans
from competitors.parts.times import nearest_time
from competitors.parts.units import Units, has_full_rank, why_not_krige
from stpde.arrays import Floats, Indices, chunks, distinct_sites
from stpde.geometry.ellipse import MOST_AXIS_RATIO, Ellipse

# Ranges are shares of the sample's extent, and variances are multiples of the noise's.
BOUNDS = {
    name: np.log(limits).tolist()
    for limits, names in {
        (1e-6, 1e6): ["field", "site", "lasting", "lasting_site", "level"],
        (1e-3, 20): ["range", "lasting_range"],
        (1e-4, 100): ["time_range", "level_range"],
        (0.5, 5): ["order", "time_order"],
        (1 / MOST_AXIS_RATIO, MOST_AXIS_RATIO): ["shape_a", "shape_b"],
    }.items()
    for name in names
}
CIRCLE = {"shape_a": 0.0, "shape_b": 0.0}
# In the units of `Block.cost`.
TRIAL_BUDGET, FINAL_BUDGET, DEAREST_BLOCK = 8e9, 5e10, 2.5e11
HAUSMAN_LEVEL = 0.001


class Window(NamedTuple):
    """The rows from which a period is predicted, and K⁻¹ times their drift and residuals."""

    block: Block
    precision: Precision
    weighted_drift: Floats
    weights: Floats


class RemlKriging(Method):
    """Universal kriging with a `ProductSum` covariance. Covariates are a drift."""

    overlap = 0.0  # of the windows, as a share of a block's length

    @abstractmethod
    def fit_covariance(self, points: Floats, columns: Floats) -> ProductSum:
        """Estimate it from the scaled x, y and t, and the columns of the drift and response."""

    def blocks(self, points: Floats, budget: float) -> list[Block]:
        """Periods that the likelihood takes as independent."""
        return split_times(points, len(np.unique(points[:, 2])))

    def design(self, X: Floats) -> Floats:
        """The columns of the drift."""
        return self._units.design(X)

    def decline(self, sample: Sample) -> str | None:
        if reason := why_not_krige(sample):
            return reason
        points = Units(sample).points(sample.X)
        if max(block.cost for block in self.blocks(points, TRIAL_BUDGET)) > DEAREST_BLOCK:
            return "has too many sites at one time for a dense covariance"
        return None

    def fit(self, sample: Sample) -> None:
        self.krige(sample, self.fit_covariance(*self._scale(sample)))

    def krige(self, sample: Sample, model: ProductSum) -> None:
        """Fit with a given covariance, whose ranges are shares of the sample's extent."""
        points, columns = self._scale(sample)
        blocks = self.blocks(points, FINAL_BUDGET)
        fit = Reml(model, blocks, columns)
        self.model, self._noise = model, float(fit.noise)
        self._drift, self._drift_covariance = fit.drift, fit.drift_covariance
        self._times = np.unique(points[:, 2])
        self._starts = np.array([block.times[0] for block in blocks])
        self._windows = []
        for block in split_times(points, len(blocks), self.overlap):
            precision = precision_of(block, model.among(block.sites, block.times))
            solved = precision.solve(columns[block.rows])
            weights = solved @ np.r_[-fit.drift, 1]
            self._windows.append(Window(block, precision, solved[:, :-1], weights))

    def predict(self, X: Floats) -> Floats:
        values = self.design(X) @ self._drift
        for window, rows, parts, site, time in self._pieces(X, whole_rows=False):
            block = window.block
            weights = np.zeros((len(block.sites), len(block.times)))
            np.add.at(weights, (block.site, block.time), window.weights)
            values[rows] += (
                (parts.lasting @ weights.sum(axis=1))[site]
                + np.einsum("pt,pt->p", (parts.varying @ weights)[site], parts.in_time[time])
                + (parts.level @ weights.sum(axis=0))[time]
            )
        return self._units.restore(values)

    def predict_se(self, X: Floats) -> Floats:
        unmet, variances = self.design(X), np.full(len(X), self.model.sill)
        for window, rows, parts, site, time in self._pieces(X, whole_rows=True):
            cross = at_rows(parts, site, time, window.block)
            variances[rows] -= np.einsum("pn,np->p", cross, window.precision.solve(cross.T))
            unmet[rows] -= cross @ window.weighted_drift
        variances += ((unmet @ self._drift_covariance) * unmet).sum(axis=1)
        return self._units.spread * np.sqrt(self._noise * variances.clip(min=0))

    def noise_variance(self) -> float:
        return self._units.spread**2 * self._noise

    def estimates(self) -> dict[str, float]:
        beta = self._units.effects(self._drift)
        se = self._units.effects(np.sqrt(self._noise * self._drift_covariance.diagonal()))
        ellipse = Ellipse.of(self.model.ellipse)._asdict()
        return effect_estimates(beta, se) | ellipse | {"order": self.model.value("order", 0.5)}

    def _scale(self, sample: Sample) -> tuple[Floats, Floats]:
        """Learn the sample's units, and give its points and columns free of them."""
        self._units = units = Units(sample)
        columns = np.column_stack([self.design(sample.X), units.response(sample.y)])
        return units.points(sample.X), columns

    def _pieces(
        self, X: Floats, whole_rows: bool
    ) -> Iterator[tuple[Window, Indices, Parts, Indices, Indices]]:
        """Chunks of rows with their window, their covariance with it, and their indices in that."""
        points = self._units.points(X)
        nearest = self._times[nearest_time(self._times, points[:, 2])]
        if "time_range" not in self.model.parameters:
            points[:, 2] = nearest
        owner = np.searchsorted(self._starts, nearest, side="right") - 1
        for number in np.unique(owner):
            window, owned = self._windows[number], np.flatnonzero(owner == number)
            block = window.block
            width = len(block.rows) if whole_rows else max(len(block.sites), len(block.times))
            # Chunks whose covariances fit the processor's cache are twice as fast.
            for chunk in chunks(len(owned), width, most_rows=200 * len(block.times)):
                new = Block.of(points, owned[chunk])
                parts = self.model.between(new.sites, new.times, block.sites, block.times)
                yield window, new.rows, parts, new.site, new.time


class PlanarKriging(RemlKriging):
    """Matérn kriging in the plane, anisotropic if that lowers Akaike's criterion."""

    name = "krig_ml"
    in_space_time = False
    max_rows = 3_000  # each trial factorises the covariance

    def fit_covariance(self, points: Floats, columns: Floats) -> ProductSum:
        return _with_best_shape(_logs(field=5, order=1), self.blocks(points, 0), columns)


class PooledKriging(RemlKriging):
    """Kriging of each time alone, about a mean of its own, with one covariance for all times.

    The means are random effects. A time that the sample lacks takes the nearest time's field.
    """

    name = "krig_pooled"
    in_space = False
    on_simulations = False

    def decline(self, sample: Sample) -> str | None:
        if len(sample.y) < 3 * len(np.unique(sample.X[:, 2])):
            return "needs at least 3 rows for each time, on average"
        return super().decline(sample)

    def fit_covariance(self, points: Floats, columns: Floats) -> ProductSum:
        blocks = thinned(self.blocks(points, TRIAL_BUDGET), TRIAL_BUDGET, columns)
        return _with_best_shape(_logs(field=5, order=1, level=5), blocks, columns)


class SpaceTimeKriging(RemlKriging):
    """Anisotropic Matérn kriging in space and time, with all the terms of `ProductSum`."""

    name = "krig_st_ml"
    in_space = False
    overlap = 0.15
    _site_means: SiteMeans | None = None

    def fit(self, sample: Sample) -> None:
        """Add the sites' means of the covariates to the drift, if Hausman's test asks for them."""
        self._site_means = None
        super().fit(sample)
        units = self._units
        points, covariates = units.points(sample.X), units.design(sample.X)[:, 1:]
        site_means = SiteMeans(points, covariates)
        means = site_means.at(points, covariates)[0]
        columns = np.column_stack([units.design(sample.X), means, units.response(sample.y)])
        if not (count := means.shape[1]) or not has_full_rank(columns):
            return
        wider = Reml(self.model, self.blocks(points, TRIAL_BUDGET), columns)
        effects, covariance = wider.drift[-count:], wider.drift_covariance[-count:, -count:]
        if (
            chdtrc(count, effects @ np.linalg.solve(covariance, effects) / wider.noise)
            < HAUSMAN_LEVEL
        ):
            self._site_means = site_means
            super().fit(sample)

    def predict_se(self, X: Floats) -> Floats:
        if not self._site_means:
            return super().predict_se(X)
        variances = self._site_means.at(self._units.points(X), self._units.design(X)[:, 1:])[1]
        effects = self._units.spread * self._drift[-variances.shape[1] :]
        return np.sqrt(super().predict_se(X) ** 2 + variances @ effects**2)

    def design(self, X: Floats) -> Floats:
        design = super().design(X)
        if not self._site_means:
            return design
        return np.hstack([design, self._site_means.at(self._units.points(X), design[:, 1:])[0]])

    def blocks(self, points: Floats, budget: float) -> list[Block]:
        return fewest_blocks(points, budget)

    def fit_covariance(self, points: Floats, columns: Floats) -> ProductSum:
        blocks = thinned(self.blocks(points, TRIAL_BUDGET), TRIAL_BUDGET, columns)
        memory = 3 / len(np.unique(points[:, 2]))
        start = CIRCLE | _logs(field=3, range=0.2, order=1, lasting=1, lasting_range=0.2)
        start |= _logs(time_range=memory, time_order=1, level=1, level_range=memory)
        # Only a site that is seen again tells its own effects from the noise.
        if len(distinct_sites(points)[0]) < len(points):
            start |= _logs(site=0.2, lasting_site=0.2)
        return maximise(start, BOUNDS, blocks, columns).model


def _with_best_shape(
    start: Mapping[str, float], blocks: list[Block], columns: Floats
) -> ProductSum:
    """The isotropic fit from the best of a few ranges, or the anisotropic one if AIC prefers it."""
    starts = [{**start, **_logs(range=share)} for share in (0.03, 0.1, 0.4)]
    start = min(starts, key=lambda it: Reml(ProductSum(it), blocks, columns).score)
    circle = maximise(start, BOUNDS, blocks, columns)
    ellipse = maximise({**circle.model.parameters, **CIRCLE}, BOUNDS, blocks, columns)
    return ellipse.model if ellipse.score + 2 * len(CIRCLE) < circle.score else circle.model


def _logs(**values: float) -> dict[str, float]:
    return {name: float(np.log(value)) for name, value in values.items()}
