"""Saved F-DCM models. docs/profiles.md describes the file; any change needs a new version."""

from pathlib import Path
from typing import Any

import numpy as np

from stpde.functional.basis import ProfileBasis
from stpde.functional.dcm.model import Panel, Parameters
from stpde.functional.dcm.posterior import Posterior
from stpde.functional.fdcm import ESTIMATES, FDCM
from stpde.functional.matern import Matern
from stpde.functional.prediction import Predictor, loadings_of
from stpde.functional.profiles import Profiles
from stpde.functional.regression import Regression
from stpde.functional.timeline import Timeline
from stpde.io.archive import (
    PROFILES_FORMAT,
    Arrays,
    damaged,
    read_archive,
    write_archive,
)
from stpde.layout import Layout
from stpde.solvers.threads import blas_threads

VERSION = 1
DATA_ARRAYS = ("X", "y", "rows", "owner")


def save(model: FDCM, path: str | Path) -> None:
    predictor, dropped = model.predictor_, model.dropped_
    panel, parameters = predictor.posterior.panel, predictor.posterior.parameters
    arrays = {"knots": model.knots_, "scatter": model.scatter_, "history": model.history_}
    arrays |= {"coefficients": panel.values, "design": panel.design}
    arrays["dropped"] = np.column_stack([dropped[["x", "y", "t"]], dropped["reason"] == "short"])
    arrays |= {f"data/{name}": getattr(model.profiles_, name) for name in DATA_ARRAYS}
    arrays |= {f"parameters/{name}": one for name, one in parameters._asdict().items()}
    regression = predictor.regression._asdict()
    arrays |= {f"regression/{name}": np.asarray(one) for name, one in regression.items()}
    arrays |= {f"estimates/{name}": np.array(pair) for name, pair in model.estimates().items()}
    document = {
        "format": PROFILES_FORMAT,
        "version": VERSION,
        "settings": {name: _plain(value) for name, value in model.get_params().items()},
        "fit": {
            "smoothing": model.smoothing_,
            "timeline": predictor.timeline._asdict(),
            "cardinal": predictor.basis.cardinal,
            "families": [family._asdict() for family in panel.families],
            "loading_columns": predictor.loading_columns,
        },
        "feature_names": list(getattr(model, "feature_names_in_", [])) or None,
        "layout": model.layout_.to_dict(),
    }
    write_archive(path, document, arrays)


def load(file: Path) -> FDCM:
    document, arrays = read_archive(file, PROFILES_FORMAT, VERSION)
    try:
        with blas_threads():
            return _restore(document, arrays)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise damaged(file, error) from None


def _restore(document: dict[str, Any], arrays: Arrays) -> FDCM:
    def folder(name: str) -> dict[str, Any]:
        return {key.split("/")[1]: one for key, one in arrays.items() if key.startswith(f"{name}/")}

    model, fit = FDCM(**document["settings"]), document["fit"]
    timeline, columns = Timeline(**fit["timeline"]), fit["loading_columns"]
    basis = ProfileBasis(arrays["knots"], fit["cardinal"])
    profiles = Profiles(**folder("data"), timeline=timeline)
    if arrays["coefficients"].shape != (len(profiles), len(basis)):
        raise ValueError("its coefficients do not match its profiles and knots")
    panel = Panel(
        profiles.sites,
        profiles.steps,
        arrays["coefficients"],
        arrays["design"],
        loadings_of(profiles.X[profiles.starts], columns),
        tuple(Matern(**family) for family in fit["families"]),
    )
    posterior = Posterior(panel, Parameters(**folder("parameters")))
    predictor = Predictor(posterior, basis, timeline, Regression(**folder("regression")), columns)
    estimates = {name: tuple(arrays[f"estimates/{name}"]) for name in ESTIMATES}
    model._publish(predictor, estimates, fit["smoothing"], arrays["scatter"], arrays["history"])
    layout = Layout.from_dict(document["layout"])
    model._describe(profiles, basis, arrays["dropped"], document["feature_names"], layout)
    return model


def _plain(setting: Any) -> Any:
    return [*map(_plain, setting)] if np.ndim(setting) else np.asarray(setting).item()
