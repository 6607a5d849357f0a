"""Programs that name the modules of a release still work."""

import pickle
from importlib import import_module

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import COARSE, in_space_time

from stpde import STPDE
from stpde.released import SUCCESSORS


@pytest.mark.parametrize("old", SUCCESSORS)
def test_each_old_module_imports_and_knows_no_other_names(old):
    assert not hasattr(import_module(f"stpde.{old}"), "never_defined")


def test_the_exported_solver():
    from stpde.solvers import CRITERIA, Design, Fit, penalised_fit

    rng = np.random.default_rng(0)
    space, y = rng.normal(size=(30, 5)), rng.normal(size=30)
    design = Design(space, np.arange(30), np.ones((30, 1)), np.empty((30, 0)))
    fit, ends = penalised_fit(design, np.ones((1, 5)), y, CRITERIA[0], np.array([2.0]))
    ridge = np.linalg.solve(space.T @ space + 2 * np.eye(5), design.transpose_times(y))
    assert isinstance(fit, Fit) and not ends.any()
    assert_allclose(y - fit.residuals, design.times(ridge))


def test_moved_functions():
    from stpde.basis.elements import mass_matrix

    from stpde.geometry.ellipse import unit_matrix_slopes
    from stpde.models.grid import cell_centres

    assert mass_matrix(COARSE).sum() == pytest.approx(COARSE.areas.sum())
    assert_allclose(unit_matrix_slopes(np.zeros(2))[0], np.diag([1, -1]))
    assert cell_centres(COARSE.outline, 1, 1)[0].tolist() == [0.5, 1.5]
    with pytest.raises(ModuleNotFoundError):
        import_module("stpde.basis.nothing")


def test_renamed_parts_of_the_benchmark():
    from competitors.parts.correlation import GAUSSIAN
    from simulations.report import exhibits, report_tables
    from simulations.run import folder

    assert GAUSSIAN.slope(np.ones(1)) == pytest.approx(-2 / np.e, rel=1e-2)
    assert exhibits.study_tables is report_tables.study_tables
    assert folder.take_charge is folder.lock_results_dir


def test_a_pickle_with_the_old_modules_names():
    X, y = in_space_time()
    model = STPDE(COARSE, lambda_s=0.1, lambda_t=0.1).fit(X, y)
    old = pickle.dumps(model, protocol=2).replace(b"stpde.spaces.", b"stpde.basis.")
    old = old.replace(b"stpde.families.gaussian", b"stpde.models.families")
    assert b"stpde.basis.tensor" in old
    assert_allclose(pickle.loads(old).predict(X, True), model.predict(X, True))
