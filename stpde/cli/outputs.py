"""The folder that stpde fit writes, for a model of any kind."""

import json
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from stpde.arrays import Floats
from stpde.cli.dataset import Dataset
from stpde.cli.predicting import with_columns
from stpde.cli.remarks import remark_lines
from stpde.io.archive import FILE_IN_FOLDER
from stpde.io.folders import output_folder
from stpde.io.tables import write_csv
from stpde.plot.canvas import save
from stpde.progress import progress

if TYPE_CHECKING:
    from stpde.functional import FDCM
    from stpde.models.additive.model import Model
    from stpde.models.auto.model import AutoModel
    from stpde.models.base import PDERegression


def write_fit(
    out: Path,
    model: "PDERegression | AutoModel | FDCM | Model",
    data: Dataset,
    prediction: Floats,
    figures: dict[str, Any],
    summary: str,
    said: dict[str, list[str]],
    drawings: Mapping[str, Callable[[], Figure]],
    **columns: Floats,
) -> None:
    """Write the model, its figures in numbers and as a `summary`, and the drawings; and say so.

    Any `columns` follow the fitted values and the residuals.
    """
    figures = figures | {"dropped": data.dropped} | said
    text = "\n".join([summary, "", *remark_lines(said)]) if any(said.values()) else summary
    with output_folder(out, "fit") as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        model.save(folder / FILE_IN_FOLDER)
        results = {"fitted": prediction, "residual": data.y - prediction} | columns
        write_csv(with_columns(data.rows, results), folder / "fitted.csv")
        (folder / "summary.json").write_text(json.dumps(figures, indent=2) + "\n", "utf-8")
        (folder / "summary.txt").write_text(text + "\n", "utf-8")
        for name, draw in progress(drawings.items(), "Drawing", "figure"):
            save(draw(), folder / name)
    print(f"{text}\n\nWrote {', '.join(drawings)}, fitted.csv and the model to {out}")
