"""Opening a saved `AutoModel`."""

from pathlib import Path

from stpde.io.archive import Arrays
from stpde.io.envelope import Document, unpack_mesh
from stpde.io.integrity import read_feature_names, read_layout, require, require_shapes
from stpde.models.additive.data import read_family
from stpde.models.auto.building import Report
from stpde.models.auto.fitter import Fitter
from stpde.models.auto.model import AutoModel
from stpde.models.auto.storage import FORMAT, unpack
from stpde.models.auto.validation import HeldOut
from stpde.models.storage import unpack_data


def load(file: Path) -> AutoModel:
    return FORMAT.read(file, _restore)


def _restore(document: Document, arrays: Arrays) -> AutoModel:
    settings, (n, p), n_axes = (
        document["settings"],
        arrays["data/covariates"].shape,
        arrays["data/points"].shape[1],
    )
    require(n_axes in (2, 3) and n > p and isinstance(document["by_size"], bool), "data")
    shapes = {
        "data/covariates": (n, p),
        "data/points": (n, n_axes),
        "data/y": (n,),
        "data/weights": (n,),
    }
    optional = {"data/offset": (n,), "data/intervals": (n, 2)}
    require_shapes(arrays, shapes | {name: optional[name] for name in optional.keys() & arrays})
    require((arrays["data/weights"] > 0).all(), "weights")
    layout, mesh = (
        read_layout(document, n_axes, p),
        unpack_mesh(settings["mesh"], "settings", arrays),
    )
    data = unpack_data(arrays, layout.effects, document["by_size"])
    ensemble = unpack(document, arrays, Fitter(data, mesh, read_family(settings["family"])))
    model = AutoModel(
        mesh, time=n_axes == 3, family=settings["family"], n_nodes=settings["n_nodes"]
    )
    report = _report(document["report"], len(ensemble.members))
    model._publish(ensemble, report, mesh, data, read_feature_names(document, n_axes + p), layout)
    model.spellings_ = {str(name): str(text) for name, text in document["spellings"].items()}
    return model


def _report(saved: Document, n_members: int) -> Report:
    errors = [None if one is None else float(one) for one in saved["errors"]]
    require(len(errors) == n_members, "errors")
    if (held := saved["held_out"]) is not None:
        rmses = float(held["rmse"]), float(held["baseline_rmse"])
        held = HeldOut(*rmses, int(held["n_sites"]), bool(held["is_better"]))
    return Report(held, errors, bool(saved["is_mesh_coarse"]))
