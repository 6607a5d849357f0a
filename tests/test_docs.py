"""The examples in the documentation run, and what they assert is true."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from stpde.cli.main import main

ROOT = Path(__file__).resolve().parents[1]


def examples(page, language="python"):
    text = (ROOT / page).read_text(encoding="utf-8")
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", ["README.md", "docs/command.md"])
def test_commands(page, clone):
    lines = [line for line in examples(page, "sh").splitlines() if line.startswith("stpde ")]
    assert lines
    for line in lines:
        assert main(shlex.split(line.split(" > ")[0])[1:]) == 0, line


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/library.md",
        "docs/formulas.md",
        "docs/choosing.md",
        "docs/auto.md",
        "docs/roads.md",
        "docs/operators.md",
        "docs/time.md",
        "docs/counts.md",
    ],
)
def test_examples(page, clone):
    assert "assert" in examples(page)
    exec(examples(page), {})


@pytest.mark.parametrize("page", ["docs/areal.md", "docs/profiles.md"])
def test_examples_and_the_commands_on_their_files(page, clone):
    test_examples(page, clone)
    test_commands(page, clone)


def write_files(page, folder):
    """Those that the page shows."""
    text = (ROOT / page).read_text(encoding="utf-8")
    for name, source in re.findall(r"```(?:python|r|yaml)\n# (\S+)\n(.*?)```", text, re.DOTALL):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(source)


def test_adding_a_term_and_a_family(tmp_path):
    write_files("docs/terms.md", tmp_path)
    script = examples("docs/terms.md").rpartition("\nimport numpy as np\n\nimport reaches")
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", "".join(script[1:])],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert "assert" in script[2] and done.returncode == 0, done.stderr


def follow(page, folder):
    """Write the files that the page shows, and run its commands."""
    write_files(page, folder)
    for line in filter(None, examples(page, "sh").splitlines()):
        command = [sys.executable, "-m"] * line.startswith("stpde ") + shlex.split(line)
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stdout + done.stderr


def test_racing_on_a_set_of_ones_own(clone, tmp_path):
    follow("docs/league.md", tmp_path)
    league = pd.read_csv("results/league.csv").set_index("method")
    assert list(league.index) == ["krig_matern", "tps_reml", "mean"]
    assert set(league.dataset) == {"rain"} and set(league.n_ok) == {10}
    assert league.ratio_low["mean"] > 2 and league.coverage.between(0.85, 0.98).all()
    assert "Rain on 8 May 1986" in Path("results/report.html").read_text(encoding="utf-8")


def test_a_sweep(tmp_path):
    follow("docs/sweeps.md", tmp_path)
    summary = pd.read_csv(tmp_path / "results/summary.csv").set_index(["n_sites", "k"])
    assert summary.mean_rmse[400, 12] < summary.mean_rmse[50, 12]
    # One neighbour passes on all the noise.
    assert summary.mean_rmse[400, 1] == pytest.approx(0.3, rel=0.1)
    rates = pd.read_csv(tmp_path / "results/wave/sweep.csv").set_index("curve").rate
    assert rates["near, k = 12"] < rates["near, k = 1"] < 0
    assert pd.read_csv(tmp_path / "results/league.csv").k.sort_values().tolist() == [1, 12]
    assert all((tmp_path / f"results/{it}/sweep.pdf").exists() for it in ["wave", "league/narain"])


def test_adding_a_method_and_a_study(tmp_path):
    follow("docs/extending.md", tmp_path)
    summary = pd.read_csv(tmp_path / "results/summary.csv")
    assert summary.n_ok.tolist() == [8, 8, 8 if shutil.which("Rscript") else 0]
    assert summary.median_rmse.max() < 0.2  # the noise
    assert pd.read_csv(tmp_path / "results/claims.csv").verdict.item() == "holds"
