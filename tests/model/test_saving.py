"""A saved `Model` opens as it was, and a damaged one is refused."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from library.test_damage import NESTED, forged
from model.cases import Case
from numpy.testing import assert_allclose

from stpde import InputError, Model, load
from stpde.families import Poisson, Student
from stpde.models.additive import restoring
from stpde.terms import TERMS

SAVED = Path(__file__).parents[1] / "saved"
VERSION_1 = SAVED / "formula_version_1.stpde"
pytestmark = pytest.mark.filterwarnings("error")


def test_version_1_opens_for_good():
    """The file and its recorded predictions must never be made again."""
    model, new = load(VERSION_1), pd.read_csv(SAVED / "formula_version_1.csv")
    assert_allclose(model.predict(new, scale="link"), new.eta, atol=1e-6)
    assert model.log_likelihood_ == pytest.approx(-433.787, abs=1e-3)
    assert model.summary()


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("settings.formula", "c ~ exec(w)", "exec"),
        ("settings.formula", "c ~ w", "terms"),
        ("settings.family", "poison", "family"),
        ("settings.family", "binomial", "binomial"),
        ("settings.priors", 1, "settings"),
        ("settings/triangles", lambda triangles: triangles + 99, "triangles"),
        ("settings/nodes", lambda nodes: nodes + 99, "not defined"),
        ("table.rows", 10**9, "rows"),
        ("table.columns", lambda columns: columns[1:], "table|column"),
        ("terms", lambda terms: terms[::-1], "option|state|knots|mesh"),
        (
            "terms",
            lambda terms: [terms[0] | {"state": {"knots": {"value": [*range(10**4)]}}}, *terms[1:]],
            "knots",
        ),
        (
            "terms",
            lambda terms: [*terms[:-1], terms[-1] | {"chosen": {"subdivisions": 999}}],
            "limit",
        ),
        ("parameters", [], "parameters"),
        ("extensions", [1], "int"),
        ("layout.axes", ["x"], "layout"),
        ("values", np.negative, "values"),
        ("values", lambda values: values + 0.01, "values"),
        ("values", lambda values: values[1:], "values"),
        ("eta", lambda eta: eta + 1e300, "eta"),
        ("data/weights", np.zeros_like, "weights"),
        ("data/column_0", lambda column: column * np.nan, "value"),
    ],
)
def test_forged_parts_are_refused(name, value, message, tmp_path):
    with pytest.raises(InputError, match=rf"damaged.*\(.*({message})"):
        load(forged(VERSION_1, tmp_path / "model", {name: value}))


def test_forged_regions_and_intervals_are_refused(tmp_path):
    Case(3).fitted.save(path := tmp_path / "sound")
    changes = {"data/regions": NESTED, "data/region": np.negative, "data/ends": np.negative}
    for name, value in changes.items():
        with pytest.raises(InputError, match="damaged"):
            load(forged(path, tmp_path / "model", {name: value}))


def test_a_truncated_file_is_refused(tmp_path):
    (path := tmp_path / "model").write_bytes(VERSION_1.read_bytes()[:-100])
    with pytest.raises(InputError, match="truncated"):
        load(path)


class Tally(Poisson):
    name = "tally"


class Nameless(Student):
    def log_density(self, response, eta, values):
        return super().log_density(response, eta, values) - 1


def test_a_users_term_or_family_must_be_imported_first(panel, tmp_path, monkeypatch):
    model = Model("c ~ z + bumps(v, tie=1, sd=0.2)", family=Tally()).fit(panel)
    model.save(path := tmp_path / "model")
    assert_allclose(load(path).predict(panel), model.predict(panel))
    monkeypatch.setattr(restoring, "known_families", dict)
    with pytest.raises(InputError, match=r"uses the family 'tally'.*test_saving'\. Import"):
        load(path)
    monkeypatch.delitem(TERMS, "bumps")
    with pytest.raises(InputError, match=r"uses the term 'bumps'.*'model.cases'\. Import"):
        load(path)


def test_a_family_is_never_mistaken_for_its_parent(panel, tmp_path):
    model = Model("z ~ w", family=Nameless()).fit(panel)
    assert pickle.loads(pickle.dumps(model)).log_likelihood_ == pytest.approx(model.log_likelihood_)
    with pytest.raises(InputError, match="name` of its own"):
        model.save(tmp_path / "model")
