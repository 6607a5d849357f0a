"""Our ports lose little to the papers' own rivals, mgcv and gstat, on the same samples."""

import subprocess

import numpy as np
import pytest
from oracles import needs_r
from problems import ELL, KNOTS, in_space_time

from competitors import Sample, find_methods
from competitors.parts.correlation import MATERN
from competitors.parts.covariance import fit_to_variogram
from competitors.parts.variogram import PairBins
from simulations.scoring import Batch, score_batch
from simulations.studies import STUDIES
from simulations.trial import InProcess
from stpde.arrays import distinct_sites

pytestmark = needs_r


def scores(method, name, count):
    """At every seventh site of the grid, since R is slow to predict."""
    study = STUDIES[name]
    scored = distinct_sites(study.grid)[1] % 7 == 0
    replicates = [one._replace(truth=one.truth[scored]) for one in map(study.draw, range(count))]
    batch = Batch(name, study.grid[scored], replicates)
    # mgcv is slow too on the full basis, so it keeps to about 60 functions on the papers' 7 knots.
    sizes = {"most_coefficients": 500 if "soap" in method else 420}
    sizes["_knots_in_time"] = lambda self, sample: 7 if sample.has_time else 1
    kind = type(method, (find_methods()[method],), sizes)
    rows = score_batch(batch, method, InProcess(kind))[0]
    assert [row["reason"] for row in rows] == [""] * count
    return rows


@pytest.mark.parametrize(
    ("port", "original"), [("tps", "mgcv_tps"), ("soap", "mgcv_soap"), ("krig_st", "gstat_st")]
)
def test_median_rmse_is_at_most_a_tenth_worse(port, original):
    ours, theirs = (
        np.median([row["rmse"] for row in scores(method, "cshape", 3)])
        for method in (port, original)
    )
    assert 0.75 * theirs <= ours <= 1.1 * theirs


def test_the_thin_plate_has_mgcvs_effect_and_intervals():
    (ours,), (theirs,) = (scores(method, "matern_covariate", 1) for method in ["tps", "mgcv_tps"])
    for name in ["rmse", "beta", "beta_se", "edf", "interval_score", "crps"]:
        assert ours[name] == pytest.approx(theirs[name], rel=0.02), name


def test_mgcv_has_our_noise_variance_and_holds_its_last_field():
    sample = Sample(*in_space_time("gaps", 20), ELL, True)
    ours, theirs = (find_methods()[name]() for name in ["tps", "mgcv_tps"])
    ours.rank_in_space_time, theirs.most_coefficients = 10, 10 * len(KNOTS)
    for method in (ours, theirs):
        method.fit(sample)
    assert theirs.noise_variance() == pytest.approx(ours.noise_variance(), rel=0.1)
    last, later = theirs.predict(np.array([[0.2, 0.2, KNOTS[-1]], [0.2, 0.2, 99]]))
    assert last == later


def test_the_isotropic_variogram_fit_is_gstats(tmp_path):
    sample = STUDIES["matern"].draw(0).sample
    np.savetxt(tmp_path / "data.txt", np.column_stack([sample.X, sample.y]))
    script = """
        v <- gstat::variogram(V3 ~ 1, ~ V1 + V2, read.table("data.txt"))
        m <- gstat::fit.variogram(v, gstat::vgm(1, "Mat", 0.7, 0.05, kappa = 2))
        cat(m$psill, 2 * m$range[2])"""
    theirs = subprocess.check_output(["Rscript", "-e", script], cwd=tmp_path, text=True)
    model = fit_to_variogram(MATERN, PairBins(sample.X).variogram(sample.y))
    ours = [model.nugget, model.sill, np.sqrt(model.ranges[0, 0])]
    assert ours == pytest.approx([float(value) for value in theirs.split()], rel=0.01)


def test_the_thin_plate_by_reml_is_mgcvs(tmp_path):
    sample = STUDIES["matern"].draw(0).sample
    np.savetxt(tmp_path / "data.txt", np.column_stack([sample.X, sample.y]))
    script = """
        smooth <- mgcv::gam(V3 ~ s(V1, V2, k = 200), data = read.table("data.txt"), method = "REML")
        cat(fitted(smooth))"""
    theirs = subprocess.check_output(["Rscript", "-e", script], cwd=tmp_path, text=True)
    ours = find_methods()["tps_reml"]()
    ours.fit(sample)
    assert ours.predict(sample.X) == pytest.approx(np.array(theirs.split(), float), abs=0.005)
