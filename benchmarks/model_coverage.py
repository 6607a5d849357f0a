"""How often `Model`'s 95% intervals hold the truth, on data drawn from the model.

python -m benchmarks.model_coverage [REPLICATES [DESIGN ...]]
"""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import kv

from stpde import Model, SmoothingWarning
from stpde.arrays import Floats
from stpde.families import ALL_FAMILIES
from stpde.linalg.threads import blas_threads

REPLICATES, NEW_SITES = 200, 40
FIELD, IN_TIME = "field(x, y)", "field(x, y, t)"
Parameters = dict[str, float]


def matern(table: pd.DataFrame, p: Parameters) -> Floats:
    """With ν = 1, which the fits are not told."""
    z = (np.sqrt(8) / p["range"] * cdist(table[["x", "y"]], table[["x", "y"]])).clip(min=1e-12)
    return z * kv(1, z)


CORRELATIONS: dict[str, Callable[[pd.DataFrame, Parameters], Floats]] = {
    FIELD: matern,
    IN_TIME: lambda table, p: matern(table, p) * p["rho"] ** cdist(table[["t"]], table[["t"]]),
    "(1 | site)": lambda table, _: cdist(table[["site"]], table[["site"]]) == 0,
}


class Design(NamedTuple):
    """Sites lie at random in the unit square, and each is seen at every time."""

    family: str
    noise: Parameters
    terms: dict[str, Parameters]
    n_sites: int
    n_times: int = 1
    intercept: float = 1
    trials: int = 1
    has_spline: bool = False

    @property
    def formula(self) -> str:
        return " + ".join(["z ~ w", *self.terms, *(["s(v)"] if self.has_spline else [])])


SMOOTH = {FIELD: {"range": 0.3, "sd": 0.8}}
DESIGNS = {
    "gaussian panel": Design(
        "gaussian", {"sigma": 0.3},
        {**SMOOTH, "(1 | site)": {"sd": 0.4}, IN_TIME: {"range": 0.5, "sd": 0.6, "rho": 0.6}},
        n_sites=40, n_times=6,
    ),
    "negative binomial": Design("negative_binomial", {"theta": 4}, SMOOTH, 150),
    "binomial": Design("binomial", {}, SMOOTH, 150, intercept=-0.5, trials=5),
    "tweedie in time": Design(
        "tweedie", {"phi": 2, "power": 1.5}, {IN_TIME: {"range": 0.4, "sd": 0.8, "rho": 0.6}},
        n_sites=50, n_times=5,
    ),
    "censored": Design("censored_gaussian", {"sigma": 0.4}, SMOOTH, 150),
    "poisson with spline": Design("poisson", {}, SMOOTH, 150, has_spline=True),
}  # fmt: skip
SLOPE, DETECTION_LIMIT = 0.5, 0.7


def draw(design: Design, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The observed rows, and rows at new sites at the last time or the next. Both hold `eta`."""
    n, family = design.n_sites, ALL_FAMILIES[design.family]
    site = np.r_[np.tile(np.arange(n), design.n_times), n + np.arange(NEW_SITES)]
    x, y = rng.random((2, n + NEW_SITES))[:, site]
    t = np.r_[np.repeat(np.arange(design.n_times), n), design.n_times - np.arange(NEW_SITES) % 2]
    w, v = rng.normal(size=len(site)), rng.random(len(site))
    table = pd.DataFrame({"site": site, "x": x, "y": y, "t": t, "w": w, "v": v})
    covariance = sum(p["sd"] ** 2 * CORRELATIONS[k](table, p) for k, p in design.terms.items())
    eta = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(w))) @ rng.normal(size=len(w))
    eta += design.intercept + SLOPE * w
    if design.has_spline:
        curve = 0.7 * np.sin(2 * np.pi * v)
        eta += curve - curve[site < n].mean()
    trials = np.full(len(w), float(design.trials))
    z = family.sample(eta, trials, np.array([*design.noise.values()], float), rng)
    table = table.assign(eta=eta, trials=trials, z=z)
    observed = table[site < n]
    if family.takes_censored:
        text = observed.z.astype(str).where(observed.z > DETECTION_LIMIT, f"<{DETECTION_LIMIT}")
        observed = observed.assign(z=text)
    return observed, table[site >= n]


@blas_threads()
def hits(design: Design, seed: int) -> dict[str, float]:
    """The share of each kind of interval that holds the truth, in one replicate."""
    rng, family = np.random.default_rng(seed), ALL_FAMILIES[design.family]
    observed, new = draw(design, rng)
    with warnings.catch_warnings(action="ignore", category=SmoothingWarning):
        model = Model(design.formula, family=design.family).fit(observed, "trials")
    eta, se = model.predict(new, return_std=True, scale="link")
    lower, upper = model.prediction_interval(new, sample_weight="trials").T
    # Discrete intervals hold more than their level, so take each response's place within its step.
    both, steps = pd.concat([new, new]), np.r_[new.z - 1e-3, new.z]
    before, upto = 1 - model.exceedance(both, steps, noise=True, sample_weight="trials").reshape(
        2, -1
    )
    place = rng.uniform(before, np.maximum(before, upto))
    truths = {(term, name): p[name] for term, p in design.terms.items() for name in p}
    truths |= {(design.family, name): value for name, value in design.noise.items()}
    return {
        "intercept": _holds(model.coefficients_.loc[["Intercept"]], design.intercept),
        "slope": _holds(model.coefficients_.loc[["w"]], SLOPE),
        "predictor": np.mean(np.abs(eta - new.eta) <= 1.96 * se),
        "observation": np.mean((lower <= new.z) & (new.z <= upper)),
        "randomised": np.mean(np.abs(place - 0.5) <= 0.475),
        "total": _holds(model.total(new), family.mean(new.eta.to_numpy()).sum()),
        "parameters": _holds(model.parameters_.loc[[*truths]], np.array([*truths.values()])),
    }


def _holds(intervals: pd.DataFrame, truth: Floats | float) -> float:
    """An interval that is missing counts as a miss."""
    return float(np.mean((intervals.lower <= truth) & (truth <= intervals.upper)))


def coverage(names: list[str], replicates: int) -> pd.DataFrame:
    with ProcessPoolExecutor() as pool:
        shares = {
            name: pd.DataFrame(pool.map(partial(hits, DESIGNS[name]), range(replicates))).mean()
            for name in names
        }
    return 100 * pd.DataFrame(shares).T


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else REPLICATES
    print(coverage(sys.argv[2:] or [*DESIGNS], count).round(1).to_string())
