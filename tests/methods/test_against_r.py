"""Our ports lose little to the papers' own rivals, mgcv and gstat, on the same samples."""

import subprocess

import numpy as np
import pytest

from benchmarks.against_r import PORTS, has_r, median_rmses
from competitors.parts.correlation import MATERN
from competitors.parts.covariance import fit_to_variogram
from competitors.parts.variogram import PairBins
from simulations.studies import STUDIES

pytestmark = pytest.mark.skipif(
    not has_r(), reason="needs R with mgcv and gstat (Debian: r-cran-mgcv r-cran-gstat)"
)


@pytest.mark.parametrize("method", PORTS)
def test_median_rmse_is_at_most_a_tenth_worse(method):
    ours, theirs = median_rmses(method, STUDIES["cshape"], 3)
    assert ours <= 1.1 * theirs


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
