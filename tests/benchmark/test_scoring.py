"""Whatever a method does, each replicate gets its row."""

import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from competitors import Method
from simulations.isolation import Isolated
from simulations.scoring import Batch, interval_scores, score_batch
from simulations.studies import STUDIES
from simulations.tables import scores_table
from simulations.trial import InProcess

STUDY = STUDIES["cshape_covariate"]
BATCH = Batch(STUDY.name, STUDY.grid, [STUDY.draw(number) for number in range(3)])
SECOND = float(BATCH.replicates[1].sample.y[0])
PROBE = """
import ctypes, os, signal, subprocess, sys, time
import numpy as np
from competitors import Method

class Probe(Method):
    name = "probe"
    def fit(self, sample):
        print("noise on standard output")
        if sample.y[0] == {second!r}:
            {statement}
    def predict(self, X):
        return np.random.normal(size=len(X))
"""


def rows_when_the_second_replicate(misbehaves, **more):
    class Probe(Method):
        name = "probe"

        def fit(self, sample):
            self.second = sample.y[0] == SECOND
            sample.X[:] = np.nan  # must not reach the next replicate

        def predict(self, X):
            return misbehaves(X) if self.second else 5 * X[:, 3]

    rows = score_batch(BATCH, "probe", InProcess(type("Probe", (Probe,), more)))[0]
    assert np.isfinite(BATCH.replicates[2].sample.X).all()
    return scores_table(rows)


def isolated_rows(folder, statement, limit=60, batch=BATCH):
    (folder / "probe.py").write_text(PROBE.format(second=SECOND, statement=statement))
    with Isolated(f"probe:{folder / 'probe.py'}", limit) as run:
        return scores_table(score_batch(batch, "probe", run)[0])


@pytest.mark.parametrize(
    ("misbehaves", "reason"),
    [
        (lambda X: 1 / 0, "ZeroDivisionError"),
        (lambda X: sys.exit(3), "SystemExit"),
        (lambda X: np.r_[np.nan, X[1:, 0]], "NaN or infinity at 1 points"),
        (lambda X: np.ma.masked_less(X[:, 0], 0), "NaN or infinity"),
        (lambda X: X[:, :1], "shape"),
        (lambda X: None, "gave None"),
        (lambda X: 1j * X[:, 0], "complex"),
        (lambda X: 1e200 * X[:, 0], "beyond"),
    ],
)
def test_a_failure_is_a_row(misbehaves, reason):
    rows = rows_when_the_second_replicate(misbehaves)
    assert rows.status.tolist() == ["ok", "failed", "ok"]
    assert reason in rows.reason[1]
    assert np.isnan(rows.rmse[1])
    # The field is scored with the covariate at zero, where this method predicts zero.
    assert rows.rmse[2] == pytest.approx(np.sqrt(np.mean(STUDY.draw(2).truth ** 2)))


def test_warnings_and_altered_inputs_are_recorded():
    rows = rows_when_the_second_replicate(lambda X: warnings.warn("odd", stacklevel=1) or X[:, 0])
    assert rows.warnings[1] == "UserWarning: odd; altered sample.X"
    assert rows.cold.tolist() == [True, False, False]


def test_a_method_is_made_anew_when_the_sites_change():
    class Forgetful(Method):
        sites = None

        def fit(self, sample):
            self.sites = sample.points if self.sites is None else self.sites
            assert np.array_equal(self.sites, sample.points)

        def predict(self, X):
            return X[:, 0]

    first, second, third = BATCH.replicates
    moved = third._replace(sample=replace(third.sample, X=third.sample.X[::-1]))
    batch = BATCH._replace(replicates=[first, second, moved])
    rows = scores_table(score_batch(batch, "forgetful", InProcess(Forgetful))[0])
    assert rows.status.tolist() == ["ok"] * 3
    assert rows.cold.tolist() == [True, False, True]


def test_an_estimate_cannot_pass_for_a_score():
    claimed = {"rmse": 0, "coverage": 0.95, "true_beta": 7}
    rows = rows_when_the_second_replicate(lambda X: X[:, 0], estimates=lambda self: claimed)
    assert (rows.rmse > 1).all() and rows.coverage.isna().all() and (rows.true_beta == 1).all()
    assert (rows.own_rmse == 0).all()


@pytest.mark.skipif(sys.platform == "win32", reason="signals")
@pytest.mark.parametrize(
    ("statement", "reason"),
    [
        ("ctypes.string_at(0)", "crashed with signal 11"),
        ("os.fork() or time.sleep(5); os._exit(0)", "exited with status 0"),
        ("os.kill(os.getpid(), signal.SIGKILL)", "want of memory"),
        ("input()", "EOFError"),
        (r"raise ValueError('a\0\ud800\nb' + 'c' * 10**6)", "ValueError: a bccc"),
    ],
)
def test_a_crash_is_a_row(tmp_path, statement, reason):
    rows = isolated_rows(tmp_path, statement)
    assert rows.status.tolist() == ["ok", "failed", "ok"]
    assert reason in rows.reason[1] and len(rows.reason[1]) < 600
    assert rows.cold[2]


def test_a_hang_is_a_row_and_leaves_no_process(tmp_path):
    record = str(tmp_path / "pid")
    child = "subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(60)'])"
    # The sum holds the interpreter's lock, so no handler of a signal could end it.
    hang = f"open({record!r}, 'w').write(str({child}.pid)); sum(range(10**15))"
    rows = isolated_rows(tmp_path, hang, limit=1)
    assert rows.status.tolist() == ["ok", "failed", "ok"]
    assert rows.reason[1] == "stopped at the time limit of 1 s"
    left = [p for p in psutil.process_iter() if p.pid == int((tmp_path / "pid").read_text())]
    assert all(process.status() == "zombie" for process in left)


def test_peak_memory_and_seeds(tmp_path):
    rows = isolated_rows(tmp_path, "np.ones(300 * 2**17)")
    assert rows.peak_mib[1] - rows.peak_mib[0] == pytest.approx(300, abs=30)
    alone = isolated_rows(tmp_path, "pass", batch=BATCH._replace(replicates=BATCH.replicates[2:]))
    assert alone.rmse[0] == rows.rmse[2] != rows.rmse[1]


@given(st.floats(-5, 5), st.floats(0.05, 5))
def test_interval_scores_are_their_definitions(error, se):
    scores, forecast = interval_scores(np.array([error]), np.array([se])), stats.norm(error, se)
    below = integrate.quad(lambda x: forecast.cdf(x) ** 2, -50, 0, points=[min(error, 0)])[0]
    above = integrate.quad(lambda x: forecast.sf(x) ** 2, 0, 50, points=[max(error, 0)])[0]
    assert scores["crps"] == pytest.approx(below + above, rel=2e-3)
    low, high = forecast.interval(0.95)
    assert scores["coverage"] == (low <= 0 <= high)
    assert scores["interval_score"] == pytest.approx(high - low + 40 * max(low, -high, 0))


def test_a_certain_forecast_is_scored_by_its_absolute_error():
    scores = interval_scores(np.array([0, -2.0]), np.zeros(2))
    assert scores == pytest.approx({"coverage": 0.5, "interval_score": 40, "crps": 1})


def test_a_job_that_only_scores_starts_without_scipy():
    code = "import sys, simulations.run.jobs, simulations.isolation; print('scipy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
