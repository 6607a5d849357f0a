"""Saved F-DCM models. docs/format.md describes the file; any change needs a new version."""

from pathlib import Path

import numpy as np

from stpde.functional.dcm.model import Parameters
from stpde.functional.fitted import ESTIMATES, FittedFDCM
from stpde.functional.regression import Regression
from stpde.io.envelope import Format

DATA_ARRAYS = ("X", "y", "rows", "owner")
ARRAYS = (
    *("knots", "scatter", "history", "coefficients", "design", "dropped"),
    *(f"data/{name}" for name in DATA_ARRAYS),
    *(f"parameters/{name}" for name in Parameters._fields),
    *(f"regression/{name}" for name in Regression._fields),
    *(f"estimates/{name}" for name in ESTIMATES),
)
FORMAT = Format("stpde-profiles", 1, ARRAYS)


def save(model: FittedFDCM, path: str | Path) -> None:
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
    parts = {
        "settings": model.get_params(),
        "fit": {
            "smoothing": model.smoothing_,
            "timeline": predictor.timeline._asdict(),
            "cardinal": predictor.basis.cardinal,
            "families": [family._asdict() for family in panel.families],
            "loading_columns": predictor.loading_columns,
        },
    }
    FORMAT.write(path, model, parts, arrays)
