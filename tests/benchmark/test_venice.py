"""The papers' figures for the Venice waste data."""

import pandas as pd
import pytest

from simulations.applications.venice import analyse


@pytest.mark.filterwarnings("error::stpde.SmoothingWarning")
def test_both_analyses(venice_folder, tmp_path):
    analyse(venice_folder / "observations.csv", venice_folder / "boundary.geojson", tmp_path)
    article, report = pd.read_csv(tmp_path / "beta.csv").itertuples()
    assert report.nodes == 418
    assert report.beta == pytest.approx(30.54628, abs=5e-6)
    assert (report.lower, report.upper) == pytest.approx((14.3158, 46.7767), abs=5e-5)
    assert article.beta == pytest.approx(39.7, rel=0.1)
    assert {path.name for path in tmp_path.iterdir()} >= {"maps.png", "towns.png"}
    assert pd.read_csv(tmp_path / "claims.csv").verdict.tolist() == ["holds"] * 2
