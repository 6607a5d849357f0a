"""The examples in the documentation run, and what they assert is true."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from problems import ELL, in_space_time

from competitors import Sample, find_methods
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


@pytest.mark.parametrize("page", ["README.md", "docs/library.md"])
def test_examples(page, clone):
    assert "assert" in examples(page)
    exec(examples(page), {})


def test_the_example_method_is_a_plugin(tmp_path):
    (tmp_path / "nearest.py").write_text(examples("docs/benchmark.md"))
    method = find_methods([tmp_path / "nearest.py"])["nearest"]()
    X, y = in_space_time(n_covariates=1)
    method.fit(Sample(X, y, ELL, has_time=True))
    assert np.array_equal(method.predict(X), y)
