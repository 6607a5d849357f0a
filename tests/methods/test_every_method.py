"""What every method must do, and how methods are found."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import ELL, in_space, in_space_time, signal

from competitors import Sample, find_methods
from stpde import InputError

METHODS = find_methods()
PLAIN = {name: method for name, method in METHODS.items() if not (method.needs or method.opt_in)}
ENTRIES = [(name, False) for name, method in PLAIN.items() if method.in_space]
ENTRIES += [(name, True) for name, method in PLAIN.items() if method.in_space_time]
PLUGIN = """
from competitors import Method
class Mine(Method):
    name = {name!r}
    def fit(self, sample): pass
    def predict(self, X): return X[:, 0]
"""


def draw(has_time, seed=0):
    X, y = in_space_time("panel", 70, 1, seed) if has_time else in_space(150, 1, seed)
    return Sample(X, y, ELL, has_time)


# The baseline has no field to find; test_learners checks it against least squares.
@pytest.mark.parametrize(("name", "has_time"), [it for it in ENTRIES if it[0] != "mean"])
def test_removes_noise_and_finds_the_covariates_effect(name, has_time):
    sample, method = draw(has_time), METHODS[name]()
    assert method.decline(sample) is None
    method.fit(sample)
    truth = signal(sample.points) + sample.covariates[:, 0]
    assert np.sqrt(np.mean((method.predict(sample.X) - truth) ** 2)) < 0.25  # the noise is 0.3
    if (se := method.predict_se(sample.X)) is not None:
        spread = np.sqrt(np.mean((method.predict(sample.X) - truth) ** 2 / se**2))
        # These two expect a rough field, so their errors (PyKrige's too) are wide on this one.
        assert spread < 1.5 and (spread > 0.5 or name in ["krig_spherical", "krig_exponential"])
    if se is not None and (sd := method.predict_sd(sample.X)) is not None:
        assert (sd >= se).all()
    if name == "forest" or name.endswith("_by_day"):  # they have no single β
        return
    estimates = method.estimates()
    assert 0.01 < estimates["beta_se"] < 0.06
    assert abs(estimates["beta"] - 1) < 3.5 * estimates["beta_se"]


@pytest.mark.filterwarnings("ignore::stpde.SmoothingWarning")
# Only replicates that share their sites share an object, and folds never do.
@pytest.mark.parametrize(
    ("name", "has_time"), [it for it in ENTRIES if PLAIN[it[0]].on_simulations]
)
def test_earlier_samples_leave_no_trace(name, has_time):
    sample, used, fresh = draw(has_time), METHODS[name](), METHODS[name]()
    for earlier in [draw(has_time, seed=1), replace(sample, y=sample.y[::-1]), sample]:
        used.fit(earlier)
    fresh.fit(sample)
    assert_allclose(used.predict(sample.X), fresh.predict(sample.X), rtol=0, atol=1e-12)


def test_a_plugin_is_found(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN.format(name="mine"))
    assert list(find_methods([tmp_path / "mine.py"] * 2)) == [*METHODS, "mine"]


@pytest.mark.parametrize(
    ("source", "pattern"),
    [
        (PLUGIN.format(name="soap"), "taken already"),
        (PLUGIN.format(name="../a; b"), "only letters"),
        ("x = 1", "no subclass of Method"),
        (None, "not a Python file"),
    ],
)
def test_a_bad_plugin_is_refused(tmp_path, source, pattern):
    if source:
        (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=pattern):
        find_methods([tmp_path / "mine.py"])
