"""What counts as an edit to a method, and how replicates are cut into jobs."""

import shutil
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulations.bundle import ROOT
from simulations.catalogue import Catalogue
from simulations.run.batches import cover
from simulations.run.fingerprint import Fingerprints

TWO = """
from competitors import Method
SCALE = 1

class First(Method):
    name = "first"
    def fit(self, sample): pass
    def predict(self, X):
        from beside_two import shift
        return SCALE * X[:, 0] + shift

class Second(Method):
    name = "second"
    def fit(self, sample): pass
    def predict(self, X): return X[:, 1]

class Child(Second):
    name = "child"
"""
HASHES = """
from simulations.catalogue import Catalogue
from simulations.run.fingerprint import Fingerprints
known, code = Catalogue(), Fingerprints()
for name in ["stpde", "soap", "krig_matern", "krig_st"]:
    print(name, code.of(known.methods[name].__module__, known.methods[name].__name__))
print("scoring", code.of("simulations.scoring", ignoring=["simulations.claims"]))
print("cshape", code.of("simulations.studies.cshape", ignoring=["simulations.claims"]))
"""


@pytest.mark.parametrize(
    ("file", "old", "new", "rerun"),
    [
        ("two.py", "X[:, 0]", "-X[:, 0]", {"first"}),
        ("two.py", "X[:, 1]", "-X[:, 1]", {"second", "child"}),
        ("two.py", "SCALE = 1", "SCALE = 2", {"first", "second", "child"}),
        ("two.py", "SCALE = 1", "SCALE=1  # a comment", set()),
        ("two.py", "class Child", "class Third(First): name = 'third'\nclass Child", set()),
        ("beside_two.py", "0", "1", {"first"}),
    ],
)
def test_an_edit_reruns_what_uses_it(tmp_path, monkeypatch, file, old, new, rerun):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "two.py").write_text(TWO)
    (tmp_path / "beside_two.py").write_text("shift = 0")

    def hashes():
        methods, code = Catalogue([tmp_path / "two.py"]).methods, Fingerprints()
        names = ["first", "second", "child"]
        return {(n, code.of(methods[n].__module__, methods[n].__name__)) for n in names}

    before = hashes()
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    assert {name for name, _ in hashes() - before} == rerun


def test_editing_the_library_reruns_what_uses_it(tmp_path):
    for package in ["stpde", "competitors", "simulations"]:
        shutil.copytree(ROOT / package, tmp_path / package)

    def hashes(*edited):
        for file in edited:
            with (tmp_path / file).open("a") as source:
                source.write("EDITED = True\n")
        output = subprocess.check_output([sys.executable, "-c", HASHES], cwd=tmp_path, text=True)
        return dict(map(str.split, output.splitlines()))

    before = hashes()
    after = hashes("stpde/inference/ridge_search.py", "simulations/tables.py", "stpde/cli/fit.py")
    assert {name for name in before if before[name] != after[name]} == {"stpde", "soap"}


def test_more_replicates_are_new_batches():
    assert cover(7, 3) == [range(3), range(3, 6), range(6, 7)]
    assert cover(50, 100, [[range(5)], [range(50)]]) == [range(5), range(5, 50)]
    assert cover(50, 100, [[], [range(5), range(5, 50)]]) == [range(5), range(5, 50)]
    assert cover(3, 100, [[range(5)]]) == [range(3)]
    assert cover(9, 100, [[range(3, 6)], [range(9)]]) == [range(3), range(3, 6), range(6, 9)]


RANGES = st.lists(st.builds(lambda a, n: range(a, a + n), st.integers(0, 20), st.integers(1, 9)))


@given(st.integers(1, 30), st.integers(1, 12), RANGES, RANGES)
def test_batches_hold_each_replicate_once_and_stay_as_planned(count, size, fitted, drawn):
    planned = cover(count, size, [fitted, drawn])
    assert [number for batch in planned for number in batch] == list(range(count))
    # A cluster's job plans again, by when the files exist.
    assert cover(count, size, [fitted + planned, drawn + planned]) == planned
