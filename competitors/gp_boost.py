"""GPBoost's Gaussian process, which Vecchia's approximation takes to large samples."""

from importlib.metadata import version
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from competitors.method import Method, Sample, effect_estimates
from competitors.parts.units import Units, has_full_rank, why_not_krige
from stpde.arrays import Floats, Indices

if TYPE_CHECKING:
    from gpboost import GPModel

ORDERS = (0.5, 1.5, 2.5)  # those that GPBoost has in closed form
EXACT_ROWS = 400
SEARCH_ROWS = 1_000  # above this, the order is ½ and the trend is kept
ESTIMATION_ROWS = 3_000  # with time, since that covariance is the dearer to estimate
N_STRETCHES = 6
# Above so many rows the search stops early, as GPBoost's own tolerance would risk the time limit.
MANY_ROWS, EARLY_STOP = 30_000, {"delta_rel_conv": 1e-4, "maxit": 20}


class Candidate(NamedTuple):
    process: "GPModel"
    order: float
    n_drift: int  # how many columns of the design it takes

    @property
    def aic(self) -> float:
        return 2 * (self.process.get_current_neg_log_likelihood() + self.n_drift)


class GPBoost(Method):
    """A Matérn process with a linear drift, by maximum likelihood. Time has its own range."""

    name = "gpboost"
    on_simulations = False
    neighbours = 20  # in the likelihood; predictions take more

    @classmethod
    def software(cls) -> str:
        return f"gpboost {version('gpboost')}"

    def decline(self, sample: Sample) -> str | None:
        return why_not_krige(sample)

    def fit(self, sample: Sample) -> None:
        self._units = Units(sample)
        self._has_time = sample.has_time and np.ptp(sample.X[:, 2]) > 0
        coordinates, design = self._coordinates(sample.X), self._design(sample.X)
        y = self._units.response(sample.y)
        rows: Indices = np.arange(len(y))
        if self._has_time:
            some = stretches(sample.X[:, 2], ESTIMATION_ROWS)
            rows = some if has_full_rank(design[some, :-2]) else rows  # they may miss a season
        best = self._search(coordinates[rows], design[rows], y[rows])

        self._order = best.order
        self._parameters = best.process.get_cov_pars(format_pandas=False)
        self._drift, self._drift_se = best.process.get_coef(std_err=True, format_pandas=False)
        self._residuals = y - design[:, : best.n_drift] @ self._drift
        self._process = self._new_process(coordinates, best.order)

    def predict(self, X: Floats) -> Floats:
        trend = self._design(X)[:, : len(self._drift)] @ self._drift
        return self._units.restore(trend + self._krige(X, with_variance=False)["mu"])

    def predict_se(self, X: Floats) -> Floats:
        """As in GPBoost, the drift counts as known."""
        return self._units.spread * np.sqrt(self._krige(X, with_variance=True)["var"].clip(min=0))

    def noise_variance(self) -> float:
        return float(self._units.spread**2 * self._parameters[0])

    def estimates(self) -> dict[str, float]:
        beta, se = self._units.effects(self._drift), self._units.effects(self._drift_se)
        return effect_estimates(beta, se) | {"order": self._order}

    def _search(self, coordinates: Floats, design: Floats, y: Floats) -> Candidate:
        """Choose the order, and then whether to have a trend in x and y, by AIC."""

        def fitted(order: float, n_drift: int) -> Candidate:
            process = self._new_process(coordinates, order)
            process.fit(
                y, design[:, :n_drift], params=dict(EARLY_STOP) if len(y) > MANY_ROWS else None
            )
            return Candidate(process, order, n_drift)

        with_trend, without = design.shape[1], design.shape[1] - 2
        # A covariate may be a coordinate, and the sites may lie on a line.
        can_trend = has_full_rank(design)
        if len(y) > SEARCH_ROWS:
            return fitted(ORDERS[0], with_trend if can_trend else without)
        best = fitted(ORDERS[0], without)
        for order in ORDERS[1:]:
            if (smoother := fitted(order, without)).aic >= best.aic:
                break
            best = smoother
        if can_trend and (trending := fitted(best.order, with_trend)).aic < best.aic:
            return trending
        return best

    def _new_process(self, coordinates: Floats, order: float) -> "GPModel":
        from gpboost import GPModel

        return GPModel(
            gp_coords=coordinates,
            cov_function="matern_space_time" if self._has_time else "matern",
            cov_fct_shape=order,
            gp_approx="none" if len(coordinates) <= EXACT_ROWS else "vecchia",
            num_neighbors=self.neighbours,
            num_parallel_threads=1,
        )

    def _krige(self, X: Floats, with_variance: bool) -> dict[str, Floats]:
        # On a dense grid the nearest sites all lie along one edge of a gap.
        factor = 8 if len(self._residuals) > MANY_ROWS else 2
        if len(self._residuals) > EXACT_ROWS:
            self._process.set_prediction_data(num_neighbors_pred=factor * self.neighbours)
        return self._process.predict(
            y=self._residuals,
            cov_pars=self._parameters,
            gp_coords_pred=self._coordinates(X),
            predict_response=False,
            predict_var=with_variance,
        )

    def _coordinates(self, X: Floats) -> Floats:
        return self._units.points(X)[:, [2, 0, 1] if self._has_time else [0, 1]]

    def _design(self, X: Floats) -> Floats:
        return np.column_stack([self._units.design(X), self._units.points(X)[:, :2]])


def stretches(times: Floats, most_rows: int) -> Indices:
    """All the rows, or `most_rows` of them in a few stretches of time, evenly spread."""
    order = np.argsort(times, kind="stable")
    if len(times) <= most_rows:
        return order
    # A stretch spans four times if it can, or it says little about the range in time.
    per_time = len(times) / len(np.unique(times))
    count = int(np.clip(most_rows / (4 * per_time), 1, N_STRETCHES))
    length = max(most_rows // count, int(2 * per_time))
    parts = np.array_split(order, count)
    return np.concatenate([part[max(len(part) - length, 0) // 2 :][:length] for part in parts])
