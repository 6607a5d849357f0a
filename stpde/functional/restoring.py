"""Opening a saved F-DCM, and checking that its parts agree."""

from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from stpde.functional.base import MAX_BASIS, require_workable
from stpde.functional.basis import ProfileBasis
from stpde.functional.dcm.model import Panel, Parameters
from stpde.functional.dcm.posterior import Posterior
from stpde.functional.fdcm import FDCM, MAX_COMPONENTS, require_size
from stpde.functional.fitted import ESTIMATES
from stpde.functional.matern import CORRELATIONS, Matern
from stpde.functional.prediction import Predictor, loadings_of
from stpde.functional.profiles import Profiles
from stpde.functional.regression import Regression
from stpde.functional.storage import FORMAT
from stpde.functional.timeline import Timeline
from stpde.io.archive import Arrays
from stpde.io.envelope import Document
from stpde.io.integrity import (
    read_feature_names,
    read_layout,
    require,
    require_knots,
    require_shapes,
)
from stpde.linalg.threads import blas_threads


def load(file: Path) -> FDCM:
    with blas_threads():
        return FORMAT.read(file, _restore)


def _restore(document: Document, arrays: Arrays) -> FDCM:
    def folder(name: str) -> dict[str, Any]:
        return {key.split("/")[1]: one for key, one in arrays.items() if key.startswith(f"{name}/")}

    model, fit = FDCM(**document["settings"]), document["fit"]
    timeline, columns = Timeline(**fit["timeline"]), fit["loading_columns"]
    require(isfinite(timeline.origin) and 0 < timeline.step < np.inf, "timeline")
    require(0 < fit["smoothing"] < np.inf and isinstance(fit["cardinal"], bool), "fit")
    require_knots(arrays["knots"], MAX_BASIS - 2)
    basis = ProfileBasis(arrays["knots"], fit["cardinal"])
    families = tuple(Matern(**family) for family in fit["families"])
    require(0 < len(families) == len(columns) <= MAX_COMPONENTS, "families")
    require(all(family.nu in CORRELATIONS for family in families), "families")
    _require_arrays(arrays, len(basis), len(families))
    profiles = Profiles(**folder("data"), timeline=timeline)
    require(all(k is None or (type(k) is int and k >= 0) for k in columns), "loading_columns")
    require((np.diff(profiles.steps) >= 0).all(), "order of profiles")
    require(basis.splines.covers(profiles.levels).all(), "knots")
    require_workable(profiles, len(basis))
    require_size(profiles, len(basis), len(families))
    layout = read_layout(document, 4, profiles.X.shape[1] - 4)
    names = read_feature_names(document, profiles.X.shape[1])
    panel = Panel(
        profiles.sites,
        profiles.steps,
        arrays["coefficients"],
        arrays["design"],
        loadings_of(profiles.X[profiles.starts], columns),
        families,
    )
    posterior = Posterior(panel, Parameters(**folder("parameters")))
    predictor = Predictor(posterior, basis, timeline, Regression(**folder("regression")), columns)
    estimates = {name: tuple(arrays[f"estimates/{name}"]) for name in ESTIMATES}
    model._publish(predictor, estimates, fit["smoothing"], arrays["scatter"], arrays["history"])
    model._describe(profiles, basis, arrays["dropped"], names, layout)
    return model


def _require_arrays(arrays: Arrays, q: int, n_components: int) -> None:
    (n_rows, n_columns), owner = arrays["data/X"].shape, arrays["data/owner"]
    require_shapes(arrays, {"data/rows": (n_rows,), "data/owner": (n_rows,)}, np.intp)
    require(owner[0] == 0 and np.isin(np.diff(owner), [0, 1]).all(), "data/owner")
    n, k = owner[-1] + 1, n_columns - 4 + 2 * bool(arrays["regression/drift"])
    require_shapes(arrays, {"regression/drift": (), "regression/functional": (k,)}, bool)
    shapes = {
        "knots": (q - 2,),
        "scatter": (q - 3,),
        "history": (len(arrays["history"]),),
        "coefficients": (n, q),
        "design": (n, q, (k + 1) * q),
        "dropped": (len(arrays["dropped"]), 4),
        "data/X": (n_rows, n_columns),
        "data/y": (n_rows,),
        "parameters/spatial": (n_components, q, q),
        "parameters/innovation": (q, q),
        "parameters/noise": (q,),
        "parameters/ranges": (n_components,),
        "parameters/transition": (q,),
        "regression/centres": (k,),
        "regression/scales": (k,),
    }
    require_shapes(arrays, shapes)
    # A standard error may be NaN, as is the meridian in the plane.
    shapes = {f"estimates/{name}": (2, q) for name in ("intercept", "transition", "sigma2")} | {
        "estimates/beta": (2, k, q),
        "estimates/innovation": (2, q, q),
        "estimates/alpha": (2, n_components, q),
        "estimates/correlation": (2, n_components, q, q),
        "estimates/range": (2, n_components),
        "regression/meridian": (),
    }
    require_shapes(arrays, shapes, finite=False)
    for name in ("parameters/noise", "parameters/ranges", "regression/scales"):
        require((arrays[name] > 0).all(), name)
    require((arrays["scatter"] >= 0).all(), "scatter")
    require((np.abs(arrays["parameters/transition"]) < 1).all(), "parameters/transition")
