"""Modules and names that have moved since a release, which programs and pickles may still use."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# For each module of a release, where its names are now. All are within stpde.
SUCCESSORS = {
    "basis": ["spaces"],
    "cli.dataset": ["cli.columns"],
    "cli.main": ["cli.remarks"],
    "cli.predict": ["cli.predicting"],
    "functional.dcm.slopes": ["functional.dcm.derivatives"],
    "functional.storage": ["functional.restoring"],
    "geometry.ellipse": [],
    "models.doubts": ["models.diagnostics"],
    "models.families": ["families"],
    "models.grid": ["models.gridding"],
    "models.spacetime": ["spaces.options"],
    "models.storage": ["models.restoring"],
    "solvers": ["inference.ridge_search", "inference.criteria"],
    "solvers.bands": ["spaces.bands"],
    "solvers.dense": [],
    "solvers.dense.coefficient_side": ["backends.eigenbasis.coefficient_side"],
    "solvers.dense.criteria": ["inference.ridge_search", "inference.criteria"],
    "solvers.dense.design": ["backends.eigenbasis.design"],
    "solvers.dense.factor": ["linalg.dense", "backends.ridge"],
    "solvers.dense.observation_side": ["backends.eigenbasis.observation_side"],
    "solvers.dense.search": ["inference.ridge_search"],
    "solvers.dense.symmetry": ["backends.eigenbasis.symmetry"],
    "solvers.descent": ["inference.optimiser"],
    "solvers.threads": ["linalg.threads"],
    "solvers.two_level": [],
    "solvers.two_level.banded": ["linalg.banded"],
    "solvers.two_level.iteration": ["linalg.conjugate_gradients"],
    "solvers.unpenalised": ["spaces.null_space"],
}
RENAMED = {
    "Design": "TensorDesign",
    "Fit": "RidgeFit",
    "FreePart": "PenaltyNullSpace",
    "unit_matrix_slopes": "unit_matrix_derivatives",
    "warn_if_doubtful": "check_smoothing",
    "warn_if_overdispersed": "check_dispersion",
}
RENAMED_METHODS = {
    "Design": {"times": "matvec", "transpose_times": "rmatvec"},
    **{name: {"slope": "mean_derivative"} for name in ("Gaussian", "Poisson", "Binomial", "Gamma")},
}


class Forwarding(SourceFileLoader):
    """Loads a module as usual, if it still has a file, and looks for its lost names elsewhere."""

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        successors = _successors(module.__name__)

        def moved(name: str) -> Any:
            current = RENAMED.get(name, name)
            if not name.startswith("__"):
                for home in (module, *map(import_module, successors)):
                    if current in vars(home):
                        return _with_old_methods(vars(home)[current], name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        module.__getattr__ = moved  # type: ignore[method-assign]


class Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if name.startswith("stpde.basis."):
            if not find_spec(_successors(name)[0]):
                return None
        elif not name.startswith("stpde.") or name.removeprefix("stpde.") not in SUCCESSORS:
            return None
        if (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = Forwarding(name, spec.origin)
            return spec
        return ModuleSpec(name, Forwarding(name, ""), is_package=True)


def _successors(name: str) -> list[str]:
    if name.startswith("stpde.basis."):
        return [name.replace("basis", "spaces", 1)]
    return [f"stpde.{one}" for one in SUCCESSORS[name.removeprefix("stpde.")]]


def _with_old_methods(found: Any, name: str) -> Any:
    for old, new in RENAMED_METHODS.get(name, {}).items():
        setattr(found, old, getattr(found, new))
    return found


def forward_moved_names() -> None:
    sys.meta_path.insert(0, Finder)
