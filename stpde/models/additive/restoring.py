"""Opening a saved `Model`."""

from pathlib import Path
from typing import Any

from stpde.errors import InputError
from stpde.io.archive import Arrays
from stpde.io.envelope import Document
from stpde.io.integrity import read_layout
from stpde.models.additive.data import known_families
from stpde.models.additive.model import Model
from stpde.models.additive.storage import FORMAT, unpack
from stpde.terms import TERMS


class NotImported(Exception):
    """The file is sound, but names a term or a family that is not defined."""


def load(file: Path) -> Model:
    try:
        return FORMAT.read(file, _restore)
    except NotImported as error:
        raise InputError(f"{file} uses {error}. Import that first, then open the model.") from None


def _restore(document: Document, arrays: Arrays) -> Model:
    known: dict[str, Any] = {"term": TERMS, "family": known_families()}
    for one in document["extensions"]:
        if one["name"] not in known[one["kind"]]:
            raise NotImported(
                f"the {one['kind']} {one['name']!r:.60}, from the file of the module "
                f"{one['module']!r:.100}"
            )
    fit = unpack(document, arrays)
    problem = fit.problem
    layout = read_layout(document, 2 if problem.data.rows.axes.t is None else 3, 0)
    model = Model(
        str(problem.formula), problem.mesh, family=problem.family.name, priors=problem.priors
    )
    model._publish(fit, layout)
    return model
