"""The F-DCM thesis's equation 4.1, as the radiosonde application fits it."""

import joint_gaussian as joint
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from soundings import soundings

from simulations.applications.radiosondes import case_study, with_latitude_and_season

ROWS, ANOMALY = soundings(7, 12, 4, missing=0)
X = pd.DataFrame(ROWS[:, :4] * [20, 20, 30, 1] + [0, 40, 0, 0], columns=["lon", "lat", "day", "u"])
SEASON = 40 * np.cos(2 * np.pi * (X["day"] - 200) / 365.25)
y = ANOMALY + SEASON - 0.5 * X["lat"]


def test_the_season_is_the_annual_cycle_of_the_known_rows():
    known = (X["lon"] < X["lon"].max()).to_numpy()
    table = with_latitude_and_season(X, y.where(known, 1e6), known)
    assert np.std(table["season"] - SEASON) < 0.05 * SEASON.std()
    assert_allclose(
        [table["latitude"][known].mean(), table["latitude"][known].std()], [0, 1], atol=1e-9
    )


def test_its_predictions_are_the_joint_gaussians_with_latitude_as_the_loading():
    table = X.assign(latitude=X["lat"] - 50, season=SEASON)
    model = case_study().set_params(n_basis=4).fit(table, y)
    new = (table[::150] + [1, 2, 0, 0, 2, 0]).to_numpy()
    model.set_params(loadings=1)  # the dense formulas take columns by number
    mean, covariance, *_ = joint.kriging(model, new)
    assert_allclose(
        model.predict(new, return_std=True), [mean, np.sqrt(covariance.diagonal())], atol=1e-6
    )
    assert_allclose(model.predictor_.posterior.panel.loadings[:, 0], model.profiles_.sites[:, 1])
    assert_allclose(model.beta_[1], 1, atol=0.05)
