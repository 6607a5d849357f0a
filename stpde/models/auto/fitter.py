"""Fitting recipes to one table, each from the parameters of an earlier fit."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from stpde.arrays import Floats, Indices, Mask
from stpde.errors import ConvergenceError, InputError, note
from stpde.families import Family, Gaussian
from stpde.formula import Table, parse
from stpde.geometry import Mesh
from stpde.inference.optimiser import MOST_STEPS
from stpde.models.additive import data
from stpde.models.additive.fit import Fit
from stpde.models.additive.problem import Problem
from stpde.models.additive.selection import without_noise
from stpde.models.auto.columns import OFFSET, RESPONSE, Query, T, X, Y, covariate, in_plain_names
from stpde.models.auto.member import Member
from stpde.models.auto.transforms import Transform
from stpde.models.inputs import Observations
from stpde.terms import TERMS

SIZES = ("sd", "sigma")
SIZE_PRIOR_SD = 2.0  # of their logs, about where the search starts, which keeps them off zero
# How much the score may have left to fall, at least and for each row. Predictions need no more.
TOLERANCE, TOLERANCE_PER_ROW = 0.15, 2e-4


TWINS, MOST_SITES_GROUPED = 1e-3, 20_000  # the first as a share of the spacing of even sites
LOOSE_PRIOR_SD = 1.5  # on the anisotropy


class Recipe(NamedTuple):
    """A formula, but for the covariates and the offset that they all have."""

    fields: tuple[str, ...]
    others: tuple[str, ...] = ()
    transform: Transform | None = None
    is_loose: bool = False  # whether the prior allows a strong anisotropy

    def plus(self, terms: Iterable[str]) -> Self:
        return self._replace(others=(*self.others, *terms))


class Candidate(NamedTuple):
    recipe: Recipe
    member: Member

    @property
    def score(self) -> float:
        """Comparable between candidates that have the same fixed effects and transform."""
        return self.member.score

    def value(self, name: str) -> float:
        """A parameter of its first field."""
        return self.member.fit.values_of(0)[name]


class Fitter:
    def __init__(self, observations: Observations, mesh: Mesh | None, family: Family) -> None:
        self.observations, self.family = observations, family
        self.every_row = observations  # of which it may fit only some
        self.mesh = mesh if mesh is not None and mesh.has_boundary else None
        self.support = support = observations.support
        self.n_rows, self.has_time = len(observations.y), support.points.shape[1] > 2
        query = Query(support, observations.covariates, observations.offset)
        columns = query.columns() | {RESPONSE: observations.y}
        frame = f"field({X}, {Y}, {T})" if self.has_time else f"field({X}, {Y})"
        axes = data.axes_of(parse(f"{RESPONSE} ~ {frame}", TERMS))
        self.rows = query.rows(Table.read(columns, list(columns)), axes)

    @property
    def n_sites(self) -> int:
        return len(self.sites[0])

    @property
    def sites(self) -> tuple[Floats, Indices]:
        return self.support.sites

    @cached_property
    def groups(self) -> Indices:
        """Each row's site, with sites that all but meet as one: they are held out together."""
        sites, site = self.sites
        if len(sites) > MOST_SITES_GROUPED:
            return site
        reach = TWINS * np.ptp(sites, axis=0).max() / np.sqrt(len(sites))
        gaps, nearest = KDTree(sites).query(sites, [2])
        near = np.flatnonzero(gaps < reach)
        links = sparse.coo_array((np.ones(len(near)), (near, nearest[near, 0])), (len(sites),) * 2)
        return connected_components(links, directed=False)[1][site]

    @cached_property
    def times(self) -> Floats:
        return np.unique(self.support.points[:, 2:])

    @property
    def revisits_sites(self) -> bool:
        return self.support.regions is None and self.n_rows > 1.25 * self.n_sites

    def among(self, kept: Mask) -> "Fitter":
        """On some of the rows; or on all, if those lack what tells a covariate's effect."""
        if kept.all():
            return self
        some = self.observations.take(kept)
        spreads = some.covariates.std(axis=0)
        if not spreads.all() or np.ptp(some.y) == 0:
            return self
        standard = (some.covariates - some.covariates.mean(axis=0)) / spreads
        if len(spreads) and np.linalg.matrix_rank(standard, 1e-5) < len(spreads):
            return self
        fitter = Fitter(some, self.mesh, self.family)
        fitter.every_row = self.every_row
        return fitter

    def problem(self, recipe: Recipe) -> Problem:
        observations, transform = self.observations, recipe.transform
        terms = [*map(covariate, range(observations.covariates.shape[1]))]
        terms += [f"offset({OFFSET})"] * bool(observations.offset.any())
        left = f"{transform.name}({RESPONSE})" if transform else RESPONSE
        right = " + ".join([*terms, *recipe.fields, *recipe.others]) or "1"
        return self.problem_of(f"{left} ~ {right}")

    def problem_of(self, text: str) -> Problem:
        formula = parse(text, TERMS)
        response = data.read_response(formula, self.rows, self.observations.weights, self.family)
        return Problem(formula, self.mesh, self.family, True, data.Data(self.rows, response))

    def unfitted(self, recipe: Recipe, like: Member | None = None) -> Fit:
        problem = self.problem(recipe)
        effects = [problem.effect(number, {}) for number in range(len(problem.formula.calls))]
        is_warm = (
            like and len(like.fit.eta) == self.n_rows and not isinstance(self.family, Gaussian)
        )
        fit = Fit(problem, effects, like.fit.eta if like and is_warm else problem.start)
        spreads = dict.fromkeys(SIZES, SIZE_PRIOR_SD)
        spreads |= dict.fromkeys(("a", "b") if recipe.is_loose else (), LOOSE_PRIOR_SD)
        fit.parameters = [
            replace(one, prior=(one.start, spreads[one.name])) if one.name in spreads else one
            for one in fit.parameters
        ]
        return fit

    def cost(self, recipe: Recipe) -> float:
        """Of one step of the search, in operations."""
        return self.unfitted(recipe).route.cost

    def fitted(
        self,
        recipe: Recipe,
        like: Candidate | None = None,
        starts: dict[tuple[int, str], float] | None = None,
        most_steps: int = MOST_STEPS,
    ) -> Candidate:
        """From the parameters of one `like` it, and any `starts` by a term's number and a name."""
        fit = self.unfitted(recipe, like and like.member)
        values = _starts(fit, like.member.fit if like else None, starts or {})
        if fit.problem.is_exact:
            fit.fix(without_noise(fit))
        elif most_steps:
            fit.maximise(values, max(TOLERANCE, TOLERANCE_PER_ROW * self.n_rows), most_steps)
        else:
            fit.fix(values)
        return Candidate(recipe, Member(fit))

    def tried(
        self, recipe: Recipe, like: Candidate, starts: dict[tuple[int, str], float] | None = None
    ) -> list[Candidate]:
        """As `fitted`, for one that the average can do without."""
        try:
            return [self.fitted(recipe, like, starts)]
        except (InputError, ConvergenceError) as error:
            note(in_plain_names(f"The average leaves out a model with {recipe.fields[0]}: {error}"))
            return []


def _starts(fit: Fit, like: Fit | None, given: dict[tuple[int, str], float]) -> Floats:
    known = {}
    if like is not None:
        # Under another transform, sizes change as the residuals do.
        spreads = [np.std(one.problem.residuals) for one in (fit, like)]
        is_alike = fit.problem.formula.response == like.problem.formula.response
        for k, (one, value) in enumerate(zip(like.parameters, like.values, strict=True)):
            is_rescaled = one.name in SIZES and not is_alike
            known[like.owner(k), one.name] = value * (spreads[0] / spreads[1] if is_rescaled else 1)
    known |= {(fit.effects[number].label, name): value for (number, name), value in given.items()}
    return np.array(
        [
            np.clip(known.get((fit.owner(k), one.name), one.start), one.lower, one.upper)
            for k, one in enumerate(fit.parameters)
        ]
    )
