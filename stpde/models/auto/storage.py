"""A saved `AutoModel`. docs/format.md describes the file; any change to it needs a new version."""

from pathlib import Path

import numpy as np

from stpde.io.archive import Arrays
from stpde.io.envelope import Document, Format, pack_mesh
from stpde.io.integrity import require
from stpde.models.additive.storage import pack_terms, require_savable, unpack_terms
from stpde.models.auto.attributes import Attributes
from stpde.models.auto.ensemble import Ensemble
from stpde.models.auto.fitter import Fitter
from stpde.models.auto.member import Member
from stpde.models.storage import data_arrays

FORMAT = Format("stpde-auto", 1)
MAX_MEMBERS = 20


def save(model: Attributes, path: str | Path) -> None:
    ensemble, report = model.ensemble_, model.report_
    require_savable(ensemble.family)
    document, arrays = pack(ensemble)
    arrays |= {f"data/{name}": array for name, array in data_arrays(model.data_).items()}
    settings = {"family": ensemble.family.name, "n_nodes": model.get_params()["n_nodes"]}
    document |= {
        "settings": settings | {"mesh": pack_mesh(model.region_, "settings", arrays)},
        "by_size": model.data_.by_size,
        "report": report._asdict() | {"held_out": report.held_out and report.held_out._asdict()},
        "spellings": model.spellings_,
    }
    FORMAT.write(path, model, document, arrays)


def pack(ensemble: Ensemble) -> tuple[Document, Arrays]:
    """The members, without the data that they share."""
    members: list[Document] = []
    arrays: Arrays = {}
    for number, (member, weight) in enumerate(zip(ensemble.members, ensemble.weights, strict=True)):
        document, own = pack_terms(member.fit)
        members.append({"formula": str(member.fit.problem.formula), "weight": weight} | document)
        arrays |= {f"members/{number}/{name}": array for name, array in own.items()}
    return {"members": members, "floored": ensemble.is_floored}, arrays


def unpack(document: Document, arrays: Arrays, fitter: Fitter) -> Ensemble:
    weights = np.array([one["weight"] for one in document["members"]], float)
    is_average = (weights > 0).all() and abs(weights.sum() - 1) < 1e-9
    require(is_average and len(weights) <= MAX_MEMBERS, "weights")
    require(isinstance(document["floored"], bool), "floored")
    members = []
    for number, one in enumerate(document["members"]):
        folder, problem = f"members/{number}/", fitter.problem_of(one["formula"])
        own = {
            name.removeprefix(folder): it for name, it in arrays.items() if name.startswith(folder)
        }
        members.append(Member(fit := unpack_terms(problem, one, own)))
        n_covariates = fitter.observations.covariates.shape[1]
        require(len(members[-1].covariate_columns) == n_covariates and fit.effects, "formula")
        require(fit.effects[0].call.name in ("field", "pde"), "formula")
    return Ensemble(members, weights, document["floored"])
