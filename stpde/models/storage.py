"""Saved models. docs/format.md describes the file; any change to it needs a new version."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from stpde.basis.operator import Operator
from stpde.basis.splines import CubicSplines
from stpde.basis.tensor import FieldBasis
from stpde.errors import InputError
from stpde.geometry import Mesh
from stpde.io.archive import Arrays, damaged, read_archive, write_archive
from stpde.models.base import PDERegression
from stpde.models.estimate import Estimate
from stpde.models.inputs import Observations
from stpde.models.layout import Layout
from stpde.models.space import SRPDE
from stpde.models.spacetime import STPDE

FORMAT, VERSION = "stpde-model", 1
FILE_IN_FOLDER = "model.stpde"
CLASSES = {"SRPDE": SRPDE, "STPDE": STPDE}
FITTED_ARRAYS = ("lambdas", "centre", "beta", "nodal")
FITTED_SCALARS = ("criterion", "level", "rss", "edf")
DATA_ARRAYS = ("points", "covariates", "y", "weights")


def save(model: PDERegression, path: str | Path) -> None:
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {Path(path, FILE_IN_FOLDER)}.")
    estimate, basis = model.estimate_, model.estimate_.basis
    arrays = {name: getattr(estimate, name) for name in FITTED_ARRAYS}
    arrays |= {f"data/{name}": getattr(estimate.data, name) for name in DATA_ARRAYS}
    arrays |= {"beta_se": model.beta_se_, "beta_posterior_se": model.beta_posterior_se_}
    parts = {
        "mesh": basis.mesh,
        "operator": basis.operator,
        "knots": getattr(model, "knots_", None),
    }
    parts |= {"identity": basis.identity, "quadrature": basis.quadrature}
    settings = model.get_params(deep=False)
    settings["operator"] = model.operator and model.operator.on(model.mesh or basis.mesh)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "class": next(name for name, kind in CLASSES.items() if isinstance(model, kind)),
        "settings": _pack(settings, "settings", arrays),
        "basis": _pack(parts, "basis", arrays),
        "fit": {name: getattr(estimate, name) for name in FITTED_SCALARS},
        "feature_names": list(getattr(model, "feature_names_in_", [])) or None,
        "layout": model.layout_.to_dict(),
    }
    write_archive(path, document, arrays)


def load(path: str | Path) -> PDERegression:
    """Open a model written by `save`, or the one in a folder written by `stpde fit`."""
    file = Path(path, FILE_IN_FOLDER) if Path(path).is_dir() else Path(path)
    document, arrays = read_archive(file, FORMAT, VERSION)
    try:
        return _restore(document, arrays)
    except (KeyError, TypeError, ValueError, AttributeError, shapely.GEOSException) as error:
        raise damaged(file, error) from None


def _restore(document: dict[str, Any], arrays: Arrays) -> PDERegression:
    model = CLASSES[document["class"]](**_unpack(document["settings"], "settings", arrays))
    layout, parts = (
        Layout.from_dict(document["layout"]),
        _unpack(document["basis"], "basis", arrays),
    )
    knots = parts.pop("knots")
    basis = FieldBasis(splines=None if knots is None else CubicSplines(knots), **parts)
    if arrays["nodal"].shape != basis.shape:
        raise ValueError("its coefficients do not match its mesh and knots")
    points, covariates, y, weights = (arrays[f"data/{name}"] for name in DATA_ARRAYS)
    data = Observations(points, covariates, y, weights, layout.effects)
    fitted = document["fit"] | {name: arrays[name] for name in FITTED_ARRAYS}
    errors = arrays["beta_se"], arrays["beta_posterior_se"]
    model._publish(Estimate(basis, data, **fitted), errors, document["feature_names"], layout)
    return model


def _pack(values: dict[str, Any], folder: str, arrays: Arrays) -> dict[str, Any]:
    """The values as JSON, with what is large moved to `arrays`."""
    packed = {}
    for name, value in values.items():
        if isinstance(value, Mesh):
            arrays[f"{folder}/nodes"], arrays[f"{folder}/triangles"] = value.nodes, value.triangles
            if value.coastline is not None:
                arrays[f"{folder}/coastline"] = np.frombuffer(value.coastline.wkb, np.uint8)
            value = {"has_boundary": value.has_boundary}
        elif isinstance(value, Operator):
            value = {"diffusion": value.diffusion.tolist()}
        elif name == "knots" and value is not None:
            value = np.asarray(value, dtype=float).tolist()
        packed[name] = value
    return packed


def _unpack(packed: dict[str, Any], folder: str, arrays: Arrays) -> dict[str, Any]:
    values = dict(packed)
    if packed["mesh"] is not None:
        wkb = arrays.get(f"{folder}/coastline")
        values["mesh"] = Mesh(
            arrays[f"{folder}/nodes"],
            arrays[f"{folder}/triangles"],
            coastline=None if wkb is None else shapely.from_wkb(wkb.tobytes()),
            **packed["mesh"],
        )
    if packed["operator"] is not None:
        values["operator"] = Operator(**packed["operator"])
    if packed.get("knots") is not None:
        values["knots"] = np.array(packed["knots"])
    return values
