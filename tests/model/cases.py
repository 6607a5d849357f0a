"""Random combinations of terms and families on small tables, each with its oracle."""

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
import shapely
from model import oracle
from scipy import sparse

from stpde import Mesh, Model, SmoothingWarning
from stpde.backends.routes import routes
from stpde.families import ALL_FAMILIES
from stpde.inference.uncertainty import Uncertainty
from stpde.models.additive.fit import Fit
from stpde.terms import BasisTerm, Parameter


def with_tiny_triangles(mesh):
    """Three of them, in the middle of the first triangle."""
    outer, inner = mesh.triangles[0], len(mesh.nodes) + np.arange(3)
    centre, following = mesh.nodes[outer].mean(axis=0), np.roll(inner, -1)
    nodes = np.r_[mesh.nodes, centre + (mesh.nodes[outer] - centre) / 150, [centre]]
    ring = np.r_[np.c_[outer, np.roll(outer, -1), following], np.c_[outer, following, inner]]
    return nodes, np.r_[mesh.triangles[1:], ring, np.c_[inner, following, [len(nodes) - 1] * 3]]


FAMILIES = sorted(ALL_FAMILIES)
SHORE = Mesh.from_polygon(shapely.box(0, 0, 4, 3) - shapely.box(1.8, 2.2, 2.2, 3), n_nodes=24)
# On so uneven a mesh, the operator's square is not formed outright.
FRAME = Mesh(*with_tiny_triangles(SHORE), has_boundary=False)
TIMES = [np.arange(5.0), np.array([0, 2, 4, 8, 10.0]), np.array([0.3, 1, 1.45, 3.1, 4])]
NOISE = {"sigma": 0.4, "df": 5, "theta": 4, "shape": 5, "phi": 1, "power": 1.4}


class Bumps(BasisTerm):
    """As a user would write a term: Gaussian bumps, whose heights are tied to their neighbours'."""

    name, parameters = "bumps", (Parameter("tie", 1, 0.01, 100),)

    def __init__(self, context, v):
        super().__init__(context)
        self.v = v

    def design(self, rows):
        return bumps(rows.numbers(self.v))

    def precision(self, tie):
        return sparse.csr_array(ties(tie))


def bumps(v):
    return np.exp(-((np.asarray(v)[:, None] - np.linspace(0, 6, 7)) ** 2))


def ties(tie):
    differences = np.diff(np.eye(7), axis=0)
    return np.eye(7) + tie * differences.T @ differences


class Term(NamedTuple):
    text: str  # without its closing bracket
    kernel: Callable
    degree: int = -1  # of its unpenalised polynomial in v
    by: str | None = None

    def __str__(self):
        return f"{self.text}, by={self.by})" if self.by else f"{self.text})"

    def covariance(self, table, p):
        scale = {None: 1, "w": np.outer(table.w, table.w), "f": oracle.same(table.f)}[self.by]
        return p["sd"] ** 2 * scale * self.kernel(table, p)

    def columns(self, table):
        v = table.v - table.v[table.fitted].mean()
        scales = {None: [1], "w": [table.w], "f": [table.f == level for level in "ab"]}[self.by]
        return [scale * v**power for scale in scales for power in range(self.degree + 1)]


def field(rng, mesh, dynamics, exact):
    options = {"anisotropy": bool(rng.integers(2))}
    if exact:
        options |= {"barrier": False} | [{}, {"nu": 0.5}, {"nu": 2.5}][rng.integers(3)]
        in_space = oracle.on_plane
    else:
        parts, constant = int(rng.choice([1, 1, 1, 2])), bool(rng.random() < 0.25)
        options |= {"nu": [0.5, 1, 1.5, 2, 3][rng.integers(5)], "subdivisions": parts}
        options |= {"constant_variance": constant} | [{}, {"robin": 0}][rng.integers(2)]
        in_space = partial(oracle.on_mesh, mesh=mesh.subdivided(parts), constant_variance=constant)
    listed = ", ".join(f"{name}={value}" for name, value in options.items())
    if not dynamics:
        return Term(f"field(x, y, {listed}", in_space)
    return Term(
        f"field(x, y, t, dynamics={dynamics!r}, {listed}",
        lambda table, p: in_space(table, p) * oracle.in_time(table, p, dynamics),
    )


