"""The weighted average of some fits, on the scale of the link."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from stpde.arrays import CHUNK_CELLS, Floats, chunks
from stpde.families import Response
from stpde.models.auto.columns import Query
from stpde.models.auto.member import Member

FEWEST_PROBES, MOST_PROBES = 200, 2_000


class Ensemble:
    """The heaviest member comes first. Errors are those of the mixture: each member's own, and
    their disagreement. If it `is_floored`, no mean and no end of an interval is below zero.
    """

    def __init__(self, members: list[Member], weights: Floats, is_floored: bool) -> None:
        self.members, self.weights, self.is_floored = members, weights, is_floored
        self.leader, self.family = members[0].fit, members[0].family

    @property
    def is_linear(self) -> bool:
        """Whether η is a field plus a slope on each covariate."""
        if not self.members[0].covariate_columns:
            return True
        return not self.is_floored and all(one.is_linear for one in self.members)

    def covariate_effects(self, query: Query, held: Floats) -> Floats:
        """How far η is from its value with these covariates, were the sites no stations."""
        points = query.support.points.copy()
        points[:, :2] = np.nextafter(points[:, :2], np.inf)
        query = query._replace(support=replace(query.support, points=points))
        other = query._replace(covariates=np.broadcast_to(held, query.covariates.shape))
        return self.moments(query, False)[0] - self.moments(other, False)[0]

    def moments(self, query: Query, with_variance: bool) -> Floats:
        """A row of η, and one of its variances if wanted."""
        each = np.array([one.moments(query, with_variance) for one in self.members])
        moments = np.tensordot(self.weights, each, 1)
        moments[1:] += self.weights @ (each[:, 0] - moments[0]) ** 2
        moments[0] = self._floored(moments[0])
        return moments

    def observation_variance(self, query: Query, weights: Floats) -> Floats:
        means, variances = np.swapaxes(
            [one.observation(query, weights) for one in self.members], 0, 1
        )
        return self.weights @ (variances + (means - self.weights @ means) ** 2)

    def quantiles(self, query: Query, weights: Floats, probabilities: Floats) -> Floats:
        """The mean of the members', of new observations. Those of counts are rounded outwards."""
        each = [one.quantiles(query, weights, probabilities) for one in self.members]
        mean: Floats = np.tensordot(self.weights, each, 1)
        if self.family.discrete:
            counts = (mean * weights[:, None]).round(6)
            mean = (
                np.where(probabilities < 0.5, np.floor(counts), np.ceil(counts)) / weights[:, None]
            )
        return self._floored(mean)

    def log_density(self, query: Query, response: Response) -> Floats:
        each = [one.log_density(query, response) for one in self.members]
        return logsumexp(each, axis=0, b=self.weights[:, None])

    def covariance(self, query: Query) -> Floats:
        """Of η, among a few rows that the members all cover."""
        means = np.array([one.moments(query, False)[0] for one in self.members])
        departures = means - self.weights @ means
        total = departures.T * self.weights @ departures
        for weight, member in zip(self.weights, self.members, strict=True):
            gradients = member.gradients(rows := member.rows(query))
            own = member.fit.posterior.covariance(member.fit.target(rows))
            total += weight * gradients[:, None] * own * gradients
        return total

    def sampling_root(self, query: Query) -> Floats:
        """Columns E, such that E E' is the covariance of η over repeated noise."""
        total: Floats | float = 0.0
        for weight, member, moved in zip(self.weights, self.members, self._moved, strict=True):
            fit, rows = member.fit, member.rows(query)
            effects = fit.trial.laplace.mode.factor.mean(fit.predictor.design(rows), moved)
            total = total + weight * member.gradients(rows)[:, None] * effects
        return np.asarray(total)

    @cached_property
    def effects(self) -> tuple[Floats, Floats]:
        """The covariates' fixed effects, by any transform's mean gradient; and posterior errors."""
        if not self.members[0].covariate_columns:
            return np.empty(0), np.empty(0)
        estimates, variances = [], []
        for member, to_own in zip(self.members, self._to_effects, strict=True):
            mode = member.fit.trial.laplace.mode
            estimates.append(to_own @ mode.smooth.coefficients[: to_own.shape[1]])
            variances.append(np.diag(to_own @ mode.factor.fixed_covariance @ to_own.T))
        mean = self.weights @ np.array(estimates)
        return mean, np.sqrt(self.weights @ (np.array(variances) + (estimates - mean) ** 2))

    @cached_property
    def sampling_errors(self) -> Floats:
        """Of the `effects`."""
        if not len(self.effects[0]):
            return np.empty(0)
        parts = zip(self.weights, self._to_effects, self._moved, strict=True)
        return np.linalg.norm(sum(w * to @ moved[: to.shape[1]] for w, to, moved in parts), axis=1)

    @cached_property
    def fitted(self) -> Floats:
        """η at the fitted rows."""
        return self._floored(self.weights @ np.array([one.fitted[0] for one in self.members]))

    @cached_property
    def _to_effects(self) -> list[Floats]:
        """From each member's fixed coefficients."""
        return [
            one.fit.predictor.to_coefficients[one.covariate_columns] * one.fitted[1].mean()
            for one in self.members
        ]

    @cached_property
    def _moved(self) -> list[Floats]:
        """How each member's coefficients move with the same unit errors of the rows."""
        parts = [
            [self._smoothed(member, errors) for member in self.members] for errors in self._probes()
        ]
        return [np.hstack(one) for one in zip(*parts, strict=True)]

    def _probes(self) -> Iterator[Floats]:
        """Each row's own error; or, for many rows, random signs that stand for them all."""
        n_rows, rng = len(self.leader.eta), np.random.default_rng(0)
        count = n_rows if n_rows <= MOST_PROBES else max(FEWEST_PROBES, CHUNK_CELLS // n_rows)
        for part in chunks(count, n_rows):
            width = part.stop - part.start
            if count == n_rows:
                yield np.eye(n_rows, width, -part.start)
            else:
                yield rng.choice([-1, 1], (n_rows, width)) / np.sqrt(count)

    @staticmethod
    def _smoothed(member: Member, errors: Floats) -> Floats:
        factor = member.fit.trial.laplace.mode.factor
        return factor.smooth(np.sqrt(factor.weights.clip(min=0))[:, None] * errors).coefficients

    def _floored(self, values: Floats) -> Floats:
        return values.clip(min=0) if self.is_floored else values
