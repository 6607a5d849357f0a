"""The simulated study of profiles, and the radiosonde application."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from soundings import soundings

from competitors import find_methods
from simulations.applications import radiosondes
from simulations.figures.profiles import curves_panel
from simulations.run.plan import Plan
from simulations.scoring import Batch, score_batch
from simulations.studies import STUDIES
from simulations.trial import InProcess

CONFIG = yaml.safe_load((Path(__file__).parents[2] / "workflow/config.yaml").read_text())
METHODS = ["fdcm", "okfd", "pkfd", "okfd_drift", "pkfd_drift", "fukp"]


@pytest.fixture
def observations(tmp_path):
    X, y = soundings(9, 4, 6, missing=0)
    times = pd.Timestamp("2015-01-01") + pd.to_timedelta(12 * X[:, 2], "h")
    columns = [20 * X[:, 0], 40 + 20 * X[:, 1], times, 900 - 800 * X[:, 3], y + 273]
    table = pd.DataFrame(dict(zip(radiosondes.COLUMNS, columns, strict=True)))
    table.to_csv(tmp_path / "observations.csv", index=False)
    return tmp_path / "observations.csv"


def test_only_models_of_profiles_enter(observations):
    plan = Plan(CONFIG | {"profiles": str(observations.parent)})
    assert plan.methods("profiles") == plan.methods("radiosondes") == METHODS
    assert "radiosondes" in plan.contests
    assert not set(METHODS) & {*plan.methods("cshape"), *plan.methods("pm10")}
    assert "add it with profiles=DIR" in Plan(CONFIG).notes


def test_the_truth_is_that_of_the_grids_rows():
    study = STUDIES["profiles"]
    replicate = study.checked_draw(0)
    batch = Batch(study.name, study.grid, [replicate])
    (row,), field = score_batch(batch, "fdcm", InProcess(find_methods()["fdcm"]))
    about_the_mean_curve = pd.Series(replicate.truth).groupby(study.grid[:, 3]).std().mean()
    assert row["rmse"] < 0.6 * about_the_mean_curve
    assert 0.9 < row["coverage"] < 0.99
    legend = curves_panel(study, replicate, {"fdcm": field}).legends[0]
    assert legend.texts[1].get_text() == f"fdcm: RMSE {row['rmse']:.3f}"


def test_the_contest_holds_out_a_third_of_the_stations(observations):
    batch = radiosondes.contest(observations)
    (replicate,) = batch.replicates
    held, fitted = np.unique(batch.grid[:, 0]), np.unique(replicate.sample.X[:, 0])
    assert (len(held), len(fitted), len(np.union1d(held, fitted))) == (3, 6, 9)
    (row,), _ = score_batch(batch, "okfd", InProcess(find_methods()["okfd"]))
    assert row["rmse"] < 0.3 * replicate.truth.std()
