"""Saved models. docs/format.md describes the file; any change to it needs a new version."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from stpde.geometry import Mesh
from stpde.io.archive import Arrays
from stpde.io.envelope import MESH_ARRAYS, Format, pack_mesh, unpack_mesh
from stpde.io.integrity import COLLECTION, read_wkb, require, require_shapes
from stpde.models.field_predictions import FieldPredictions
from stpde.models.inputs import ROW_ARRAYS, Observations
from stpde.spaces.boundary import Dirichlet
from stpde.spaces.fourier import Fourier
from stpde.spaces.matern import MaternBasis
from stpde.spaces.operator import SHAPES, Operator
from stpde.spaces.parabolic import ParabolicBasis
from stpde.spaces.splines import BSplines, CubicSplines, Splines, Steps
from stpde.spaces.support import Support
from stpde.spaces.tensor import FieldBasis

CLASS_NAMES = ("SRPDE", "STPDE", "Parabolic", "MaternPDE")
FITTED_ARRAYS = ("lambdas", "centre", "beta", "nodal")
FITTED_SCALARS = ("criterion", "level", "rss", "deviance", "edf")
LISTS = ("knots", "times", "initial")
BASIS_ARRAYS = (*MESH_ARRAYS, *SHAPES, "dirichlet_nodes", "dirichlet_values")
ARRAYS = (
    *FITTED_ARRAYS,
    "beta_se",
    "beta_posterior_se",
    *(f"data/{name}" for name in (*ROW_ARRAYS, "points", "intervals", "regions", "region")),
    *(f"{folder}/{name}" for folder in ("settings", "basis") for name in BASIS_ARRAYS),
)
FORMAT = Format("stpde-model", 1, ARRAYS)


def save(model: FieldPredictions, path: str | Path) -> None:
    estimate = model.estimate_
    arrays = {name: getattr(estimate, name) for name in FITTED_ARRAYS}
    arrays |= {f"data/{name}": array for name, array in data_arrays(estimate.data).items()}
    arrays |= {"beta_se": model.beta_se_, "beta_posterior_se": model.beta_posterior_se_}
    kind = next(one.__name__ for one in type(model).__mro__ if one.__name__ in CLASS_NAMES)
    parts = {
        "class": kind,
        "settings": _pack(_settings(model, kind), "settings", arrays),
        "basis": _pack(_basis_parts(estimate.basis), "basis", arrays),
        "fit": {name: getattr(estimate, name) for name in FITTED_SCALARS}
        | {"family": estimate.family.name, "by_size": estimate.data.by_size},
    }
    FORMAT.write(path, model, parts, arrays)


def _settings(model: FieldPredictions, kind: str) -> dict[str, Any]:
    """The constructor's arguments, with functions replaced by their values on the mesh."""
    settings, mesh = model.get_params(deep=False), model.mesh or model.mesh_
    if model.operator:
        settings["operator"] = model.operator.on(mesh)
    if kind == "MaternPDE":
        del settings["family"]  # which the fit holds
    if kind == "Parabolic":
        settings["initial"] = model.initial_on(mesh)
    return settings


def _basis_parts(basis: FieldBasis) -> dict[str, Any]:
    parts = {part.name: getattr(basis, part.name) for part in fields(basis)}
    if isinstance(basis.time_basis, BSplines):
        parts["time_basis"] = Splines(basis.time_basis.derivative)
    return parts | {"knots": basis.knots}


def unpack_basis(packed: dict[str, Any], arrays: Arrays) -> FieldBasis:
    parts = unpack(packed, "basis", arrays)
    knots = parts.pop("knots")
    if "kappa" in parts:
        return MaternBasis(**parts)
    if "initial" in parts:
        parts["time_basis"] = Steps(knots)
        return ParabolicBasis(**parts)
    if knots is not None:
        derivative = parts.get("time_basis", Splines()).derivative
        parts["time_basis"] = CubicSplines(knots, int(derivative))
    return FieldBasis(**parts)


def data_arrays(data: Observations) -> Arrays:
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


def unpack_data(arrays: Arrays, names: list[str], by_size: bool) -> Observations:
    found = {name.removeprefix("data/"): array for name, array in arrays.items()}
    found.setdefault("offset", np.zeros(len(found["y"])))
    regions = None
    if "regions" in found or "region" in found:
        regions = shapely.get_parts(read_wkb(found["regions"], (COLLECTION,)))
        require((shapely.is_valid(regions) & ~shapely.is_empty(regions)).all(), "regions")
        require_shapes(found, {"region": found["y"].shape}, np.intp)
        require(np.array_equal(np.unique(found["region"]), np.arange(len(regions))), "region")
    support = Support(found["points"], regions, found.get("region"), found.get("intervals"))
    covariates, y, weights, offset = (found[name] for name in ROW_ARRAYS)
    return Observations(support, covariates, y, weights, offset, names, by_size)


def _pack(values: dict[str, Any], folder: str, arrays: Arrays) -> dict[str, Any]:
    """The values as JSON, with what is large moved to `arrays`."""
    packed = {}
    for name, value in values.items():
        if isinstance(value, Mesh):
            value = pack_mesh(value, folder, arrays)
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


def unpack(packed: dict[str, Any], folder: str, arrays: Arrays) -> dict[str, Any]:
    """The settings, or the parts of the basis, as they were before they were packed."""
    values = dict(packed, mesh=unpack_mesh(packed["mesh"], folder, arrays))
    if packed.get("operator") is not None:
        terms = {name: arrays.get(f"{folder}/{name}") for name in SHAPES} | packed["operator"]
        if (nodes := arrays.get(f"{folder}/dirichlet_nodes")) is not None:
            terms["dirichlet"] = Dirichlet(arrays[f"{folder}/dirichlet_values"], nodes)
        values["operator"] = Operator(**terms)
    if time_basis := packed.get("time_basis"):
        values["time_basis"] = (Fourier if "period" in time_basis else Splines)(**time_basis)
    lists = [name for name in LISTS if packed.get(name) is not None]
    return values | {name: np.array(packed[name], dtype=float) for name in lists}
