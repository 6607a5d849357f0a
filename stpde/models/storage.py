"""Saved models. docs/format.md describes the file; any change to it needs a new version."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from stpde.basis.boundary import Dirichlet
from stpde.basis.fourier import Fourier
from stpde.basis.matern import MaternBasis
from stpde.basis.operator import SHAPES, Operator
from stpde.basis.parabolic import ParabolicBasis
from stpde.basis.splines import BSplines, CubicSplines, Splines, Steps
from stpde.basis.support import Support
from stpde.basis.tensor import FieldBasis
from stpde.geometry import Mesh
from stpde.io.archive import Arrays, damaged, read_archive, write_archive
from stpde.layout import Layout
from stpde.models.base import PDERegression
from stpde.models.estimate import Estimate
from stpde.models.families import FAMILIES
from stpde.models.inputs import ROW_ARRAYS, Observations
from stpde.models.matern import MaternPDE
from stpde.models.parabolic import Parabolic
from stpde.models.space import SRPDE
from stpde.models.spacetime import STPDE

FORMAT, VERSION = "stpde-model", 1
CLASSES = {"SRPDE": SRPDE, "STPDE": STPDE, "Parabolic": Parabolic, "MaternPDE": MaternPDE}
FITTED_ARRAYS = ("lambdas", "centre", "beta", "nodal")
FITTED_SCALARS = ("criterion", "level", "rss", "deviance", "edf")
LISTS = ("knots", "times", "initial")


def save(model: PDERegression, path: str | Path) -> None:
    estimate = model.estimate_
    arrays = {name: getattr(estimate, name) for name in FITTED_ARRAYS}
    arrays |= {f"data/{name}": array for name, array in _data_arrays(estimate.data).items()}
    arrays |= {"beta_se": model.beta_se_, "beta_posterior_se": model.beta_posterior_se_}
    document = {
        "format": FORMAT,
        "version": VERSION,
        "class": next(name for name, kind in CLASSES.items() if isinstance(model, kind)),
        "settings": _pack(_settings(model), "settings", arrays),
        "basis": _pack(_basis_parts(estimate.basis), "basis", arrays),
        "fit": {name: getattr(estimate, name) for name in FITTED_SCALARS}
        | {"family": estimate.family.name, "by_size": estimate.data.by_size},
        "feature_names": list(getattr(model, "feature_names_in_", [])) or None,
        "layout": model.layout_.to_dict(),
    }
    write_archive(path, document, arrays)


def load(file: Path) -> PDERegression:
    document, arrays = read_archive(file, FORMAT, VERSION)
    try:
        return _restore(document, arrays)
    except (KeyError, TypeError, ValueError, AttributeError, shapely.GEOSException) as error:
        raise damaged(file, error) from None


def _restore(document: dict[str, Any], arrays: Arrays) -> PDERegression:
    model = CLASSES[document["class"]](**_unpack(document["settings"], "settings", arrays))
    layout = Layout.from_dict(document["layout"])
    basis = _basis(_unpack(document["basis"], "basis", arrays))
    if arrays["nodal"].shape != basis.shape:
        raise ValueError("its coefficients do not match its mesh and knots")
    fitted = {"deviance": document["fit"]["rss"]} | document["fit"]
    fitted |= {name: arrays[name] for name in FITTED_ARRAYS}
    family = FAMILIES[fitted.pop("family", "gaussian")]
    data = _data(arrays, layout.effects, fitted.pop("by_size", False))
    errors = arrays["beta_se"], arrays["beta_posterior_se"]
    estimate = Estimate(basis, data, family, **fitted)
    model._publish(estimate, errors, document["feature_names"], layout)
    return model


def _settings(model: PDERegression) -> dict[str, Any]:
    """The constructor's arguments, with functions replaced by their values on the mesh."""
    settings, mesh = model.get_params(deep=False), model.mesh or model.mesh_
    if model.operator:
        settings["operator"] = model.operator.on(mesh)
    if isinstance(model, Parabolic):
        settings["initial"] = model.initial_on(mesh)
    return settings


def _basis_parts(basis: FieldBasis) -> dict[str, Any]:
    parts = {part.name: getattr(basis, part.name) for part in fields(basis)}
    if isinstance(basis.time_basis, BSplines):
        parts["time_basis"] = Splines(basis.time_basis.derivative)
    return parts | {"knots": basis.knots}


def _basis(parts: dict[str, Any]) -> FieldBasis:
    knots = parts.pop("knots")
    if "kappa" in parts:
        return MaternBasis(**parts)
    if "initial" in parts:
        parts["time_basis"] = Steps(knots)
        return ParabolicBasis(**parts)
    if knots is not None:
        parts["time_basis"] = CubicSplines(knots, parts.get("time_basis", Splines()).derivative)
    return FieldBasis(**parts)


def _data_arrays(data: Observations) -> Arrays:
    support = data.support
    arrays = {name: getattr(data, name) for name in ROW_ARRAYS}
    arrays |= {"points": data.points, "region": support.region, "intervals": support.intervals}
    if support.regions is not None:
        arrays["regions"] = np.frombuffer(
            shapely.geometrycollections(support.regions).wkb, np.uint8
        )
    if not data.offset.any():
        del arrays["offset"]
    return {name: array for name, array in arrays.items() if array is not None}


def _data(arrays: Arrays, names: list[str], by_size: bool) -> Observations:
    found = {name.removeprefix("data/"): array for name, array in arrays.items()}
    found.setdefault("offset", np.zeros(len(found["y"])))
    wkb = found.get("regions")
    regions = None if wkb is None else shapely.get_parts(shapely.from_wkb(wkb.tobytes()))
    support = Support(found["points"], regions, found.get("region"), found.get("intervals"))
    covariates, y, weights, offset = (found[name] for name in ROW_ARRAYS)
    return Observations(support, covariates, y, weights, offset, names, by_size)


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
            value = _pack_operator(value, folder, arrays)
        elif isinstance(value, Splines | Fourier):
            value = asdict(value)
        elif name in LISTS and value is not None:
            value = np.asarray(value, dtype=float).tolist()
        packed[name] = value
    return packed


def _pack_operator(operator: Operator, folder: str, arrays: Arrays) -> dict[str, Any]:
    constants = {}
    for name, shape in SHAPES.items():
        if (table := getattr(operator, name)).shape == shape:
            constants[name] = table.tolist()
        else:
            arrays[f"{folder}/{name}"] = table
    for condition in operator.dirichlet:
        arrays[f"{folder}/dirichlet_nodes"] = np.asarray(condition.where)
        arrays[f"{folder}/dirichlet_values"] = np.asarray(condition.values)
    return constants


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
    if packed.get("operator") is not None:
        terms = {name: arrays.get(f"{folder}/{name}") for name in SHAPES} | packed["operator"]
        if (nodes := arrays.get(f"{folder}/dirichlet_nodes")) is not None:
            terms["dirichlet"] = Dirichlet(arrays[f"{folder}/dirichlet_values"], nodes)
        values["operator"] = Operator(**terms)
    if time_basis := packed.get("time_basis"):
        values["time_basis"] = (Fourier if "period" in time_basis else Splines)(**time_basis)
    return values | {name: np.array(packed[name]) for name in LISTS if packed.get(name) is not None}
