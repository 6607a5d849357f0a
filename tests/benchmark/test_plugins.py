"""stpde check, stpde methods, entry points, and methods in other languages."""

import os
import subprocess
import sys

import numpy as np
import pytest
from problems import ELL, in_space

from competitors import Sample, find_methods
from simulations.commands.bench import arguments_for
from simulations.trial import InProcess, Task
from stpde.cli.main import main

METHOD = """
import numpy as np
from competitors import Method

class Mine(Method):
    name = "mine"
    in_space_time = False
    total = 0
    def fit(self, sample):
        {fit}
    def predict(self, X):
        return {predict}
"""
STUDY = """
import numpy as np, shapely
from competitors import Sample
from simulations.study import Replicate, Study, generator

class Mine(Study):
    name, description, domain = "{name}", "mine", shapely.box(0, 0, 1, 1)
    def draw(self, number):
        X = {rng}.random((30, 2))
        return Replicate(number, Sample({X}, X[:, 0], self.domain, False), {truth})
"""
GOOD_STUDY = {"name": "a", "rng": "generator('a', number)", "X": "X", "truth": "self.grid[:, 0]"}
EXTERNAL = """
import sys
from competitors.external import External

class Outside(External):
    name, interpreter, script, gives_se = "outside", [{interpreter!r}], "script.py", True
"""
SCRIPT = """
import csv, sys
rows = list(csv.DictReader(open("data.csv" if sys.argv[1] == "fit" else "points.csv")))
if sys.argv[1] == "fit":
    open("estimates.csv", "w").write("n,beta\\n%d,%s" % (len(rows), rows[0]["z"]))
else:
    column = {"predict": "w1", "se": "x"}[sys.argv[1]]
    open("values.csv", "w").write("\\n".join(["value"] + [row[column] for row in rows]))
"""


def check(folder, capsys, source):
    (folder / "mine.py").write_text(source)
    try:
        status = main(["check", str(folder / "mine.py")])
    except SystemExit as exit:
        status = exit.code
    return status, "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("fit", "predict", "explanation"),
    [
        ("sample.nothing", "X[:, 0]", 'mine.py", line 10, in fit'),
        ("pass", "X[:, :1]", "shape (30, 1) for 30 rows, not (30,)"),
        ("sample.y[0] = 0", "X[:, 0]", "changes sample.y in place"),
        ("pass", "np.random.default_rng().random(len(X))", "Seed its random numbers"),
        ("self.total += sample.y[0]", "X[:, 0] + self.total", "fitted to before"),
        ("pass", "X[:, 0] - X[:, 0].mean()", "depends on the other rows"),
    ],
)
def test_check_explains_a_faulty_method(tmp_path, capsys, fit, predict, explanation):
    status, said = check(tmp_path, capsys, METHOD.format(fit=fit, predict=predict))
    assert status == 1
    assert said.count(explanation) == 2


@pytest.mark.parametrize(
    ("fault", "status", "explanation"),
    [
        ({}, 0, "30 rows"),
        ({"rng": "np.random.default_rng()"}, 1, "twice gives other data"),
        ({"rng": "np.random.default_rng(0)"}, 1, "are the same"),
        ({"truth": "X[:, 0]"}, 1, "truth has shape (30,)"),
        ({"X": "X + 1"}, 1, "30 sites lie outside"),
        ({"name": "logs"}, 2, "taken already"),
        ({"X": "X +* 1"}, 2, "cannot be imported: SyntaxError"),
    ],
)
def test_check_explains_a_faulty_study(tmp_path, capsys, fault, status, explanation):
    result = check(tmp_path, capsys, STUDY.format(**GOOD_STUDY | fault))
    assert result[0] == status
    assert explanation in result[1]


@pytest.mark.parametrize(
    ("hook", "status", "explanation"),
    [
        ("def files(self): return []", 2, "must be class methods"),
        ("def software(self): return ''", 2, "must be class methods"),
        ("files = classmethod(lambda cls: 'mine.py')", 2, "not a list"),
        ("files = classmethod(lambda cls: ['absent.npy'])", 1, "absent.npy, which is not there"),
    ],
)
def test_check_explains_faulty_hooks(tmp_path, capsys, hook, status, explanation):
    source = METHOD.format(fit="pass", predict="X[:, 0]") + f"    {hook}\n"
    result = check(tmp_path, capsys, source)
    assert result[0] == status
    assert explanation in result[1]


def test_a_studys_own_types_cannot_travel(tmp_path, capsys):
    source = STUDY.format(**GOOD_STUDY).replace("False)", "False, extras={'a': Own()})")
    status, said = check(tmp_path, capsys, source + "class Own: pass\n")
    assert status == 1 and "other processes" in said


def test_entry_points_are_listed_and_a_broken_one_is_left_out(tmp_path):
    (tmp_path / "theirs.py").write_text(METHOD.format(fit="pass", predict="X[:, 0]"))
    (tmp_path / "broken.py").write_text("import no_such_package")
    info = tmp_path / "theirs-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[stpde.plugins]\na = theirs:Mine\nb = broken\n")
    done = subprocess.run(
        [sys.executable, "-m", "stpde", "methods"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([*sys.path, str(tmp_path)])},
        capture_output=True,
        text=True,
        check=True,
    )
    assert {"mine", "soap", "mgcv_soap", "holed"} < set(done.stdout.split())
    assert "No module named 'no_such_package'" in done.stderr


def run_outside(folder, script, interpreter=sys.executable):
    (folder / "outside.py").write_text(EXTERNAL.format(interpreter=interpreter))
    (folder / "script.py").write_text(script)
    X, y = in_space(20, 1)
    run = InProcess(find_methods([folder / "outside.py"])["outside"])
    return X, y, run(Task(Sample(X, y, ELL, False), X, X[:5]))


def test_numbers_pass_through_files_unchanged(tmp_path):
    X, y, outcome = run_outside(tmp_path, SCRIPT)
    assert np.array_equal(outcome.prediction, X[:, 2])
    assert np.array_equal(outcome.se, X[:5, 0])
    assert outcome.estimates == pytest.approx({"n": 20, "beta": y[0]})


@pytest.mark.parametrize(
    ("script", "interpreter", "status", "reason"),
    [
        ("raise SystemExit('no luck')", sys.executable, "failed", "status 1: no luck"),
        ("pass", sys.executable, "failed", "wrote no values.csv"),
        ("pass", "no-such-language", "skipped", "no-such-language is not installed"),
    ],
)
def test_trouble_outside_has_a_reason(tmp_path, script, interpreter, status, reason):
    outcome = run_outside(tmp_path, script, interpreter)[2]
    assert outcome.status == status
    assert reason in outcome.reason


@pytest.mark.parametrize("given", ["-c2", "--cores=1", "-j 3", "-nc 1", "--profile=slurm"])
def test_bench_takes_all_cores_unless_told(given):
    assert "--cores=all" in arguments_for(["-n", "--config", "replicates=5"])
    assert "--cores=all" not in arguments_for(given.split())
