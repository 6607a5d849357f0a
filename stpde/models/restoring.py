"""Opening a saved SRPDE, STPDE, Parabolic or MaternPDE, and checking that its parts agree."""

from math import isfinite
from pathlib import Path

import numpy as np

from stpde.families import FAMILIES
from stpde.inference.criteria import CRITERIA
from stpde.io.archive import Arrays
from stpde.io.envelope import Document
from stpde.io.integrity import (
    read_feature_names,
    read_layout,
    require,
    require_knots,
    require_shapes,
)
from stpde.models.base import PDERegression
from stpde.models.estimate import Estimate
from stpde.models.matern import ORDERS, MaternPDE
from stpde.models.parabolic import Parabolic
from stpde.models.space import SRPDE
from stpde.models.spacetime import STPDE
from stpde.models.storage import FITTED_ARRAYS, FORMAT, unpack, unpack_basis, unpack_data
from stpde.spaces.matern import MOST_LEAK, MaternBasis
from stpde.spaces.options import MAX_KNOTS, read_quadrature, require_solvable
from stpde.spaces.parabolic import ParabolicBasis
from stpde.spaces.support import Support
from stpde.spaces.tensor import FieldBasis

CLASSES = {"SRPDE": SRPDE, "STPDE": STPDE, "Parabolic": Parabolic, "MaternPDE": MaternPDE}


def load(file: Path) -> PDERegression:
    return FORMAT.read(file, _restore)


def _restore(document: Document, arrays: Arrays) -> PDERegression:
    model = CLASSES[document["class"]](**unpack(document["settings"], "settings", arrays))
    basis = unpack_basis(document["basis"], arrays)
    _require_basis(basis, model)
    _require_arrays(arrays, basis, len(model.lambda_names))
    layout = read_layout(document, basis.n_axes, len(arrays["beta"]))
    names = read_feature_names(document, basis.n_axes + len(layout.effects))
    fitted = {"deviance": document["fit"]["rss"]} | document["fit"]
    fitted |= {name: arrays[name] for name in FITTED_ARRAYS}
    family = FAMILIES[fitted.pop("family", "gaussian")]
    if isinstance(model, MaternPDE):
        model.family = family.name
    data = unpack_data(arrays, layout.effects, fitted.pop("by_size", False))
    family.require_allowed(data.y, data.weights > 0)
    _require_near(basis, data.support)
    errors = arrays["beta_se"], arrays["beta_posterior_se"]
    estimate = Estimate(basis, data, family, **fitted)
    require(estimate.criterion in CRITERIA and isfinite(estimate.level), "fit")
    # Rounding may take a perfect fit's deviance below zero, or its edf above the rows.
    require(estimate.rss >= 0 and isfinite(estimate.deviance), "fit")
    require(-1 < estimate.edf < len(data.y) + 1, "edf")
    model._publish(estimate, errors, names, layout)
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
