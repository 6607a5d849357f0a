"""The workflow, run as a user runs it."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from matplotlib.image import imread

from simulations.plan import Plan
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
"""


def snakemake(folder, *config):
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-d", folder]
    result = subprocess.run(
        [*command, "--cores", "2", "--config", *config], capture_output=True, text=True, timeout=300
    )
    return result.returncode, result.stdout + result.stderr


def plan(**changes):
    defaults = yaml.safe_load((ROOT / "workflow/config.yaml").read_text())
    return Plan(defaults | changes, ROOT / "workflow/config.schema.yaml")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a folder's name")
    (folder / "my plugin.py").write_text(PLUGIN)
    status, output = snakemake(
        folder,
        *["studies=[cshape_areal]", "methods=[stpde,soap,mean,broken,shy]"],
        *["replicates=7", "plugins=[my plugin.py]"],
    )
    assert status == 0, output
    return folder / "results", output


def test_every_fit_has_a_row(run):
    scores = pd.read_csv(run[0] / "scores.csv")
    assert scores.groupby(["method", "status"]).size().to_dict() == {
        **{(method, "ok"): 7 for method in ["stpde", "soap", "mean"]},
        ("broken", "failed"): 7,
        ("shy", "skipped"): 7,
    }
    assert set(scores.reason.dropna()) == {"RuntimeError: no, never", "'=too noisy"}


def test_tables_and_figures(run):
    results, output = run
    summary = pd.read_csv(results / "summary.csv").set_index("method")
    assert summary.median_rmse["stpde"] < 0.3 < 1 < summary.median_rmse["mean"]
    tests = pd.read_csv(results / "wilcoxon.csv").set_index(["method_a", "method_b"])
    assert tests.p_holm["stpde", "mean"] == pytest.approx(3 * 2 / 2**7)
    claims = pd.read_csv(results / "claims.csv").set_index("claim")
    assert claims.verdict["stpde has a lower RMSE than tps"] == "not tested"
    assert "of 7 replicates" in claims.evidence["stpde has a lower RMSE than soap"]
    for name in ["boxplot", "fields"]:
        assert imread(results / f"cshape_areal/{name}.png").std() > 0.05
    assert output.count("Venice application is left out") == 1


def test_scores_depend_on_neither_the_batches_nor_the_other_methods(run, tmp_path):
    settings = ["studies=[cshape_areal]", "methods=[soap]", "replicates=4", "batch_size=3"]
    status, output = snakemake(tmp_path, *settings)
    assert status == 0, output
    before = pd.read_csv(run[0] / "scores.csv").query("method == 'soap'").rmse[:4]
    assert pd.read_csv(tmp_path / "results/scores.csv").rmse.tolist() == before.tolist()


def test_the_pm10_application(tmp_path):
    status, output = snakemake(tmp_path, "studies=[pm10]", "methods=[krig_st,krig_exponential]")
    assert status == 0, output
    contest = pd.read_csv(tmp_path / "results/pm10/contest.csv").set_index("method")
    assert contest.reason["krig_st"].startswith("takes at most 10,000 rows")
    spread = pd.read_csv(ROOT / "examples/pm10.csv").pm10.std()
    assert contest.rmse["krig_exponential_by_day"] < 0.7 * spread
    assert (tmp_path / "results/pm10/map.png").exists()


def test_a_planar_study_and_the_swiss_application(tmp_path):
    settings = ["studies=[matern,swiss]", "methods=[srpde_reml,stpde]", "replicates=2"]
    status, output = snakemake(tmp_path, *settings)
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
        ({"studies": "cshape"}, r"Write studies=\[cshape\]"),
        ({"venice": "nowhere"}, "has no observations.csv"),
    ],
)
def test_bad_settings(changes, pattern):
    with pytest.raises(InputError, match=pattern):
        plan(**changes)


def test_batches_cover_the_replicates_once():
    assert plan().batches("cshape") == ["0-49"]
    assert plan(replicates=7, batch_size=3).batches("cshape") == ["0-2", "3-5", "6-6"]


def test_editing_a_method_changes_its_fingerprint_alone(tmp_path):
    file, codes = tmp_path / "mine.py", []
    for source in [PLUGIN, PLUGIN + "# edited"]:
        file.write_text(source)
        codes.append([plan(plugins=[str(file)]).method_code(name) for name in ["mean", "soap"]])
    assert [a == b for a, b in zip(*codes, strict=True)] == [False, True]


def test_a_plugin_may_build_on_a_neighbour_and_is_rerun_when_that_changes(tmp_path):
    child, codes = tmp_path / "child.py", []
    child.write_text("import parent_of_child as p\nclass Child(p.Mean):\n    name = 'child'")
    for source in [PLUGIN, PLUGIN + "# edited"]:
        (tmp_path / "parent_of_child.py").write_text(source)
        codes.append(plan(plugins=[str(child)]).method_code("child"))
    assert codes[0] != codes[1]
