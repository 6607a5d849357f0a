import pytest

from stpde.solvers import routes


@pytest.fixture
def use_solver(monkeypatch):
    """Sends every fit to the "dense", "sparse" or "two-level" solver, whatever its size."""
    solvers = {
        "dense": routes.DenseSolution,
        "sparse": routes.SparseSolution,
        "two-level": routes.TwoLevelSolution,
    }
    return lambda name: monkeypatch.setattr(routes, "route", lambda *_: solvers[name])