def random_terms(rng, mesh, areal):
    def any_field(dynamics):
        return field(rng, mesh, dynamics, mesh is None or (not areal and rng.random() < 0.2))

    def bump_kernel(table, p):
        return bumps(table.v) @ np.linalg.solve(ties(p["tie"]), bumps(table.v).T)

    terms = [
        any_field(None),
        any_field(str(rng.choice(["iid", "ar1", "rw"]))),
        Term("s(v, k=7", lambda table, _: oracle.spline(table, 7), 1),
        Term("s(v, k=6, period=2.5", lambda table, _: oracle.spline(table, 6, 2.5), 0),
        Term("group(g", lambda table, _: oracle.same(table.g)),
        Term("ar1(t", partial(oracle.in_time, dynamics="ar1")),
        Term("rw(t", partial(oracle.in_time, dynamics="rw")),
        Term("bumps(v", bump_kernel),
    ]
    odds = np.array([3, 4, 1, 1, 1, 1, 1, 1]) / 13
    chosen = [*rng.choice(len(terms), rng.integers(1, 4), replace=False, p=odds)]
    if areal and min(chosen) > 1:
        chosen.append(0)
    return [
        terms[k]._replace(by=[None, None, "w", None if k == 1 else "f"][rng.integers(4)])
        for k in chosen
    ]


