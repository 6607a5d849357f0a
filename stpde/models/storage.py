"""Saved models. docs/format.md describes the file; any change to it needs a new version."""

from dataclasses import asdict, fields
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from stpde.families import FAMILIES
from stpde.geometry import Mesh
from stpde.io.archive import DAMAGE, Arrays, damaged, read_archive, write_archive
from stpde.models.base import PDERegression
from stpde.models.estimate import Estimate
from stpde.models.inputs import ROW_ARRAYS, Observations
from stpde.models.integrity import (
    COLLECTION,
    read_layout,
    read_wkb,
    require,
    require_knots,
    require_shapes,
)
from stpde.models.matern import ORDERS, MaternPDE
from stpde.models.parabolic import Parabolic
from stpde.models.space import SRPDE
from stpde.models.spacetime import MAX_KNOTS, STPDE, read_quadrature
from stpde.solvers import CRITERIA
from stpde.solvers.matern.search import MOST_LEAK
from stpde.solvers.routes import require_solvable
from stpde.spaces.boundary import Dirichlet
from stpde.spaces.fourier import Fourier
from stpde.spaces.matern import MaternBasis
from stpde.spaces.operator import SHAPES, Operator
from stpde.spaces.parabolic import ParabolicBasis
from stpde.spaces.splines import BSplines, CubicSplines, Splines, Steps
from stpde.spaces.support import Support
from stpde.spaces.tensor import FieldBasis

FORMAT, VERSION = "stpde-model", 1
CLASSES = {"SRPDE": SRPDE, "STPDE": STPDE, "Parabolic": Parabolic, "MaternPDE": MaternPDE}
FITTED_ARRAYS = ("lambdas", "centre", "beta", "nodal")
FITTED_SCALARS = ("criterion", "level", "rss", "deviance", "edf")
LISTS = ("knots", "times", "initial")
MESH_ARRAYS = ("nodes", "triangles", "coastline", *SHAPES, "dirichlet_nodes", "dirichlet_values")
ARRAYS = (
    *FITTED_ARRAYS,
    "beta_se",
    "beta_posterior_se",
    *(f"data/{name}" for name in (*ROW_ARRAYS, "points", "intervals", "regions", "region")),
    *(f"{folder}/{name}" for folder in ("settings", "basis") for name in MESH_ARRAYS),
)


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
    document, arrays = read_archive(file, FORMAT, VERSION, ARRAYS)
    try:
        return _restore(document, arrays)
    except DAMAGE as error:
        raise damaged(file, error) from None


def _restore(document: dict[str, Any], arrays: Arrays) -> PDERegression:
    model = CLASSES[document["class"]](**_unpack(document["settings"], "settings", arrays))
    basis = _basis(_unpack(document["basis"], "basis", arrays))
    _require_basis(basis, model)
    _require_arrays(arrays, basis, len(model.lambda_names))
    layout = read_layout(document, basis.n_axes, len(arrays["beta"]))
    fitted = {"deviance": document["fit"]["rss"]} | document["fit"]
    fitted |= {name: arrays[name] for name in FITTED_ARRAYS}
    family = FAMILIES[fitted.pop("family", "gaussian")]
    data = _data(arrays, layout.effects, fitted.pop("by_size", False))
    family.require_allowed(data.y, data.weights > 0)
    _require_near(basis, data.support)
    errors = arrays["beta_se"], arrays["beta_posterior_se"]
    estimate = Estimate(basis, data, family, **fitted)
    require(estimate.criterion in CRITERIA and isfinite(estimate.level), "fit")
    # Rounding may take a perfect fit's deviance below zero, or its edf above the rows.
    require(estimate.rss >= 0 and isfinite(estimate.deviance), "fit")
    require(-1 < estimate.edf < len(data.y) + 1, "edf")
    model._publish(estimate, errors, document["feature_names"], layout)
    return model


def _require_basis(basis: FieldBasis, model: PDERegression) -> None:
    """The settings are no guide, since they may have been changed after the fit."""
    kind = {MaternPDE: MaternBasis, Parabolic: ParabolicBasis}.get(type(model), FieldBasis)
    require(type(basis) is kind and basis.n_axes == len(model._axes), "basis")
    require(isinstance(basis.identity, bool), "identity")
    require_solvable(basis)
    basis.operator.on(basis.mesh)
    if basis.knots is not None:
        require_knots(basis.knots, MAX_KNOTS)
    if basis.time_basis is not None:
        read_quadrature(basis.quadrature, basis.time_basis)
    if isinstance(basis, MaternBasis):
        require(isinstance(basis.order, int) and basis.order in ORDERS, "order")
        require(0 < basis.kappa < np.inf, "kappa")
        require(0 <= basis.leak <= MOST_LEAK, "leak")
        require(basis.operator.diffusion.ndim == 2, "diffusion")
    if isinstance(basis, ParabolicBasis) and basis.initial is not None:
        require_shapes({"initial": basis.initial}, {"initial": basis.shape[:1]})


def _require_arrays(arrays: Arrays, basis: FieldBasis, n_lambdas: int) -> None:
    n, p = arrays["data/covariates"].shape
    require(n > p, "data/covariates")
    shapes = {"nodal": basis.shape, "beta": (p,), "centre": (p,), "data/covariates": (n, p)}
    shapes |= {"data/points": (n, basis.n_axes), "data/y": (n,), "data/weights": (n,)}
    optional = {"data/offset": (n,), "data/intervals": (n, 2)}
    require_shapes(arrays, shapes | {name: optional[name] for name in optional.keys() & arrays})
    shapes = {"lambdas": (n_lambdas,), "beta_se": (p,), "beta_posterior_se": (p,)}
    require_shapes(arrays, shapes, finite=False)
    for name in ("lambdas", "data/weights"):
        require((arrays[name] > 0).all(), name)


def _require_near(basis: FieldBasis, support: Support) -> None:
    """Roughly `require_inside`, which would take too long for a model that is only opened."""
    if basis.time_basis is not None:
        require(basis.time_basis.covers(support.times).all(), "times")
    if support.regions is None:
        nodes = basis.mesh.nodes
        reach = np.abs(support.points[:, :2] - nodes[0]).max()
        require(reach < 2 * np.ptp(nodes, axis=0).max(), "sites")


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
        derivative = parts.get("time_basis", Splines()).derivative
        parts["time_basis"] = CubicSplines(knots, int(derivative))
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
            coastline=None if wkb is None else read_wkb(wkb),
            **packed["mesh"],
        )
    if packed.get("operator") is not None:
        terms = {name: arrays.get(f"{folder}/{name}") for name in SHAPES} | packed["operator"]
        if (nodes := arrays.get(f"{folder}/dirichlet_nodes")) is not None:
            terms["dirichlet"] = Dirichlet(arrays[f"{folder}/dirichlet_values"], nodes)
        values["operator"] = Operator(**terms)
    if time_basis := packed.get("time_basis"):
        values["time_basis"] = (Fourier if "period" in time_basis else Splines)(**time_basis)
    lists = [name for name in LISTS if packed.get(name) is not None]
    return values | {name: np.array(packed[name], dtype=float) for name in lists}
