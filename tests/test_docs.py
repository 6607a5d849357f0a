"""The examples in the documentation run, and what they assert is true."""

import re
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
        assert main(line.split(" > ")[0].split()[1:]) == 0, line


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/library.md",
        "docs/choosing.md",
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


def test_adding_a_method_and_a_study(tmp_path):
    text = (ROOT / "docs/extending.md").read_text(encoding="utf-8")
    for name, source in re.findall(r"```(?:python|r)\n# (\S+)\n(.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(source)
    for line in filter(None, examples("docs/extending.md", "sh").splitlines()):
        command = [sys.executable, "-m", *line.split()]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stdout + done.stderr
    summary = pd.read_csv(tmp_path / "results/summary.csv")
    assert summary.n_ok.tolist() == [8, 8, 8 if shutil.which("Rscript") else 0]
    assert summary.median_rmse.max() < 0.2  # the noise
    assert pd.read_csv(tmp_path / "results/claims.csv").verdict.item() == "holds"
