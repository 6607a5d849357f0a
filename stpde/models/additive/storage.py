"""A saved `Model`. docs/format.md describes the file; any change to it needs a new version."""

from typing import Any

import numpy as np
import shapely

from stpde.errors import InputError
from stpde.families import ALL_FAMILIES, Family
from stpde.formula import Table, parse
from stpde.geometry import Mesh
from stpde.io.archive import Arrays
from stpde.io.envelope import Document, Format, pack_mesh, unpack_mesh
from stpde.io.integrity import COLLECTION, read_wkb, require, require_shapes
from stpde.models.additive import data
from stpde.models.additive.fit import Fit
from stpde.models.additive.problem import Problem
from stpde.terms import TERMS
from stpde.terms.rows import LARGEST, Rows

FORMAT = Format("stpde-formula", 1)


def pack(fit: Fit) -> tuple[Document, Arrays]:
    problem, (rows, response) = fit.problem, fit.problem.data
    table, columns = rows.table.to_arrays()
    arrays: Arrays = {f"data/{name}": column for name, column in columns.items()}
    arrays["data/weights"] = response.weights
    if rows.regions is not None and rows.region is not None:
        wkb = shapely.geometrycollections(rows.regions).wkb
        arrays |= {"data/regions": np.frombuffer(wkb, np.uint8), "data/region": rows.region}
    if rows.ends is not None:
        arrays["data/ends"] = rows.ends
    settings = {
        "formula": str(problem.formula),
        "mesh": pack_mesh(problem.mesh, "settings", arrays),
        "family": problem.family.name,
        "priors": problem.priors,
    }
    document, of_terms = pack_terms(fit)
    document = {"settings": settings, "table": table} | document
    return document | {"extensions": _extensions(fit)}, arrays | of_terms


def pack_terms(fit: Fit) -> tuple[Document, Arrays]:
    """All that a fit adds to its `Problem`."""
    arrays: Arrays = {"values": fit.values, "eta": fit.eta}
    if fit.shortfall is not None:
        arrays["shortfall"] = fit.shortfall

    def packed(value: Any, folder: str) -> Any:
        if not isinstance(value, Mesh):
            return {"value": value}
        is_given = value is fit.problem.mesh
        return {"mesh": "settings" if is_given else pack_mesh(value, folder, arrays)}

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
    return {"terms": terms, "parameters": names}, arrays


def require_savable(family: Family) -> None:
    """A file keeps only the family's name."""
    if vars(family) or "name" not in vars(type(family)) or _is_impostor(family):
        raise InputError(
            f"A model with the family {type(family).__name__} cannot be saved. Give that class a "
            "`name` of its own, and keep its settings in the class rather than in its instances."
        )


def _is_impostor(family: Family) -> bool:
    return type(ALL_FAMILIES.get(family.name, family)) is not type(family)


def _extensions(fit: Fit) -> list[Document]:
    """The terms and the family that a user wrote. Opening a file never imports their modules."""
    parts: list[Any] = [*(effect.term for effect in fit.effects), fit.problem.family]
    return [
        {"kind": "family" if one is parts[-1] else "term", "name": one.name, "module": module}
        for one in parts
        if not (module := type(one).__module__).startswith("stpde.")
    ]


def unpack(document: Document, arrays: Arrays, family: Family | None = None) -> Fit:
    """The terms are built again from the data. Nothing is solved until it is asked for."""
    settings = document["settings"]
    require(
        isinstance(settings["priors"], bool) and isinstance(settings["family"], str), "settings"
    )
    formula = parse(settings["formula"], TERMS)
    family = family or data.read_family(settings["family"])
    mesh = unpack_mesh(settings["mesh"], "settings", arrays)
    rows = _rows(document, arrays, data.axes_of(formula))
    response = data.read_response(formula, rows, arrays["data/weights"], family)
    problem = Problem(formula, mesh, family, settings["priors"], data.Data(rows, response))
    return unpack_terms(problem, document, arrays)


def unpack_terms(problem: Problem, document: Document, arrays: Arrays) -> Fit:
    formula, mesh, family = problem.formula, problem.mesh, problem.family
    response = problem.data.response
    require_shapes(arrays, {"eta": response.y.shape})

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
    fit.values, box = arrays["values"], fit.coordinates
    with np.errstate(all="ignore"):
        allowed = box.values(box.of(fit.values).clip(box.lower - 1, box.upper + 1))
        require(np.allclose(allowed, fit.values, atol=0), "values")
        kernel = family.log_kernel(response, fit.eta, fit.family_values)
        require(np.abs(fit.eta).max() < 10 * LARGEST and np.isfinite(kernel).all(), "eta")
    if "shortfall" in arrays:
        require_shapes(arrays, {"shortfall": (len(box.free),)})
        fit.shortfall = arrays["shortfall"]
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
