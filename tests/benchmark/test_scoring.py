"""Whatever a method does, each replicate gets its row."""

import sys
import warnings

import numpy as np
import pytest

from competitors import Method
from simulations.scoring import score_batch
from simulations.studies import STUDIES

STUDY = STUDIES["cshape_covariate"]


def rows_when_the_second_replicate(misbehaves):
    replicates = [STUDY.draw(number) for number in range(3)]

    class Probe(Method):
        name = "probe"

        def fit(self, sample):
            self.second = sample.y[0] == replicates[1].sample.y[0]
            sample.X[:] = np.nan  # must not reach the next replicate

        def predict(self, X):
            return misbehaves(X) if self.second else 5 * X[:, 3]

    rows = score_batch(STUDY.name, STUDY.grid, Probe, replicates)[0]
    assert np.isfinite(replicates[2].sample.X).all()
    return rows


@pytest.mark.parametrize(
    ("misbehaves", "reason"),
    [
        (lambda X: 1 / 0, "ZeroDivisionError"),
        (lambda X: sys.exit(3), "SystemExit"),
        (lambda X: np.r_[np.nan, X[1:, 0]], "NaN or infinity at 1 points"),
        (lambda X: np.ma.masked_less(X[:, 0], 0), "NaN or infinity"),
        (lambda X: X[:, :1], "shape"),
    ],
)
def test_a_failure_is_a_row(misbehaves, reason):
    rows = rows_when_the_second_replicate(misbehaves)
    assert rows.status.tolist() == ["ok", "failed", "ok"]
    assert reason in rows.reason[1]
    assert np.isnan(rows.rmse[1])
    # The field is scored with the covariate at zero, where this method predicts zero.
    assert rows.rmse[2] == pytest.approx(np.sqrt(np.mean(STUDY.draw(2).truth ** 2)))


def test_a_warning_is_recorded():
    rows = rows_when_the_second_replicate(lambda X: warnings.warn("odd", stacklevel=1) or X[:, 0])
    assert rows.warnings.tolist() == ["", "UserWarning: odd", ""]
