import pytest

from stpde.backends import modal_routes


@pytest.fixture
def use_solver(monkeypatch):
    """Sends every fit to the "dense", "sparse" or "two-level" back end, whatever its size."""
    backends = {
        "dense": modal_routes.EigenbasisBackend,
        "sparse": None,
        "two-level": modal_routes.TwoLevelBackend,
    }
    return lambda name: monkeypatch.setattr(modal_routes, "modal_route", lambda *_: backends[name])
