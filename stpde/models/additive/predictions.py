"""What follows from a fitted `Model` at new rows."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike
from scipy.special import ndtr
from sklearn.base import BaseEstimator
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from stpde.arrays import Floats
from stpde.errors import InputError, name_rows
from stpde.families.links import LINKS
from stpde.families.predictive import predictive_cdf, predictive_log_density, predictive_quantiles
from stpde.formula.messages import suggest
from stpde.layout import Layout
from stpde.linalg.threads import blas_threads
from stpde.models import inputs
from stpde.models.additive import data
from stpde.models.additive.fit import Fit
from stpde.models.additive.totals import totals
from stpde.terms.options import require_count
from stpde.terms.rows import Rows

MAX_SIMULATED = 500_000_000  # draws × rows


@contextmanager
def _predicting() -> Iterator[None]:
    """Far beyond the data a mean may overflow, and is then infinite."""
    with blas_threads(), np.errstate(over="ignore", invalid="ignore"):
        yield


class Predictions(BaseEstimator):
    """The methods of a fitted `Model`.

    Each takes a table with the columns that the formula reads, and `regions` and `until` as `fit`
    does. Results are NaN on land. Errors count all that the data cannot tell: the fields between
    sites, times not seen, the effects of new levels, and the parameters.
    """

    fit_: Fit
    layout_: Layout

    @_predicting()
    def predict(
        self,
        table: Any,
        return_std: bool = False,
        scale: str = "response",
        *,
        terms: str | Sequence[str] | None = None,
        regions: Any = None,
        until: ArrayLike | str | None = None,
    ) -> Any:
        """The predictor at its posterior mode, on the `scale` of the "response" or the "link".

        With `return_std`, also its standard error, which leaves out the noise. `terms` gives the
        part of some random terms alone, by their labels, and always on the link's scale.
        """
        inputs.require_choice(scale, "scale", ("response", "link"))
        only = None if terms is None else self._numbers(terms)
        rows = self._rows(table, regions, until, only)
        eta, *variance = self._fitted.moments(rows, "mode", return_std, only)
        if scale == "link" or only is not None:
            return (eta, np.sqrt(variance[0])) if return_std else eta
        family = self._fitted.problem.family
        mean = family.mean(eta)
        return (mean, family.mean_derivative(eta) * np.sqrt(variance[0])) if return_std else mean

    @_predicting()
    def prediction_interval(
        self,
        table: Any,
        level: float = 0.95,
        sample_weight: ArrayLike | str | None = None,
        *,
        regions: Any = None,
        until: ArrayLike | str | None = None,
    ) -> Floats:
        """Intervals for new observations, noise included, as rows of (lower, upper).

        For counts, the ends are counts, so an interval holds at least its `level`.
        """
        tails = (1 + inputs.read_level(level) * np.array([-1, 1])) / 2
        fit, rows = self._fitted, self._rows(table, regions, until)
        mean, variance = fit.moments(rows, "mean")
        weights, family = self._weights(table, sample_weight, rows), fit.problem.family
        return predictive_quantiles(family, fit.family_values, mean, variance**0.5, weights, tails)

    @_predicting()
    def simulate(
        self,
        table: Any,
        n: int = 1,
        seed: int | None = None,
        *,
        scale: str = "response",
        noise: bool = False,
        sample_weight: ArrayLike | str | None = None,
        regions: Any = None,
        until: ArrayLike | str | None = None,
    ) -> Floats:
        """Joint draws from the posterior, as an array of shape (n, rows).

        They are of the mean, as `predict` is; or, with `noise`, of new observations.
        """
        inputs.require_choice(scale, "scale", ("response", "link"))
        require_count(n, "n", MAX_SIMULATED)
        if noise and scale == "link":
            raise InputError("Observations, which noise=True asks for, have no link scale.")
        fit, rows = self._fitted, self._rows(table, regions, until)
        if n * len(rows) > MAX_SIMULATED:
            raise InputError(
                f"Draws × rows ({n:,} × {len(rows):,}) must be at most {MAX_SIMULATED:,}."
            )
        of_terms, of_noise = data.read_seed(seed).spawn(2)
        draws, family = fit.draws(rows, n, of_terms), fit.problem.family
        if not noise:
            return draws if scale == "link" else family.mean(draws)
        known, weights = ~np.isnan(draws[0]), self._weights(table, sample_weight, rows)
        rng = np.random.default_rng(of_noise)
        draws[:, known] = family.sample(draws[:, known], weights[known], fit.family_values, rng)
        return draws

    @_predicting()
    def exceedance(
        self,
        table: Any,
        threshold: ArrayLike | str,
        *,
        noise: bool = False,
        sample_weight: ArrayLike | str | None = None,
        regions: Any = None,
        until: ArrayLike | str | None = None,
    ) -> Floats:
        """The probability that the mean exceeds a threshold on the scale of the response.

        With `noise`, that a new observation does.
        """
        fit, rows = self._fitted, self._rows(table, regions, until)
        limit = data.read_numbers(table, threshold, "threshold", len(rows))
        (mean, variance), family = fit.moments(rows, "mean"), fit.problem.family
        if noise:
            weights = self._weights(table, sample_weight, rows)
            return 1 - predictive_cdf(
                family, fit.family_values, limit, mean, variance**0.5, weights
            )
        excess = mean - LINKS[family.link].predictor(limit)
        return ndtr(excess / np.sqrt(variance).clip(min=1e-150))

    @_predicting()
    def total(
        self,
        table: Any,
        weights: ArrayLike | str = 1,
        by: ArrayLike | str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        regions: Any = None,
        until: ArrayLike | str | None = None,
    ) -> pd.DataFrame:
        """Σ weights × mean over the rows, with its `se` and an interval from `lower` to `upper`.

        The `estimate` is the posterior mean of that sum, so it lacks the bias of summing `predict`
        under a link. Rows on land are left out, with a note.

        Parameters
        ----------
        weights : such as the area of each cell of a grid.
        by : a column, several, or labels: there is a total for each of their values.
        regions, until : integrate each row's mean over its region and its interval.
        """
        rows = self._rows(table, regions, until)
        amounts = data.read_numbers(table, weights, "weights", len(rows))
        groups = data.read_groups(table, by, len(rows))
        return totals(self._fitted, rows, amounts, groups, inputs.read_level(level))

    @_predicting()
    def log_density(
        self,
        table: Any,
        sample_weight: ArrayLike | str | None = None,
        *,
        regions: Any = None,
        until: ArrayLike | str | None = None,
    ) -> Floats:
        """The log predictive density of each row's response: on new rows, the log score."""
        fit, rows = self._fitted, self._rows(table, regions, until, with_response=True)
        weights, family = self._weights(table, sample_weight, rows), fit.problem.family
        response = data.read_response(fit.problem.formula, rows, weights, family)
        mean, variance = fit.moments(rows, "mean")
        return predictive_log_density(family, fit.family_values, response, mean, variance**0.5)

    def score(self, table: Any, sample_weight: ArrayLike | str | None = None) -> float:
        """R² of the predictions of the table's response."""
        rows = self._rows(table, with_response=True)
        y = rows.table.response(self._fitted.problem.formula.response)[0]
        weights = data.read_weights(table, sample_weight, len(rows))
        if np.count_nonzero(weights) < 2:
            raise InputError("A score needs two rows or more.")
        if (unknown := ~np.isfinite(predicted := self.predict(table))).any():
            raise InputError(f"There is no finite prediction in {name_rows(unknown)}.")
        return float(r2_score(y, predicted, sample_weight=weights))

    @property
    def _fitted(self) -> Fit:
        check_is_fitted(self, "fit_")
        return self.fit_

    def _rows(
        self,
        table: Any,
        regions: Any = None,
        until: Any = None,
        only: Sequence[int] | None = None,
        with_response: bool = False,
    ) -> Rows:
        """In the plane, if the command fitted the model to degrees."""
        problem = self._fitted.problem
        formula = problem.formula
        if only is not None:
            calls = tuple(formula.calls[number] for number in only)
            formula = replace(formula, calls=calls, columns=[c for k in calls for c in k.columns])
        rows = data.read_rows(
            formula, table, regions, until, problem.data.rows.table, with_response
        )
        projection, (x, y, _) = self.layout_.projection, problem.data.rows.axes
        if projection.centre is None or not (x and y and {x.name, y.name} <= {*formula.columns}):
            return rows
        sites = projection.to_plane(np.column_stack([rows.numbers(x), rows.numbers(y)]))
        if rows.regions is not None:
            rows = replace(rows, regions=shapely.transform(rows.regions, projection.to_plane))
        return rows.with_values({x: sites[:, 0], y: sites[:, 1]})

    def _numbers(self, terms: str | Sequence[str]) -> list[int]:
        labels = [effect.label for effect in self._fitted.effects]
        spelt = {label.replace(" ", ""): label for label in labels}
        wanted = [spelt.get(str(it).replace(" ", ""), it) for it in np.atleast_1d(terms).tolist()]
        for label in (one for one in wanted if one not in labels):
            raise InputError(
                f"There is no term {label!r:.60}. {suggest(str(label), labels, 'term')}"
            )
        return sorted({labels.index(label) for label in wanted})

    @staticmethod
    def _weights(table: Any, sample_weight: Any, rows: Rows) -> Floats:
        weights = data.read_weights(table, sample_weight, len(rows))
        if not weights.all():
            raise InputError("The sample_weight of a new observation must be above zero.")
        return weights
