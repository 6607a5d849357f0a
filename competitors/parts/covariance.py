"""A stationary covariance in the plane, fitted to the variogram or by maximum likelihood."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist, pdist, squareform

from competitors.parts.correlation import Correlation
from competitors.parts.variogram import Variogram
from stpde.arrays import Floats
from stpde.geometry.ellipse import MOST_AXIS_RATIO, unit_matrix, unit_matrix_derivatives
from stpde.inference.optimiser import Descent, Score
from stpde.linalg.dense import InverseRoot

RANGE_BOUNDS = (1e-3, 20)  # as shares of the sites' extent
NUGGET_BOUNDS = (1e-6, 1e3)  # as shares of the sill
SHAPE_BOUND = np.log(MOST_AXIS_RATIO)
N_STARTS = 3


class Covariance(NamedTuple):
    """sill · correlation(√(Δ' ranges⁻¹ Δ)), and white noise of variance `nugget`."""

    correlation: Correlation
    sill: float
    nugget: float
    ranges: Floats  # a matrix whose eigenvalues are the squared ranges along its eigenvectors

    def whiten(self, points: Floats) -> Floats:
        """Coordinates in which the covariance is isotropic, with a range of one."""
        return points @ np.linalg.inv(np.linalg.cholesky(self.ranges)).T

    def signal(self, sites: Floats) -> Floats:
        """The covariance matrix of the field at the sites, without the nugget."""
        whitened = self.whiten(sites)
        return self.sill * self.correlation(cdist(whitened, whitened))


def fit_to_variogram(correlation: Correlation, empirical: Variogram) -> Covariance:
    """Isotropic least squares with gstat's weights, pairs / distance², from several starts."""
    distance, _, semivariance, n_pairs = (part[empirical.distance > 0] for part in empirical)
    units = np.array([semivariance.mean(), semivariance.mean(), distance.max()])

    def misfit(logs: Floats) -> Floats:
        sill, nugget, extent = units * np.exp(logs)
        model = nugget + sill * (1 - correlation(distance / extent))
        return np.sqrt(n_pairs) * units[2] / distance * (semivariance - model) / units[0]

    bounds = np.log([[1e-4, 1e-4, 1e-2], [1e2, 1e1, 1e2]])
    starts = np.log([[1, 0.1, 0.15], [1, 0.1, 0.5], [2, 0.2, 1.5]])
    best = min((least_squares(misfit, x, bounds=bounds) for x in starts), key=lambda r: r.cost)
    sill, nugget, extent = units * np.exp(best.x)
    return Covariance(correlation, sill, nugget, extent**2 * np.eye(2))


def with_enough_nugget(model: Covariance, sites: Floats, residuals: Floats) -> Covariance:
    """Raise the nugget if leave-one-out prediction asks for more.

    A variogram cannot see below the closest sites. Its fit often leaves no nugget, and kriging
    would then interpolate the noise.
    """
    values, vectors = linalg.eigh(model.signal(sites), driver="evd")
    nuggets = np.geomspace(model.nugget, model.nugget + residuals.var(), 40)
    inverse = 1 / (values.clip(min=0)[:, None] + nuggets)
    errors = vectors @ (inverse * (residuals @ vectors)[:, None]) / (vectors**2 @ inverse)
    return model._replace(nugget=nuggets[(errors**2).sum(axis=0).argmin()])


class Evaluation(NamedTuple):
    """The score and the best sill at some parameters, and what the gradient reuses."""

    score: float
    sill: float
    distance: Floats
    factor: InverseRoot
    weights: Floats


class Likelihood:
    """Minus twice the log likelihood, with the drift and the sill profiled out.

    Its parameters are log range, the shape (a, b) of the anisotropy, and log(nugget / sill).
    """

    def __init__(self, correlation: Correlation, sites: Floats, drift: Floats, y: Floats) -> None:
        self._correlation, self._drift, self._y = correlation, drift, y
        first, second = np.triu_indices(len(sites), 1)
        steps = sites[first] - sites[second]
        self._products = (steps[:, :, None] * steps[:, None]).reshape(-1, 4)

    def evaluate(self, parameters: Floats) -> Evaluation:
        metric = np.exp(-2 * parameters[0]) * unit_matrix(-parameters[1:3])
        distance = np.sqrt(self._products @ metric.ravel())
        matrix = squareform(self._correlation(distance))
        np.fill_diagonal(matrix, 1 + np.exp(parameters[3]))
        factor = InverseRoot(matrix)
        drift, y = factor.root @ self._drift, factor.root @ self._y
        residuals = y - drift @ np.linalg.lstsq(drift, y)[0]
        sill = residuals @ residuals / len(y)
        score = len(y) * np.log(sill) + factor.log_determinant
        return Evaluation(score, sill, distance, factor, factor.root.T @ residuals)

    def __call__(self, parameters: Floats) -> Score:
        """The score and its gradient."""
        score, sill, distance, factor, weights = self.evaluate(parameters)
        sensitivity = factor.inverse() - np.outer(weights, weights / sill)
        by_distance = squareform(sensitivity, checks=False) * self._correlation.derivative(distance)
        by_metric = (by_distance / distance.clip(min=1e-12)) @ self._products
        of_shape = -np.exp(-2 * parameters[0]) * unit_matrix_derivatives(-parameters[1:3])
        gradient = np.r_[
            -2 * by_distance @ distance,
            of_shape.reshape(2, 4) @ by_metric,
            np.exp(parameters[3]) * np.trace(sensitivity),
        ]
        return Score(score, gradient)


def fit_by_likelihood(
    correlation: Correlation, sites: Floats, covariates: Floats, y: Floats
) -> Covariance:
    """A geometrically anisotropic fit, bounded, from the best few of a grid of starts."""
    extent = pdist(sites).max()
    drift = np.column_stack([np.ones(len(y)), covariates - covariates.mean(axis=0)])
    scale = y.std()
    likelihood = Likelihood(correlation, sites / extent, drift, (y - y.mean()) / scale)
    shapes = [(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)]
    grid = [
        np.array([np.log(share), *shape, np.log(0.05)])
        for share, shape in product([0.06, 0.15, 0.4], shapes)
    ]
    starts = sorted(grid, key=lambda x: likelihood.evaluate(x).score)[:N_STARTS]
    bounds = np.array(
        [np.log(RANGE_BOUNDS), *[(-SHAPE_BOUND, SHAPE_BOUND)] * 2, np.log(NUGGET_BOUNDS)]
    )
    lowest, best = np.inf, starts[0]
    for start in starts:
        search: Descent[Score] = Descent(*bounds.T)
        search.x = start
        score = search.minimise(likelihood, tolerance=1e-3).score
        if abs(score - lowest) < 0.01:
            break  # two starts agree
        if score < lowest:
            lowest, best = score, search.x
    sill = scale**2 * likelihood.evaluate(best).sill
    ranges = (extent * np.exp(best[0])) ** 2 * unit_matrix(best[1:3])
    return Covariance(correlation, sill, sill * np.exp(best[3]), ranges)
