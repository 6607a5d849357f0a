"""Fits agree with those of sdmTMB, mgcv and PyKrige."""

import io
import json
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import needs_r
from pykrige import OrdinaryKriging

from stpde import Mesh, Model
from stpde.inference.posterior import Posterior

CASES = Path(__file__).with_name("sdmtmb")
COD = Path(__file__).resolve().parents[3] / "shared" / "data" / "pcod" / "sdmtmb"
AS_SDMTMB = "nu=1, anisotropy=False, robin=0, subdivisions=1"
pytestmark = pytest.mark.filterwarnings("error")


def fitted(folder, formula, family):
    mesh = Mesh(*(pd.read_csv(folder / f"{name}.csv") for name in ("nodes", "triangles")))
    table = pd.read_csv(folder / "observations.csv")
    return Model(formula, mesh, family=family, priors=False).fit(table)


def estimates(model):
    """Without the cost of their errors."""
    return model.fit_.reported(model.fit_.values)


def with_known_parameters(model):
    """The peers' standard errors leave out those of the parameters."""
    model.fit_.posterior = Posterior(model.fit_.trial.laplace.mode)
    return model


@pytest.mark.parametrize(
    "name", ["binomial_varying", "gaussian_panel", "nbinom_offset", "tweedie_ar1"]
)
def test_sdmtmb(name):
    case = json.loads((CASES / name / "case.json").read_text())
    model = fitted(CASES / name, case["formula"], case["family"])
    new = pd.read_csv(CASES / name / "expected.csv")
    assert model.converged_
    assert model.log_likelihood_ == pytest.approx(case["log_likelihood"], abs=1e-3)
    assert_allclose(model.predict(new, scale="link"), new.eta, atol=2e-3)
    assert dict(model.coefficients_.estimate) == pytest.approx(case["coefficients"], abs=1e-3)
    owners = {term.pop("term"): term for term in case["terms"]}
    for owner, values in (owners | {case["family"]: case["family_parameters"]}).items():
        found = {name: model.parameters_.estimate[owner, name] for name in values}
        assert found == pytest.approx(values, rel=2e-3)


@pytest.mark.skipif(not COD.is_dir(), reason="the cod survey is not in ../shared/data")
@pytest.mark.parametrize(
    ("axes", "log_likelihood", "values"),
    [
        ("x, y", -6426.9764, {"range": 20.340, "sd": 1.6883, "phi": 12.993, "power": 1.5894}),
        (
            "x, y, survey",
            -6303.0982,
            {"range": 21.120, "sd": 1.9810, "rho": 0.5589, "phi": 11.223, "power": 1.5043},
        ),
    ],
)
def test_sdmtmb_on_the_cod_survey(axes, log_likelihood, values):
    formula = f"density ~ depth_scaled + depth_scaled2 + field({axes}, {AS_SDMTMB})"
    warnings.filterwarnings("ignore", ".*no more than the mesh can show")
    model = fitted(COD, formula, "tweedie")
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-3)
    found = {name: value for (_, name), value in estimates(model).items() if name in values}
    assert found == pytest.approx(values, rel=2e-3)


MGCV = """
d <- read.csv(file("stdin"), stringsAsFactors = TRUE)
inner <- unname(quantile(d$v, 0:7 / 7))
knots <- list(v = c(inner[1] - 3:1, inner, inner[8] + 1:3))
for (y in c("z", "c")) {
  formula <- as.formula(paste(y, "~ w + s(v, bs='bs', k=10, m=c(3, 2)) + s(g, bs='re')"))
  family <- if (y == "z") gaussian() else poisson()
  fit <- mgcv::gam(formula, family, d, method = "REML", knots = knots)
  write.table(cbind(data.frame(predict(fit, se.fit = TRUE)), sum(fit$edf)), col.names = FALSE)
}
"""


@needs_r
def test_mgcv_for_a_spline_and_a_random_effect(panel):
    rng = np.random.default_rng(0)
    eta = (
        np.sin(panel.v)
        + panel.w / 2
        + panel.g.map(dict(zip("abcd", [0, 1, 0.3, 1.4], strict=True)))
    )
    table = panel.assign(z=rng.normal(eta, 0.4), c=rng.poisson(np.exp(eta)))
    output = subprocess.check_output(["Rscript", "-e", MGCV], input=table.to_csv(), text=True)
    results = np.loadtxt(io.StringIO(output), usecols=(1, 2, 3)).reshape(2, -1, 3)
    for y, family, theirs in zip("zc", ["gaussian", "poisson"], results, strict=True):
        model = Model(f"{y} ~ w + s(v, k=10) + (1 | g)", family=family, priors=False).fit(table)
        ours = with_known_parameters(model).predict(table, True, "link")
        assert_allclose(ours, theirs[:, :2].T, atol=1e-3)
        assert model.edf_ == pytest.approx(theirs[0, 2], abs=5e-3)


def test_pykrige_for_the_closed_form(panel):
    table = panel.assign(x=panel.x + panel.w / 5)
    model = Model("z ~ field(x, y, nu=0.5, axis_ratio=2, angle=30)").fit(table)
    p = {name: value for (_, name), value in estimates(model).items()}
    # Its range is where the correlation is exp(−3), along the long axis; ours exp(−2), on average.
    variogram = {
        "psill": p["sd"] ** 2,
        "range": 1.5 * p["range"] * 2**0.5,
        "nugget": p["sigma"] ** 2,
    }
    kriging = OrdinaryKriging(
        table.x, table.y, table.z, "exponential", variogram,
        anisotropy_scaling=2, anisotropy_angle=30, exact_values=False,
    )  # fmt: skip
    x, y = np.linspace([-3, 0], [40, 3], 50).T
    mean, se = with_known_parameters(model).predict({"x": x, "y": y}, True)
    assert_allclose([mean, se**2 + p["sigma"] ** 2], kriging.execute("points", x, y), atol=1e-6)
