"""Agreement with fdaPDE's output."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import stpde

FOLDER = Path(__file__).parents[1] / "reference"
SETTINGS = ["lambda_s", "lambda_t", "knots", "penalty", "time_quadrature", "family", "times"]
CASES = sorted(path.parent.name for path in FOLDER.glob("*/case.json"))


def table(name, part):
    return pd.read_csv(FOLDER / name / f"{part}.csv")


def operator_of(name, case):
    terms = {key: case[key] for key in ["diffusion", "advection", "reaction"] if key in case}
    if case.get("diffusion") == "diffusion.csv":
        entries = table(name, "diffusion")[["kxx", "kxy", "kxy", "kyy"]]
        terms["diffusion"] = entries.to_numpy().reshape(-1, 2, 2)
    if "forcing" in case:
        terms["forcing"] = table(name, "forcing").value
    if "dirichlet" in case:
        known = table(name, "dirichlet")
        terms["dirichlet"] = stpde.Dirichlet(known.value, where=known.node)
    return stpde.Operator(**terms)


def fit_case(name, **changes):
    case = json.loads((FOLDER / name / "case.json").read_text(encoding="utf-8"))
    settings = {key: case[key] for key in SETTINGS if key in case}
    if case["model"] == "Parabolic":
        settings["lambda_s"] = case["lambda_s_time_integral"]
        settings["initial"] = table(name, "initial_condition").value
    mesh = stpde.Mesh(table(name, "nodes"), table(name, "triangles"))
    settings |= {"operator": operator_of(name, case)} | changes
    model, data = getattr(stpde, case["model"])(mesh, **settings), table(name, "observations")
    if "regions" not in case:
        return model.fit(data.drop(columns="z"), data.z), case
    triangles = shapely.polygons(mesh.nodes[mesh.triangles])
    members = table(name, "regions").groupby("region").triangle
    regions = {number: shapely.union_all(triangles[own]) for number, own in members}
    return model.fit_areal(data.region.map(regions), data.z, times=data.get("t")), case


def agree(ours, theirs):
    assert_allclose(ours, theirs, rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_field_and_summaries(name):
    model, case = fit_case(name)
    expected = table(name, "expected")
    agree(model.field(expected.drop(columns="f")), expected.f)
    for key in {"edf", "gcv", "sigma2", "beta", "beta_se"} & case.keys():
        agree(getattr(model, f"{key}_"), case[key])


def test_all_fifteen_cases_are_here():
    assert len(CASES) == 15


def test_fdapde_halves_the_poisson_deviance():
    model, case = fit_case("sr_poisson")
    agree(model.gcv_ / 2, case["fdapde_only"]["gcv"])


def test_intervals_and_standard_errors_of_the_field():
    model, case = fit_case("sr_covariates")
    expected = table("sr_covariates", "expected_se")
    agree(model.field_se(expected[["x", "y"]], kind="sampling"), expected.se)
    agree(model.beta_interval(), case["beta_ci"])


def test_gcv_curve_and_its_optimum():
    best, case = fit_case("sr_covariates", lambda_s=None)
    curve = case["gcv_curve"]
    fits = [fit_case("sr_covariates", lambda_s=value)[0] for value in curve["lambda_s"]]
    agree([fit.edf_ for fit in fits], curve["edf"])
    agree([fit.gcv_ for fit in fits], curve["gcv"])
    assert best.gcv_ < min(curve["gcv"])


def test_standard_errors_with_gaps_differ_only_by_the_count_of_rows():
    model, case = fit_case("st_covariates_missing")
    theirs = case["fdapde_only"]
    ratio = (case["n"] - model.edf_) / (theirs["n"] - model.edf_)
    agree(model.sigma2_ * ratio, theirs["sigma2"])
    agree(model.beta_se_ * np.sqrt(ratio), theirs["beta_se"])
