"""Parameters, globs, and that nothing which a plug-in defines is lost in silence."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from competitors import Sample
from competitors.registry import method_at
from simulations.catalogue import study_at
from simulations.factors import curves, rates, with_factors
from simulations.figures.sweeps import error_against_factors
from simulations.run.plan import Plan
from simulations.study import at_times
from stpde import InputError

BASE = """
import numpy as np
from competitors import Method

class Base(Method):
    def __init__(self): self.k = 99
    def fit(self, sample): self.level = sample.y.mean()
    def predict(self, X): return np.full(len(X), self.level * self.k)
"""
NEAR = """
class Near(Base):
    name, parameters = "near", {"k": [1, 0.5], "rule": [np.mean, np.median]}
"""


def plan(tmp_path, source="", **settings):
    (tmp_path / "mine.py").write_text(BASE + source)
    return Plan({"plugins": [str(tmp_path / "mine.py")], "studies": ["holed"]} | settings)


def test_a_method_is_raced_for_each_combination(tmp_path):
    made = plan(tmp_path, NEAR, methods=["near"])
    names = [f"near-k{k}-rule_{rule}" for k in [1, 0.5] for rule in ["mean", "median"]]
    assert made.methods("holed") == names and list(made.sweeps) == ["holed"]
    method = method_at(made.method_address(names[-1]))()
    assert (method.k, method.rule) == (0.5, np.median)
    assert len(set(map(made.method_code, names))) == 4


def test_the_config_replaces_a_grid_and_keeps_what_was_computed(tmp_path):
    def made(*values):
        return plan(tmp_path, NEAR, methods=["near*mean"], parameters={"near": {"k": [*values]}})

    name = "near-k3-rule_mean"
    assert made("3").methods("holed") == [name]  # the command line gives text
    assert method_at(made(3).method_address(name))().k == 3
    assert made(3).method_address(name) == made(3, 4).method_address(name)
    assert made(3).method_code(name) == made(3, 4).method_code(name)


def test_a_study_is_swept_from_the_config():
    made = Plan({"studies": ["cshape"], "parameters": {"cshape": {"n_sites": [20, 30]}}})
    assert made.sweeps == {"cshape": ["cshape-n_sites20", "cshape-n_sites30"]}
    studies = [study_at(made.study_address(name)) for name in made.studies]
    assert [len(study.draw(0).sample.y) for study in studies] == [180, 270]
    assert not any(study.from_paper for study in studies)


@pytest.mark.parametrize(
    ("parameters", "pattern"),
    [
        ({"naer": {"k": [1]}}, "Did you mean 'near'"),
        ({"near": {"j": [1]}}, "no parameter or attribute 'j'"),
        ({"near": {"k": [1, 1]}}, "each once"),
        ({"near": {"k": 1}}, "not of type 'array'"),
        ({"near": {"k": list(range(501))}}, "1,002 combinations"),
    ],
)
def test_a_bad_grid_is_refused(tmp_path, parameters, pattern):
    with pytest.raises(InputError, match=pattern):
        plan(tmp_path, NEAR, parameters=parameters)


def test_globs_take_opt_in_things_only_if_there_are_no_others():
    made = Plan({"studies": ["cshape*"], "methods": "[*_reml, mgcv_*]"})
    assert len(made.studies) == 7
    assert set(made.methods("cshape")) == {
        *["stpde_reml", "soap_reml", "tps_reml", "mgcv_tps", "mgcv_soap"]
    }
    assert len(Plan({"studies": ["*convergence"]}).studies) == 5
    with pytest.raises(InputError, match=r"'z\*' is not among the methods"):
        Plan({"methods": ["z*"]})


@pytest.mark.parametrize(
    "source",
    [
        "for k in (1, 2):\n    class Loop(Base): name = f'm{k}'",
        "for k in (1, 2): type('Loop', (Base,), {'name': f'm{k}'})",
        "def make(k):\n    class Made(Base): name = f'm{k}'\n[make(k) for k in (1, 2)]",
    ],
)
def test_methods_made_in_a_loop_are_raced(tmp_path, source):
    made = plan(tmp_path, source, methods=["m?"])
    assert [method_at(made.method_address(it)).name for it in made.methods("holed")] == ["m1", "m2"]
    assert made.method_code("m1") != plan(tmp_path, source + "\nA = 1").method_code("m1")


@pytest.mark.parametrize(
    ("source", "note"),
    [
        ("class Forgotten(Near): pass", "Forgotten in .* has no name of its own"),
        ("for k in (1, 2):\n    class Same(Base): name = 'same'", "more than once"),
        ("class Odd(Base): name, parameters = 'odd', {'k': 3}", "of odd are not swept"),
        ("class Timed(Base): name, in_space = 'timed', False", "studies suits timed"),
        ("class Mine(Base): name = 'forest'", "forest takes the place of the built-in"),
        (
            "from simulations.studies.cshape import CShape\nmine = [CShape('c2', 'mine')]",
            "study c2 in .* list it in STUDIES",
        ),
    ],
)
def test_what_is_left_out_is_noted(tmp_path, source, note):
    assert pd.Series([plan(tmp_path, NEAR + source).notes]).str.contains(note).item()


def test_a_preset_is_joined_by_plugins_and_yields_to_the_config(tmp_path):
    made = plan(tmp_path, NEAR, preset="quick", studies=None, replicates={"holed": 3})
    assert made.studies == ["cshape", "matern", "holed"] and list(made.datasets) == ["swiss"]
    assert "near-k1-rule_mean" in made.methods("holed") and "gam" not in made.methods("holed")
    assert [made.replicates("holed"), made.replicates("cshape")] == [3, 10]
    with pytest.raises(InputError, match="Did you mean 'quick'"):
        Plan({"preset": "quik"})


def test_any_planar_method_runs_day_by_day(tmp_path):
    made = plan(tmp_path, NEAR, studies=["ozone2"], methods=["near_by_day"])
    method = method_at(made.method_address(made.methods("league/ozone2")[0]))()
    X = at_times(np.random.default_rng(0).random((12, 2)), np.array([0.0, 2]))
    sample = Sample(X, X[:, 0] + 10 * X[:, 2], None, has_time=True)
    assert method.decline(sample) is None
    method.fit(sample)
    times = np.array([-1, 0, 0.5, 2, 7])
    assert_allclose(method.predict(at_times(X[:1, :2], times)), X[:, 0].mean() + [0, 0, 5, 20, 20])
    assert method.predict_sd(X) is None
    assert "fewer than 10" in method.decline(Sample(X[:8], sample.y[:8], None, has_time=True))


def test_factor_columns_and_rates():
    made = Plan({"studies": ["cshape_convergence"]})
    studies = [study_at(made.study_address(name)) for name in made.studies]
    rows = [
        [study.name, f"a-k{k}", k * study.n_sites**-0.4] for study in studies for k in (1, 2, 2)
    ]
    scores = pd.DataFrame(rows, columns=["study", "method", "rmse"])
    methods = {f"a-k{k}": ("a", {"k": k}) for k in (1, 2)}
    summary = with_factors(scores, studies, methods)
    assert summary.iloc[-1].tolist()[:4] == ["cshape_convergence-n_sites800", "a-k2", 800, 2]
    rate = rates(curves(scores, studies, methods)).set_index(["factor", "curve"])["rate"]
    assert_allclose(rate["n_sites"], [-0.4] * 2)
    assert_allclose(rate["k"], [1] * 5)
    assert error_against_factors(curves(scores[:1], studies, methods), rate, "a", []).texts


def test_a_property_cannot_be_swept():
    with pytest.raises(InputError, match="is a property"):
        Plan({"parameters": {"holed": {"has_angle": [True, False]}}})


def test_a_plugin_built_on_our_estimator_is_not_ours(tmp_path):
    source = "from competitors.pde import SpacePDE\nclass Mine(SpacePDE): name = 'mine'"
    made = plan(tmp_path, source, methods=["mine", "srpde"])
    assert json.loads(made.roster("holed"))["ours"] == ["srpde"]
