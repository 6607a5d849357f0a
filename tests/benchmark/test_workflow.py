"""The workflow, run as a user runs it."""

import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
import yaml
from matplotlib.image import imread

from simulations.run.plan import Plan
from stpde import InputError

ROOT = Path(__file__).resolve().parents[2]
PLUGIN = """
import numpy as np
from competitors import Method

class Mean(Method):
    name = "mean"
    def fit(self, sample): self.mean = sample.y.mean()
    def predict(self, X): return np.full(len(X), self.mean)

class Broken(Mean):
    name = "broken"
    def fit(self, sample): raise RuntimeError("no, never")

class Shy(Mean):
    name = "shy"
    def decline(self, sample): return "=too noisy"

class Crashing(Mean):
    name = "crashing"
    def fit(self, sample): __import__("os").abort()
"""

COUNTED = """
import os, time
import numpy as np
from competitors import Method

class One(Method):
    name = "one"
    def fit(self, sample):
        with open("fits.txt", "a") as log: print(self.name, file=log)
        while self.name == "two" and os.path.exists("stall"): time.sleep(0.1)
        self.mean = sample.y.mean() + np.random.normal()
    def predict(self, X): return np.full(len(X), self.mean)

class Two(One):
    name = "two"
    # edit here
"""


def command(folder):
    return [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-d", folder, "-c2"]


def snakemake(folder, *config, target=()):
    words = [*command(folder), *target, "--config", *config]
    result = subprocess.run(words, capture_output=True, text=True, timeout=300)
    return result.returncode, result.stdout + result.stderr


def plan(**changes):
    return Plan(yaml.safe_load((ROOT / "workflow/config.yaml").read_text()) | changes)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a folder's name")
    (folder / "my plugin.py").write_text(PLUGIN)
    status, output = snakemake(
        folder,
        *["studies=[cshape_areal]", "methods=[stpde,soap,mean,broken,shy,crashing]"],
        *["replicates=7", "plugins=[my plugin.py]"],
    )
    assert status == 0, output
    return folder / "results", output


def test_every_fit_has_a_row(run):
    scores = pd.read_csv(run[0] / "scores.csv")
    assert scores.groupby(["method", "status"]).size().to_dict() == {
        **{(method, "ok"): 7 for method in ["stpde", "soap", "mean"]},
        ("broken", "failed"): 7,
        ("crashing", "failed"): 7,
        ("shy", "skipped"): 7,
    }
    assert set(scores.reason.dropna()) > {"RuntimeError: no, never", "'=too noisy"}


def test_tables_and_figures(run):
    results, output = run
    summary = pd.read_csv(results / "summary.csv").set_index("method")
    assert summary.median_rmse["stpde"] < 0.3 < 1 < summary.median_rmse["mean"]
    tests = pd.read_csv(results / "wilcoxon.csv").set_index(["method_a", "method_b"])
    assert tests.p_holm["stpde", "mean"] == pytest.approx(3 * 2 / 2**7)
    claims = pd.read_csv(results / "claims.csv").set_index("claim")
    assert claims.verdict["stpde has a lower RMSE than tps"] == "not tested"
    assert "of 7 replicates" in claims.evidence["stpde has a lower RMSE than soap"]
    for name in ["boxplot", "fields", "tradeoff"]:
        assert imread(results / f"cshape_areal/{name}.png").std() > 0.05
    assert output.count("venice application is left out") == 1
    assert 0.8 < summary.coverage["stpde"] < 1 and summary.crps.isna()["mean"]
    record = json.loads((results / "provenance.json").read_text())
    assert record["config"]["replicates"] == 7 and "scipy" in record["packages"]
    page = (results / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 3 and "no, never" in page


def test_scores_depend_on_neither_the_batches_nor_the_other_methods(run, tmp_path):
    settings = ["studies=[cshape_areal]", "methods=[soap]", "replicates=4", "batch_size=3"]
    status, output = snakemake(tmp_path, *settings, target=["results/scores.csv", "-c1"])
    assert status == 0, output
    before = pd.read_csv(run[0] / "scores.csv").query("method == 'soap'").rmse[:4]
    assert pd.read_csv(tmp_path / "results/scores.csv").rmse.tolist() == before.tolist()


def test_the_pm10_application(tmp_path):
    status, output = snakemake(
        tmp_path,
        *["studies=[pm10]", "methods=[krig_st,krig_exponential_by_day]"],
        target=["results/pm10/contest.csv", "results/pm10/map.png"],
    )
    assert status == 0, output
    contest = pd.read_csv(tmp_path / "results/pm10/contest.csv").set_index("method")
    assert contest.reason["krig_st"].startswith("takes at most 10,000 rows")
    spread = pd.read_csv(ROOT / "examples/pm10.csv").pm10.std()
    assert contest.rmse["krig_exponential_by_day"] < 0.7 * spread
    assert contest.ratio_high["krig_exponential_by_day"] == 1
    assert (tmp_path / "results/pm10/map.png").exists()


def test_a_planar_study_and_the_swiss_application(tmp_path):
    settings = [
        "studies=[matern,swiss]",
        "methods=[srpde_reml,stpde]",
        "replicates={matern: 2, swiss: 1}",
    ]
    status, output = snakemake(tmp_path, *settings, "folds=2")
    assert status == 0, output
    results = tmp_path / "results"
    assert pd.read_csv(results / "scores.csv").method.tolist() == ["srpde_reml"] * 2
    assert pd.read_csv(results / "angles.csv").median_error_degrees.item() < 10
    claims = pd.read_csv(results / "claims.csv")
    assert claims.query("study == 'swiss'").verdict.tolist() == ["holds"] * 2
    # gstat's kriging scores 55.1 in the contest.
    assert pd.read_csv(results / "swiss/contest.csv").rmse.item() == pytest.approx(55.1, rel=0.1)
    for name in ["matern/angles", "matern/fields", "swiss/map"]:
        assert imread(results / f"{name}.png").std() > 0.05
        assert (results / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert pd.read_csv(results / "league.csv").n_ok.item() == 2
    assert "srpde_reml *" in output and f"The report is {results / 'report.html'}" in output


def test_a_misspelt_name_stops_the_run_at_once(tmp_path):
    status, output = snakemake(tmp_path, "methods=[soup]")
    assert status != 0
    assert "Did you mean 'soap'?" in output
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("changes", "pattern"),
    [
        ({"studies": ["c_shape"]}, "'c_shape' is not among the studies: cshape, cshape_long"),
        ({"methods": ["kriging"]}, "not among the methods: stpde, .*krig_st"),
        ({"replicate": 5}, "'replicate' is not among the config keys: .*replicates"),
        ({"replicates": 0}, "replicates: 0 is less than"),
        ({"replicates": {"holed": "0"}}, "replicates: 0 is less than"),
        ({"replicates": {"hole": 3}}, "not among the simulated studies: .*Did you mean 'holed'"),
        ({"studies": "cshape"}, r"Write studies=\[cshape\]"),
        ({"venice": "nowhere"}, "has no observations.csv"),
    ],
)
def test_bad_settings(changes, pattern):
    with pytest.raises(InputError, match=pattern):
        plan(**changes)


def test_opt_in_methods_enter_when_named():
    assert "mgcv_soap" not in plan().methods("cshape")
    assert plan(also=["mgcv_soap"]).methods("cshape") == [*plan().methods("cshape"), "mgcv_soap"]


def test_studies_without_a_count_of_their_own_keep_the_published_one():
    assert list(map(plan(replicates={"holed": 3}).replicates, ["holed", "matern"])) == [3, 200]


def test_a_named_method_that_enters_nothing_is_noted():
    assert "suits stpde." in plan(studies=["holed"], methods=["srpde", "stpde"]).notes


def test_a_study_is_redrawn_for_its_data_and_not_for_a_method_beside_it(tmp_path):
    plugin, data = tmp_path / "both.py", tmp_path / "level.txt"
    source = """
from competitors import Method
from simulations.study import Study
class Beside(Method):
    name, level = "beside", 1
class Mine(Study):
    name, description, domain, draw = "mine", "mine", None, None
    def files(self): return ["level.txt"]
"""

    def code(text, level):
        plugin.write_text(text)
        data.write_text(level)
        return plan(plugins=[str(plugin)], studies=["mine"]).study_code("mine")

    assert code(source, "1") == code(source.replace(", 1", ", 2"), "1") != code(source, "2")


def test_only_what_is_new_is_computed_and_a_kill_loses_nothing(tmp_path):
    plugin, log = tmp_path / "counted.py", tmp_path / "fits.txt"
    plugin.write_text(COUNTED)
    settings = ["studies=[holed]", "plugins=[counted.py]", "batch_size=2"]

    def fits(*more):
        log.write_text("")
        status, output = snakemake(tmp_path, *settings, *more, target=["results/scores.csv"])
        assert status == 0, output
        return Counter(log.read_text().split())

    assert fits("methods=[one]", "replicates=3") == {"one": 3}
    first = pd.read_csv(tmp_path / "results/scores.csv").rmse

    (tmp_path / "stall").touch()
    more = ["methods=[one,two]", "replicates=5"]
    running = subprocess.Popen(
        [*command(tmp_path), "--config", *settings, *more],
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        while "two" not in log.read_text() and running.poll() is None:
            time.sleep(0.1)
        status, output = snakemake(tmp_path, *settings, *more)
        assert status != 0 and "Another run is writing" in output
    finally:
        os.killpg(running.pid, signal.SIGKILL)
        running.wait()
    (tmp_path / "stall").unlink()
    (tmp_path / "results/.scores.1.partial.csv").touch()
    resumed = fits(*more)
    assert resumed["two"] == 5 and resumed["one"] <= 2
    assert not list(tmp_path.glob("results/**/*partial*"))
    scores = pd.read_csv(tmp_path / "results/scores.csv")
    assert scores.rmse[:3].equals(first)
    assert scores.rmse[:5].tolist() == scores.rmse[5:].tolist()

    plugin.write_text(COUNTED.replace("# edit here", "level = 1"))
    assert fits(*more) == {"two": 5}
