"""The restricted likelihood of a product-sum covariance, and its maximum."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from competitors.parts.blocks import Block
from competitors.parts.precision import precision_of
from competitors.parts.product_sum import ProductSum
from stpde.arrays import Floats

TOLERANCE = 0.05  # of the score, in which a parameter is worth about 2
LONGEST_STEP = 2.0
MOST_TRIALS = 60


class Derivatives(NamedTuple):
    gradient: Floats
    information: Floats  # the average of the observed and the expected, in place of the Hessian


class Reml:
    """Generalised least squares on independent blocks, which share the drift's coefficients.

    `score` is minus twice the restricted log likelihood, up to a constant, with the noise's
    variance profiled out. `columns` are the drift's, and then the response.
    """

    def __init__(self, model: ProductSum, blocks: Sequence[Block], columns: Floats) -> None:
        self.model, self._blocks = model, blocks
        self._precisions = [precision_of(it, model.among(it.sites, it.times)) for it in blocks]
        self._solved, gram = [], np.zeros((columns.shape[1],) * 2)
        for block, precision in zip(blocks, self._precisions, strict=True):
            self._solved.append(precision.solve(columns[block.rows]))
            gram += columns[block.rows].T @ self._solved[-1]
        self.drift_covariance = np.linalg.inv(gram[:-1, :-1])  # in units of the noise's variance
        self.drift = self.drift_covariance @ gram[:-1, -1]
        self._df = sum(len(block.rows) for block in blocks) - len(self.drift)
        # The floor is for a response that the drift explains exactly.
        self.noise = max(gram[-1, -1] - gram[-1, :-1] @ self.drift, 1e-12 * gram[-1, -1]) / self._df
        self.score = (
            self._df * np.log(self.noise)
            + sum(precision.log_determinant for precision in self._precisions)
            + np.linalg.slogdet(gram[:-1, :-1])[1]
        )

    @cached_property
    def derivatives(self) -> Derivatives:
        """In the order of the model's parameters (Gilmour, Thompson and Cullis's algorithm)."""
        place = {name: i for i, name in enumerate(self.model.parameters)}
        traces, squares = np.zeros((2, len(place)))
        information = np.zeros((len(place), len(place)))
        with_drift = np.zeros((len(self.drift), len(place)))
        for block, precision, solved in zip(
            self._blocks, self._precisions, self._solved, strict=True
        ):
            drift = solved[:, :-1]
            weights = (solved[:, -1] - drift @ self.drift) / np.sqrt(self.noise)
            columns, of_drift = np.column_stack([drift, weights]), drift @ self.drift_covariance
            working = np.zeros((len(weights), len(place)))
            for name, part, change in self.model.derivatives(
                block.sites, block.times, precision.parts
            ):
                trace, product = precision.derivative(part, change, columns)
                traces[place[name]] += trace - np.vdot(of_drift, product[:, :-1])
                working[:, place[name]] += product[:, -1]
            squares += weights @ working
            information += working.T @ precision.solve(working)
            with_drift += drift.T @ working
        information -= with_drift.T @ self.drift_covariance @ with_drift
        return Derivatives(traces - squares, information - np.outer(squares, squares) / self._df)


def maximise(
    start: Mapping[str, float],
    bounds: Mapping[str, Sequence[float]],
    blocks: Sequence[Block],
    columns: Floats,
) -> Reml:
    """Newton steps on the average information, within a box that shrinks when one fails."""
    lower, upper = np.array([bounds[name] for name in start]).T
    x = np.clip(list(start.values()), lower, upper)

    def at(x: Floats) -> Reml:
        return Reml(ProductSum(dict(zip(start, x, strict=True))), blocks, columns)

    best, radius = at(x), 1.0
    for _ in range(MOST_TRIALS):
        gradient, information = best.derivatives
        limits = np.maximum(lower - x, -radius), np.minimum(upper - x, radius)
        step = _boxed_newton_step(gradient, information, limits)
        foretold = -gradient @ step - step @ information @ step / 2
        if foretold < TOLERANCE:
            break
        try:
            trial = at(x + step)
        except np.linalg.LinAlgError:
            trial = best
        gained = best.score - trial.score
        if gained > 0:
            x, best = x + step, trial
        if gained > foretold / 2:
            radius = min(2 * radius, LONGEST_STEP)
        elif not gained > foretold / 4:
            radius = np.abs(step).max() / 3
    return best


def _boxed_newton_step(gradient: Floats, hessian: Floats, limits: tuple[Floats, Floats]) -> Floats:
    values, vectors = np.linalg.eigh(hessian)
    roots = np.sqrt(values.clip(min=0) + 1e-2)  # a parameter that hardly matters stays put
    return lsq_linear((vectors * roots).T, -gradient @ vectors / roots, limits, "bvls").x
