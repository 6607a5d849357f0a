"""A saved `Model`. docs/format.md describes the file; any change to it needs a new version."""

from typing import Any

import numpy as np
import shapely

from stpde.formula import Table, parse
from stpde.geometry import Mesh
from stpde.io.archive import Arrays
from stpde.io.envelope import Document, Format, pack_mesh, unpack_mesh
from stpde.io.integrity import COLLECTION, read_wkb, require, require_shapes
from stpde.models.additive import data
from stpde.models.additive.fit import Fit
from stpde.models.additive.problem import Problem
from stpde.terms import TERMS
from stpde.terms.rows import Rows

FORMAT = Format("stpde-formula", 1)


def pack(fit: Fit, with_hessian: bool = True) -> tuple[Document, Arrays]:
    problem, (rows, response) = fit.problem, fit.problem.data
    table, columns = rows.table.to_arrays()
    arrays: Arrays = {f"data/{name}": column for name, column in columns.items()}
    arrays |= {"data/weights": response.weights, "values": fit.values, "eta": fit.eta}
    if rows.regions is not None and rows.region is not None:
        wkb = shapely.geometrycollections(rows.regions).wkb
        arrays |= {"data/regions": np.frombuffer(wkb, np.uint8), "data/region": rows.region}
    if rows.ends is not None:
        arrays["data/ends"] = rows.ends
    if with_hessian:
        arrays["hessian"] = fit.hessian
    if fit.shortfall is not None:
        arrays["shortfall"] = fit.shortfall

    def packed(value: Any, folder: str) -> Any:
        if not isinstance(value, Mesh):
            return {"value": value}
        return {"mesh": "settings" if value is problem.mesh else pack_mesh(value, folder, arrays)}

    settings = {
        "formula": str(problem.formula),
        "mesh": pack_mesh(problem.mesh, "settings", arrays),
        "family": problem.family.name,
        "priors": problem.priors,
    }
    terms = [
        {
            "chosen": effect.chosen,
            "state": {
                key: packed(one, f"terms/{k}/{key}") for key, one in effect.term.state.items()
            },
        }
        for k, effect in enumerate(fit.effects)
    ]
    names = [[fit.owner(k), one.name] for k, one in enumerate(fit.parameters)]
    return {"settings": settings, "table": table, "terms": terms, "parameters": names}, arrays


def unpack(document: Document, arrays: Arrays) -> Fit:
    """The terms are built again from the data. Nothing is solved until it is asked for."""
    settings = document["settings"]
    require(
        isinstance(settings["priors"], bool) and isinstance(settings["family"], str), "settings"
    )
    formula, family = parse(settings["formula"], TERMS), data.read_family(settings["family"])
    mesh = unpack_mesh(settings["mesh"], "settings", arrays)
    rows = _rows(document, arrays, data.axes_of(formula))
    response = data.read_response(formula, rows, arrays["data/weights"], family)
    problem = Problem(formula, mesh, family, settings["priors"], data.Data(rows, response))

    def unpacked(packed: Document, folder: str) -> Any:
        if "value" in packed:
            return packed["value"]
        return mesh if packed["mesh"] == "settings" else unpack_mesh(packed["mesh"], folder, arrays)

    require(len(document["terms"]) == len(formula.calls), "terms")
    effects = [
        problem.effect(
            k,
            dict(term["chosen"]),
            {key: unpacked(one, f"terms/{k}/{key}") for key, one in term["state"].items()},
        )
        for k, term in enumerate(document["terms"])
    ]
    fit = Fit(problem, effects, arrays["eta"])
    names = [[fit.owner(k), one.name] for k, one in enumerate(fit.parameters)]
    require(document["parameters"] == names, "parameters")
    require_shapes(arrays, {"values": (len(names),)})
    fit.values, free = arrays["values"], len(fit.coordinates.free)
    with np.errstate(all="ignore"):
        x = fit.coordinates.of(fit.values)
    require(np.allclose(x, x.clip(fit.coordinates.lower, fit.coordinates.upper), atol=1), "values")
    optional = {"hessian": (free, free), "shortfall": (free,)}
    for name in optional.keys() & arrays:
        require_shapes(arrays, {name: optional[name]})
        setattr(fit, name, arrays[name])
    return fit


def _rows(document: Document, arrays: Arrays, axes: Any) -> Rows:
    found = {name.removeprefix("data/"): array for name, array in arrays.items()}
    columns = {name: array for name, array in found.items() if name.startswith("column_")}
    table, regions = Table.from_arrays(document["table"], columns), None
    each = dict.fromkeys({"weights", "eta", *(found.keys() & {"ends"})}, (len(table),))
    require_shapes(found, each)
    require(len(table) and (found["weights"] > 0).all(), "weights")
    if "regions" in found or "region" in found:
        regions = shapely.get_parts(read_wkb(found["regions"], (COLLECTION,)))
        require(
            axes.x and (shapely.is_valid(regions) & ~shapely.is_empty(regions)).all(), "regions"
        )
        require_shapes(found, {"region": (len(table),)}, np.intp)
        require(np.array_equal(np.unique(found["region"]), np.arange(len(regions))), "region")
    if "ends" in found:
        require(axes.t and (found["ends"] > table.numbers(axes.t)).all(), "ends")
    return Rows(table, axes, regions, found.get("region"), found.get("ends"))
