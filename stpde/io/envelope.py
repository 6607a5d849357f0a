"""What the file of every kind of saved model has in common. docs/format.md describes it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from stpde.geometry import Mesh
from stpde.io.archive import DAMAGE, Arrays, damaged, read_archive, write_archive
from stpde.io.integrity import read_wkb
from stpde.layout import Layout

MESH_ARRAYS = ("nodes", "triangles", "coastline")
Document = dict[str, Any]
Restored = TypeVar("Restored")


class Fitted(Protocol):
    layout_: Layout


@dataclass(frozen=True)
class Format:
    """One kind of saved model. `stpde.loading.READERS` lists the kinds by `name`."""

    name: str
    version: int  # the one written; every earlier one is read too
    arrays: Collection[str] | None = None  # the names that are read, or None for all

    def write(self, path: str | Path, model: Fitted, parts: Document, arrays: Arrays) -> None:
        """Write the `parts`, such as the settings, with the model's feature names and layout."""
        document = {
            "format": self.name,
            "version": self.version,
            **parts,
            "feature_names": list(getattr(model, "feature_names_in_", [])) or None,
            "layout": model.layout_.to_dict(),
        }
        write_archive(path, document, arrays)

    def read(self, file: Path, restore: Callable[[Document, Arrays], Restored]) -> Restored:
        """The model that `restore` builds from the file. Its failure is reported as damage."""
        document, arrays = read_archive(file, self.name, self.version, self.arrays)
        try:
            return restore(document, arrays)
        except DAMAGE as error:
            raise damaged(file, error) from None


def pack_mesh(mesh: Mesh | None, folder: str, arrays: Arrays) -> Document | None:
    """Add the mesh's `MESH_ARRAYS` to a folder of `arrays`, and return the rest as JSON."""
    if mesh is None:
        return None
    arrays[f"{folder}/nodes"], arrays[f"{folder}/triangles"] = mesh.nodes, mesh.triangles
    if mesh.coastline is not None:
        arrays[f"{folder}/coastline"] = np.frombuffer(mesh.coastline.wkb, np.uint8)
    return {"has_boundary": mesh.has_boundary}


def unpack_mesh(packed: Document | None, folder: str, arrays: Arrays) -> Mesh | None:
    """The inverse of `pack_mesh`."""
    if packed is None:
        return None
    wkb = arrays.get(f"{folder}/coastline")
    coastline = None if wkb is None else read_wkb(wkb)
    nodes, triangles = arrays[f"{folder}/nodes"], arrays[f"{folder}/triangles"]
    return Mesh(nodes, triangles, coastline=coastline, **packed)
