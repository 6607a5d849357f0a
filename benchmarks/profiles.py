"""F-DCM on data drawn from it: python -m benchmarks.profiles [recovery | speed [COMPONENTS]]"""

import resource
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd

from simulations.fields.profiles import Atmosphere
from stpde.arrays import Floats
from stpde.functional import FDCM
from stpde.functional.dcm.model import Parameters
from stpde.functional.dcm.posterior import Posterior
from stpde.functional.matern import Matern
from stpde.progress import progress

THESIS = {"n_sites": 83, "n_times": 365, "n_basis": 10}
MISSING, N_NEW_SITES, N_REPLICATES = 2 / 3, 20, 30


def replicate(
    seed: int, n_sites: int, n_times: int, n_basis: int, missing: float
) -> tuple[dict[str, float], dict[str, Floats]]:
    """Scores at new stations, and each parameter's error in units of its standard error."""
    rng, air = np.random.default_rng(seed), Atmosphere(n_basis)
    sites = rng.random((n_sites + N_NEW_SITES, 2))
    curves = air.coefficients(sites, n_times, rng)
    model = FDCM(knots=air.knots).fit(
        *air.observe(sites[:n_sites], curves[:, :n_sites], missing, rng)
    )
    X, truth = air.measure(sites[n_sites:], curves[:, n_sites:], np.linspace(0, 1, 12))
    mean, se = model.predict(X, return_std=True)
    best = with_true_parameters(model, air, X)
    X, measured = air.observe(sites[n_sites:], curves[:, n_sites:], missing, rng)
    low, high = model.prediction_interval(X).T
    scores = {
        "rmse ratio": np.linalg.norm(mean - truth) / np.linalg.norm(best - truth),
        "coverage of curves": np.mean(np.abs(mean - truth) < 1.959964 * se),
        "coverage of measurements": np.mean((low < measured) & (measured < high)),
        "true order chosen": model.nu_[0] == 0.5,
        "iterations": model.n_iter_,
    }
    errors = {}
    for name, (estimate, spread) in model.estimates().items():
        free = np.tril(spread) != 0 if name in ("innovation", "correlation") else spread != 0
        errors[name] = (estimate - air.parameters[name])[free] / spread[free]
    return {name: float(value) for name, value in scores.items()}, errors


def with_true_parameters(model: FDCM, air: Atmosphere, X: Floats) -> Floats:
    """The best predictions that there are from the model's data, with β known too."""
    true, predictor = air.parameters, model.predictor_
    spatial = true["correlation"] * np.outer(true["alpha"], true["alpha"])
    known = Parameters(
        spatial, true["innovation"], true["sigma2"], true["range"], true["transition"]
    )
    panel = replace(predictor.posterior.panel, families=(Matern(0.5, geographic=False),))
    best = replace(predictor, posterior=Posterior(panel, known))
    change = predictor.regression.to_user(air.n_basis)
    beta = np.linalg.solve(change, np.r_[true["intercept"], true["beta"].ravel()])
    best.posterior.to_residual[:-1] += best.posterior.beta - beta
    best.posterior.beta = beta
    return best.at_rows(X)[0]


def recovery() -> None:
    runs = [
        replicate(seed, missing=MISSING, **THESIS)
        for seed in progress(range(N_REPLICATES), "Fitting")
    ]
    print(pd.DataFrame([scores for scores, _ in runs]).agg(["mean", "min", "max"]).T.round(4))
    rows = {}
    for name in runs[0][1]:
        z = np.concatenate([errors[name] for _, errors in runs])
        rows[name] = [len(z), z.mean(), np.sqrt(np.mean(z**2)), np.mean(np.abs(z) < 1.959964)]
    print(pd.DataFrame(rows, ["estimates", "mean z", "rms z", "coverage"]).T.round(3))


def speed(n_components: int = 1) -> None:
    rng, air = np.random.default_rng(0), Atmosphere(THESIS["n_basis"])
    sites = rng.random((THESIS["n_sites"], 2))
    X, y = air.observe(sites, air.coefficients(sites, THESIS["n_times"], rng), MISSING, rng)
    wall, cpu = time.perf_counter(), time.process_time()
    model = FDCM(air.n_basis, n_components=n_components).fit(X, y)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    mebibytes = peak / 2 ** (20 if sys.platform == "darwin" else 10)
    print(
        f"{len(model.profiles_):,} profiles, {model.n_iter_} iterations: {wall:.1f} s, "
        f"{cpu:.1f} CPU s, peak {mebibytes:.0f} MiB"
    )


if __name__ == "__main__":
    if "recovery" not in sys.argv:
        speed(*map(int, sys.argv[2:]))
    if "speed" not in sys.argv:
        recovery()
