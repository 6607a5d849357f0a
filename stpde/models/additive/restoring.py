"""Opening a saved `Model`."""

from pathlib import Path

from stpde.io.archive import Arrays
from stpde.io.envelope import Document
from stpde.io.integrity import read_layout
from stpde.models.additive.model import Model
from stpde.models.additive.storage import FORMAT, unpack


def load(file: Path) -> Model:
    return FORMAT.read(file, _restore)


def _restore(document: Document, arrays: Arrays) -> Model:
    fit = unpack(document, arrays)
    problem = fit.problem
    layout = read_layout(document, 2 if problem.data.rows.axes.t is None else 3, 0)
    model = Model(
        str(problem.formula), problem.mesh, family=problem.family.name, priors=problem.priors
    )
    model._publish(fit, layout)
    return model
