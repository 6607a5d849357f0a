"""The baseline that any spatial method should beat."""

import numpy as np

from competitors.method import Method, Sample, effect_estimates
from competitors.parts.times import nearest_time
from stpde.arrays import Floats, Indices


class Mean(Method):
    """Least squares on the covariates and a mean for each time, or one mean without time.

    A time that the sample lacks takes the nearest time's mean.
    """

    name = "mean"
    on_simulations = False

    def fit(self, sample: Sample) -> None:
        self._n_axes = sample.n_axes
        self._times = np.unique(sample.X[:, 2]) if sample.has_time else np.zeros(1)
        time = self._time_of(sample.X)
        self._counts = np.bincount(time)
        columns = np.column_stack([sample.y, sample.covariates])
        self._means = np.column_stack([np.bincount(time, it) / self._counts for it in columns.T])
        within = columns - self._means[time]
        y, covariates = within[:, 0], within[:, 1:]

        # A covariate that changes only with time leaves rounding error, and gets no effect.
        sizes = np.linalg.norm(sample.covariates, axis=0)
        varies = np.linalg.norm(covariates, axis=0) > 1e-10 * sizes
        units = np.divide(1, sizes, out=np.zeros_like(sizes), where=varies)
        inverse = units[:, None] * np.linalg.pinv(covariates * units, rtol=1e-10)
        self._beta = inverse @ y
        residuals = y - covariates @ self._beta
        residual_df = len(y) - len(self._times) - round(np.trace(inverse @ covariates))
        # With one row for each time, nothing tells the noise from the changes of the mean.
        self._noise = float(residuals @ residuals / residual_df if residual_df else sample.y.var())
        self._beta_covariance = self._noise * inverse @ inverse.T

    def predict(self, X: Floats) -> Floats:
        means = self._means[self._time_of(X)]
        return means[:, 0] + (X[:, self._n_axes :] - means[:, 1:]) @ self._beta

    def predict_se(self, X: Floats) -> Floats:
        time = self._time_of(X)
        centred = X[:, self._n_axes :] - self._means[time, 1:]
        of_beta = ((centred @ self._beta_covariance) * centred).sum(axis=1)
        return np.sqrt(self._noise / self._counts[time] + of_beta)

    def noise_variance(self) -> float:
        return self._noise

    def estimates(self) -> dict[str, float]:
        return effect_estimates(self._beta, np.sqrt(self._beta_covariance.diagonal()))

    def _time_of(self, X: Floats) -> Indices:
        return nearest_time(self._times, X[:, 2] if self._n_axes == 3 else np.zeros(len(X)))