class Case:
    """`table` holds the fitted rows, and then new ones of each awkward kind."""

    def __init__(self, seed, family=None, n=45):
        self.seed, rng = seed, np.random.default_rng(seed)
        self.family = family or FAMILIES[seed % len(FAMILIES)]
        self.mesh = [None, SHORE, FRAME][rng.integers(3)]
        areal = self.mesh is not None and rng.random() < 0.3
        self.terms = random_terms(rng, self.mesh, areal)
        self.in_space = any("(x, y" in term.text for term in self.terms)
        self.in_time = any("(t" in term.text or ", t," in term.text for term in self.terms)
        self.has_intercept = rng.random() < 0.85
        self.formula = f"z ~ {int(self.has_intercept)} + u + offset(o) + " + " + ".join(
            map(str, self.terms)
        )

        times = TIMES[rng.integers(3)]
        sites = rng.uniform([0.3, 0.3], [3.7, 1.9], (17, 2))
        if self.mesh is not SHORE:
            sites[-3:] = [[4.4, 1], [4.6, 1.3], [-90, 70]]
        site = np.r_[rng.permutation(n) % 11, 0, 1, 2, 2, 11, 11, 12:17]
        later = [times[0], -1.7, -0.4, 0.6, 2.2, times[2], 3.6, 10.9, 10.9, 14.2, times[1]]
        m = len(site)
        self.table = table = pd.DataFrame(sites[site], columns=["x", "y"]).assign(
            t=np.r_[times[rng.permutation(n) % 5], later],
            v=np.r_[rng.uniform(0, 6, n), np.linspace(-1, 8, m - n)],
            g=[*rng.choice([*"pqrs"], n), *"pqxxyrspqrs"],
            f=[*rng.permutation([*"ab"] * n)[:n], *"abababababa"],
            w=rng.normal(0.5, 0.6, m), u=rng.normal(size=m), o=rng.normal(0, 0.3, m),
            weight=rng.integers(1, 5, m) if rng.random() < 0.6 else 1,
            fitted=np.arange(m) < n, region=None, until=np.nan,
        )  # fmt: skip
        if not any(term.by == "f" and term.degree >= 0 for term in self.terms):
            table.loc[m - 2, "f"] = "unseen"
        boxes = shapely.box(*(sites - 0.25).T, *(sites + [0.2, 0.28]).T)[site.clip(max=13)]
        lengths = np.where(table.fitted, rng.choice([0.5, 1.25], m), rng.uniform(0.2, 3, m))
        for name, values, possible, in_fit in [
            ("region", boxes, self.in_space, areal),
            ("until", table.t + lengths, self.in_time, rng.random() < 0.3),
        ]:
            in_new = rng.random() < (0.6 if in_fit else 0.2)
            table[name] = np.where(
                possible & np.where(table.fitted, in_fit, in_new), values, table[name]
            )
        eta = (
            0.5 + table.o + 0.3 * table.u + np.sin(table.x + table.t / 2) / 2 + np.cos(table.v) / 3
        )
        table["y_"] = oracle.sample(
            self.family, eta.to_numpy(), table.weight.to_numpy(), NOISE, rng
        )
        table["side"], table["z"] = 0, table.y_
        if self.family == "censored_gaussian":
            table["side"] = (table.y_ > 1.4) * 1 - (table.y_ < 0.2)
            table["y_"] = table.y_.clip(0.2, 1.4)
            table["z"] = [
                f"{'_><'[side]}{y!r}".lstrip("_")
                for side, y in zip(table.side, table.y_, strict=True)
            ]
        self.data, self.new, self.n = table[:n], table[n:], n

    def __repr__(self):
        return f"{self.family}: {self.formula}"

    @staticmethod
    def supports(table):
        """The arguments that give the rows' regions and intervals."""
        names = {"regions": "region", "until": "until"}
        return {key: name for key, name in names.items() if table[name].notna().all()}

    def model(self, route=None):
        """At random values of the parameters, which are taken as known."""

        def at_random(problem):
            effects = [problem.effect(k, {}) for k in range(len(self.terms))]
            fit, rng = Fit(problem, effects, problem.start), np.random.default_rng(self.seed)
            self.routes = routes(
                [one.prior for one in effects],
                fit.predictor.design(problem.data.rows),
                problem.family.log_concave,
            )
            if route:
                fit.route = self.routes[route]
            box = fit.coordinates
            x = box.of([NOISE.get(one.name, one.start) for one in fit.parameters])
            x += rng.uniform(-1, 1, len(x)) * [
                5 if fit.parameters[k].name == "rho" else 0.9 for k in box.free
            ]
            fit.values = box.values(x.clip(box.lower + 0.01, box.upper - 0.01))
            fit.eta = fit.trial.laplace.mode.eta
            fit.uncertainty = Uncertainty(fit.estimation, fit.trial, np.ones(len(x), bool))
            return fit

        model = Model(self.formula, self.mesh, family=self.family)
        with patch("stpde.models.additive.model.best_fit", at_random), warnings.catch_warnings():
            warnings.simplefilter("ignore", SmoothingWarning)
            return model.fit(self.data, "weight", **self.supports(self.data))

    @cached_property
    def fitted(self):
        return self.model()

    @cached_property
    def parameters(self):
        """Each term's, and then the family's."""
        fit = self.fitted.fit_
        reported = fit.reported(fit.values)
        owners = [*(effect.label for effect in fit.effects), self.family]
        return [{name: v for (of, name), v in reported.items() if of == one} for one in owners]

    @cached_property
    def covariances(self):
        pairs = zip(self.terms, self.parameters, strict=False)
        return [term.covariance(self.table, p) for term, p in pairs]

    def log_density(self, rows, eta):
        y, w, side = rows[["y_", "weight", "side"]].to_numpy(float).T
        return oracle.log_density(self.family, y, w, side, eta, self.parameters[-1])

    @cached_property
    def exact(self):
        table, X = self.table, np.empty((len(self.table), 0))
        columns = [np.ones(len(table))] * self.has_intercept + [table.u]
        for column in columns + [one for term in self.terms for one in term.columns(table)]:
            if np.linalg.matrix_rank(np.c_[X, column][: self.n]) > X.shape[1]:
                X = np.c_[X, column]
        start = self.fitted.fit_.eta + 0.002  # Student's posterior may have several modes
        return oracle.Laplace(
            sum(self.covariances),
            X,
            table.o.to_numpy(),
            partial(self.log_density, self.data),
            start,
        )
